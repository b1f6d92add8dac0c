"""A stage whose Q_t is one regression of its response."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from riesz_pipeline.arrays import Array, constant, multiply, only_on
from riesz_pipeline.dataset.formulas import OBSERVED, Formula
from riesz_pipeline.errors import Refusal
from riesz_pipeline.estimands.chain import Stage
from riesz_pipeline.estimators.chain import FittedStage, Fluctuation, StageModel
from riesz_pipeline.estimators.solution import SolvedStage
from riesz_pipeline.kernels import Submodel
from riesz_pipeline.notes import warn
from riesz_pipeline.nuisances.base import Derived, Need, Nuisance, Predictions
from riesz_pipeline.nuisances.maps import ResponseRange
from riesz_pipeline.nuisances.overlap import StageWeights


class Residual(Derived):
    """r_t = h_{t+1} − Q_t on the stage's rows, and zero off them."""

    rows: Formula
    response: Derived
    regression: Nuisance

    def needs(self) -> Iterable[Need]:
        return [*self.response.needs(), *self.regression.at(OBSERVED)]

    def values(self, source: Predictions) -> Array:
        residual = self.response.values(source) - source.get(self.regression)
        return multiply(self.rows.evaluate(source.data), residual)


class ByRegression(StageModel):
    """Q_t is the prediction of `fit`."""

    fit: Nuisance

    @property
    def regression(self) -> Nuisance:
        return self.fit

    def needs(self, stage: Stage) -> Iterable[Need]:
        return self.fit.at(*stage.points)

    def fitted(
        self, stage: Stage, source: Predictions, weights: StageWeights, bounds: ResponseRange
    ) -> "RegressionStage":
        return RegressionStage(stage, source, weights, self.fit, bounds)

    def residual(self, stage: Stage, response: Derived) -> Derived:
        return Residual(stage.rows, response, self.fit)


@dataclass
class RegressionStage(FittedStage):
    """The regression Q_t and the range of its response. Predictions are read when needed, and not held."""

    fit: Nuisance
    bounds: ResponseRange

    def initial(self) -> Array:
        """Q_t at the observed rows, as it was fitted."""
        return self.source.get(self.fit)

    def initial_at_terms(self) -> list[Array]:
        return [self.source.get(self.fit, term.point) for term in self.stage.terms]

    def solve(self, response: Array, fluctuation: Fluctuation | None) -> tuple[SolvedStage, list[Array]]:
        fitted, at_terms = (
            self._fluctuate(response, fluctuation)
            if fluctuation
            else (self.initial(), self.initial_at_terms())
        )
        return SolvedStage(response, fitted, self.weights.omega), at_terms

    def columns(self, solved: SolvedStage, *, targeted: bool) -> dict[str, Array]:
        fitted = {"response": solved.response, "initial": self.initial()}
        fitted |= {"targeted": solved.fitted} if targeted else {}
        return {
            name: only_on(self.stage.rows.holds(self.source.data), values) for name, values in fitted.items()
        }

    def omega_at_terms(self, fluctuation: Fluctuation) -> list[Array]:
        """Only the `covariate` form reads the size of ω at a term's point, so only it needs the cap there."""
        if fluctuation.weighted:
            return self.weights.at_terms
        omegas = [omega.clip(-self.weights.cap, self.weights.cap) for omega in self.weights.at_terms]
        if any(np.isinf(omega).any() for omega in omegas):
            raise Refusal(
                "the policy gives some units a treatment whose fitted probability is zero, so "
                "`form: covariate` has an infinite covariate. Use `form: weight`, or set max_weight."
            )
        return omegas

    def _fluctuate(self, response: Array, fluctuation: Fluctuation) -> tuple[Array, list[Array]]:
        """link(Q*) = link(Q) + ε · x, for x = ω or its sign, where ε solves Σ w · ω · (response − Q*) = 0."""
        omega, omegas = self.weights.omega, self.omega_at_terms(fluctuation)
        if self.bounds.low == self.bounds.high:
            exact = constant(self.bounds.low, len(response))
            return exact, [exact] * len(omegas)
        logit = fluctuation.logit and self.bounds.finite
        model = Submodel(self.bounds if logit else None, weighted=fluctuation.weighted)
        fitted, at_terms = self.initial(), self.initial_at_terms()
        if logit:
            self._note_clipping(at_terms)
        epsilon = model.solve(response, fitted, omega, self.source.weights)
        at_terms = [model.update(*pair, epsilon) for pair in zip(at_terms, omegas, strict=True)]
        return model.update(fitted, omega, epsilon), at_terms

    def _note_clipping(self, at_terms: list[Array]) -> None:
        slack = 1e-3 * (self.bounds.high - self.bounds.low)
        low, high = self.bounds.low - slack, self.bounds.high + slack
        for values, omega in zip(at_terms, self.weights.at_terms, strict=True):
            if values.min() < low or values.max() > high:
                outside = np.count_nonzero(((values < low) | (values > high)) & (omega != 0))
                if outside > 0.02 * np.count_nonzero(omega):
                    warn("clipped_predictions")
