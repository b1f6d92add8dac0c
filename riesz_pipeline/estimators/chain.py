"""The estimators of a chain. They see only arrays, and never learn which estimand they serve."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from riesz_pipeline import kernels
from riesz_pipeline.arrays import Array, constant, times
from riesz_pipeline.kernels import Submodel
from riesz_pipeline.notes import note


class Solution(NamedTuple):
    estimate: float
    # The estimate plus the influence function.
    uncentred: Array
    # The same before poor overlap widened it, if it did.
    unwidened: Array | None = None

    def widened(self, term: Array, stretch: float, weights: Array) -> "Solution":
        """Stretches a residual term about its mean, which leaves the estimate and the score alone."""
        if stretch == 1:
            return self
        extra = (stretch - 1) * (term - kernels.mean(term, weights))
        plain = self.uncentred if self.unwidened is None else self.unwidened
        return Solution(self.estimate, self.uncentred + extra, plain)


@dataclass(frozen=True)
class StageArrays:
    fitted: Array
    omega: Array
    fitted_at_terms: list[Array]
    omega_at_terms: list[Array]
    # From a function's values at the terms' points to h(f).
    map: Callable[[list[Array]], Array]
    bounds: tuple[float, float]
    # Above 1 under poor overlap, where it widens the standard error.
    stretch: float


def _widened(
    solution: Solution, stages: list[StageArrays], maps: list[Array], fitted: list[Array], weights: Array
) -> Solution:
    for stage, response, values in zip(stages, maps[1:], fitted, strict=True):
        if stage.stretch > 1:
            solution = solution.widened(times(stage.omega, response - values), stage.stretch, weights)
    return solution


def one_step(stages: list[StageArrays], outcome: Array, weights: Array) -> Solution:
    maps = [*(stage.map(stage.fitted_at_terms) for stage in stages), outcome]
    fitted = [stage.fitted for stage in stages]
    uncentred = kernels.influence_values(maps, [s.omega for s in stages], fitted)
    return _widened(Solution(kernels.mean(uncentred, weights), uncentred), stages, maps, fitted, weights)


def tmle(stages: list[StageArrays], outcome: Array, weights: Array, logit: bool, weighted: bool) -> Solution:
    maps, fitted = [outcome], list[Array]()
    for stage in reversed(stages):
        low, high = stage.bounds
        if low == high:
            fitted.insert(0, constant(low, len(outcome)))
            maps.insert(0, stage.map([fitted[0]] * len(stage.fitted_at_terms)))
            continue
        model = Submodel(stage.bounds if logit else None, weighted)
        if logit:
            _note_clipping(stage)
        epsilon = model.solve(maps[0], stage.fitted, stage.omega, weights)
        fitted.insert(0, model.update(stage.fitted, stage.omega, epsilon))
        at_terms = zip(stage.fitted_at_terms, stage.omega_at_terms, strict=True)
        maps.insert(0, stage.map([model.update(values, omega, epsilon) for values, omega in at_terms]))
    uncentred = kernels.influence_values(maps, [s.omega for s in stages], fitted)
    return _widened(Solution(kernels.mean(maps[0], weights), uncentred), stages, maps, fitted, weights)


def _note_clipping(stage: StageArrays) -> None:
    low, high = stage.bounds
    slack = 1e-3 * (high - low)
    for values, omega in zip(stage.fitted_at_terms, stage.omega_at_terms, strict=True):
        if values.min() < low - slack or values.max() > high + slack:
            outside = np.count_nonzero(((values < low - slack) | (values > high + slack)) & (omega != 0))
            if outside > 0.02 * np.count_nonzero(omega):
                note(
                    "clipped_predictions",
                    "Over 2% of predictions lie outside the response's range, and the logit link holds "
                    "them to it. Compare with `link: identity`.",
                )
