"""The nuisances of the sequentially doubly robust estimators."""

from collections.abc import Iterable

import numpy as np

from riesz_pipeline import kernels
from riesz_pipeline.arrays import Array, constant
from riesz_pipeline.data.formulas import OBSERVED, Point
from riesz_pipeline.estimands.chain import Chain
from riesz_pipeline.kernels import Submodel
from riesz_pipeline.learners.library import Library
from riesz_pipeline.learners.losses import SquaredError
from riesz_pipeline.nuisances.base import Fitted, Fold, Need, Nuisance, Predictions
from riesz_pipeline.nuisances.regression import Mapped, Response, response_bounds
from riesz_pipeline.nuisances.weighting import Weighting, capped

# Newton's method for a logistic mean converges from within about two logits.
_LARGEST_STEP = 2.0
_MAX_STEPS = 40


class DoublyRobustOutcome(Response):
    """U_t = h_t(Q_t) + α_t (U_{t+1} − Q_t), unrolled over the stages from t on."""

    maps: tuple[Mapped, ...]
    outcome: Response
    weighting: Weighting

    def needs(self) -> Iterable[Need]:
        yield from (need for mapped in self.maps for need in mapped.regression.at(*mapped.stage.points))
        yield from self.weighting.needs()

    def values(self, source: Predictions) -> Array:
        weighting, products = self.weighting, self.weighting.uncapped(source)
        omegas = [
            capped(omega, weighting.cap(source.data, t, omega), announce=True)
            for t, omega in enumerate(products)
        ]
        maps = [response.values(source) for response in (*self.maps, self.outcome)]
        return kernels.influence_values(maps, omegas, [source.get(mapped.regression) for mapped in self.maps])


class Refined(Nuisance):
    """A regression, corrected on the link scale by a function of each earlier history (Algorithm 2)."""

    initial: Nuisance
    response: Response
    chain: Chain
    # Up to and including this stage.
    weighting: Weighting
    earlier_libraries: tuple[Library, ...]
    logit: bool

    def needs(self) -> Iterable[Need]:
        return [
            *self.initial.at(*self.weighting.stages[-1].points),
            *self.response.needs(),
            *self.weighting.needs(),
        ]

    def fit(self, fold: Fold) -> Fitted:
        data, t = fold.data, len(self.weighting.stages) - 1
        seen = self.chain.outcome.evaluate(data)[fold.required_rows(self.chain.stages[-1].rows)]
        low, high = response_bounds(self.chain, data, (seen.min(), seen.max()))[t]
        correction = _Correction(fold, self, Submodel((low, high) if self.logit else None, weighted=False))
        if low < high:
            # Riesz regression can give a negative estimate of these non-negative factors.
            factors = [np.maximum(self.weighting.factor(fold, u), 0) for u in range(t, -1, -1)]
            for s, product in zip(range(t - 1, -2, -1), kernels.running_products(factors), strict=True):
                cap = self.weighting.part(s + 1, t + 1).cap(data, t - s - 1, product)
                weights = fold.weights * capped(product, cap, announce=True)
                if s >= 0:
                    correction.add_function(
                        self.earlier_libraries[s], self.weighting.stages[s].given, weights
                    )
                else:
                    correction.add_scalar(weights)
        return correction.at if low < high else lambda point, rows: fold.get(self.initial, point)[rows]


class _Correction:
    def __init__(self, fold: Fold, refined: Refined, model: Submodel) -> None:
        self.fold, self.initial, self.model = fold, refined.initial, model
        self.y = refined.response.values(fold)
        self.domain = np.flatnonzero(refined.domain.holds(fold.data))
        # A policy changes only its own period's treatment, so this is the same at every point.
        self.offset = np.zeros(fold.data.size)

    def at(self, point: Point, rows: Array) -> Array:
        return self.model.update(self.fold.get(self.initial, point)[rows], self.offset[rows], 1.0)

    def add_scalar(self, weights: Array) -> None:
        if len(rows := self.fold.rows(weights > 0)):
            self.offset += self.model.solve(
                self.y[rows], self.at(OBSERVED, rows), constant(1, len(rows)), weights[rows]
            )

    def add_function(self, library: Library, given: tuple[str, ...], weights: Array) -> None:
        """Newton steps on the working response. Adaptive learners take one, since more would overfit."""
        rows = self.fold.rows(weights > 0)
        projects = len(library) == 1 and library[0].name in ("mean", "cells", "glm")
        for _ in range((_MAX_STEPS if projects and self.model.bounds else 1) if len(rows) else 0):
            fitted = self.at(OBSERVED, rows)
            slope = self._slope(fitted, floor=1e-12 if projects else 0.01)
            loss = SquaredError(weights[rows] * slope, (self.y[rows] - fitted) / slope)
            step = self.fold.regress(library, given, rows, loss)[0](OBSERVED, self.domain)
            self.offset[self.domain] += (
                step.clip(-_LARGEST_STEP, _LARGEST_STEP) if self.model.bounds else step
            )
            if self.model.bounds and np.abs(self.at(OBSERVED, rows) - fitted).max() < 1e-7 * np.ptp(
                self.model.bounds
            ):
                break

    def _slope(self, fitted: Array, floor: float) -> Array:
        if not self.model.bounds:
            return np.ones(len(fitted))
        low, high = self.model.bounds
        slope = (fitted - low) * (high - fitted) / (high - low)
        return np.maximum(slope, max(floor * slope.mean(), 1e-15 * (high - low)))
