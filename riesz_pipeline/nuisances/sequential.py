"""The nuisances of the sequentially doubly robust estimators."""

from collections.abc import Iterable

import numpy as np

from riesz_pipeline import kernels
from riesz_pipeline.arrays import Array, constant
from riesz_pipeline.dataset.formulas import OBSERVED, Point
from riesz_pipeline.estimands.chain import Chain
from riesz_pipeline.kernels import Submodel
from riesz_pipeline.learners.library import Library
from riesz_pipeline.learners.losses import SquaredError
from riesz_pipeline.nuisances.base import Derived, Fitted, Fold, Need, Nuisance, Predictions
from riesz_pipeline.nuisances.maps import ResponseRange, coefficient_needs, response_bounds
from riesz_pipeline.nuisances.regression import PseudoOutcome
from riesz_pipeline.nuisances.weighting import Weighting

# Newton's method for a logistic mean converges from within about two logits.
_LARGEST_STEP = 2.0
_MAX_STEPS = 40


class DoublyRobustOutcome(Derived):
    """U_t = h_t(Q_t) + α_t (U_{t+1} − Q_t), unrolled over the stages from t on (Díaz et al. 2021)."""

    maps: tuple[PseudoOutcome, ...]
    outcome: Derived
    weighting: Weighting

    def needs(self) -> Iterable[Need]:
        for mapped in self.maps:
            yield from mapped.regression.at(*mapped.stage.points)
            yield from coefficient_needs(mapped.stage)
        yield from self.weighting.needs()

    def values(self, source: Predictions) -> Array:
        omegas = [each.for_fitting() for each in self.weighting.cumulative(source)]
        maps = [response.values(source) for response in (*self.maps, self.outcome)]
        return kernels.influence_values(maps, omegas, [source.get(mapped.regression) for mapped in self.maps])


class CorrectedRegression(Nuisance):
    """Q_t, corrected on the link scale by a function ε(X_s) of each earlier history (Algorithm 2).

    ε(X_s) is fitted with the weights Π α_u over u = s + 1..t. A scalar step with the weights ω_t ends it.
    """

    initial: Nuisance
    response: Derived
    chain: Chain
    # Up to and including this stage.
    weighting: Weighting
    earlier_libraries: tuple[Library, ...]
    logit: bool

    def needs(self) -> Iterable[Need]:
        own_points = self.weighting.stages[-1].points
        return [*self.initial.at(*own_points), *self.response.needs(), *self.weighting.needs()]

    def fit(self, fold: Fold) -> Fitted:
        t = len(self.weighting.stages) - 1
        seen = self.chain.outcome.evaluate(fold.data)[fold.required_rows(self.chain.stages[-1].rows)]
        bounds = response_bounds(self.chain, fold.data, ResponseRange(seen.min(), seen.max()))[t]
        if bounds.low == bounds.high:
            return lambda point, rows: fold.get(self.initial, point)[rows]
        model = Submodel(bounds if self.logit and bounds.finite else None, weighted=False)
        correction = _Correction(fold, self, model)
        # Riesz regression can give a negative estimate of these non-negative factors.
        factors = [np.maximum(self.weighting.factor(fold, u), 0) for u in range(t, -1, -1)]
        for s, product in zip(range(t - 1, -2, -1), kernels.running_products(factors), strict=True):
            run = self.weighting.part(s + 1, t + 1)
            weights = fold.weights * run.held(fold, t - s - 1, product).for_fitting()
            if s >= 0:
                correction.add_function(self.earlier_libraries[s], self.weighting.stages[s].given, weights)
            else:
                correction.add_scalar(weights)
        return correction.at


class _Correction:
    """The sum of the corrections so far, as an offset on the link scale."""

    def __init__(self, fold: Fold, regression: CorrectedRegression, model: Submodel) -> None:
        self.fold, self.initial, self.model = fold, regression.initial, model
        self.y = regression.response.values(fold)
        self.domain = np.flatnonzero(regression.domain.holds(fold.data))
        # A policy changes only its own period's treatment, so this is the same at every point.
        self.offset = np.zeros(fold.data.size)

    def at(self, point: Point, rows: Array) -> Array:
        return self.model.update(self.fold.get(self.initial, point)[rows], self.offset[rows], 1.0)

    def add_scalar(self, weights: Array) -> None:
        rows = self.fold.rows(weights > 0)
        if len(rows):
            ones = constant(1, len(rows))
            self.offset += self.model.solve(self.y[rows], self.at(OBSERVED, rows), ones, weights[rows])

    def add_function(self, library: Library, given: tuple[str, ...], weights: Array) -> None:
        """Newton steps on the working response. Adaptive learners take one, since more would overfit."""
        rows = self.fold.rows(weights > 0)
        if len(rows) == 0:
            return
        projects = len(library) == 1 and library[0].name in ("mean", "cells", "glm")
        bounds = self.model.bounds
        for _ in range(_MAX_STEPS if projects and bounds else 1):
            fitted = self.at(OBSERVED, rows)
            slope = self._slope(fitted, floor=1e-12 if projects else 0.01)
            loss = SquaredError(weights[rows] * slope, (self.y[rows] - fitted) / slope)
            step = self.fold.regress(library, given, rows, loss)(OBSERVED, self.domain)
            self.offset[self.domain] += step.clip(-_LARGEST_STEP, _LARGEST_STEP) if bounds else step
            if bounds and np.abs(self.at(OBSERVED, rows) - fitted).max() < 1e-7 * np.ptp(bounds):
                break

    def _slope(self, fitted: Array, floor: float) -> Array:
        """The derivative of the mean in the link."""
        if not self.model.bounds:
            return np.ones(len(fitted))
        low, high = self.model.bounds
        slope = (fitted - low) * (high - fitted) / (high - low)
        return np.maximum(slope, max(floor * slope.mean(), 1e-15 * (high - low)))
