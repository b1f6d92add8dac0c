"""A continuous dose's conditional density, as one shape whose centre and spread follow the history.

    g(a | H) = f((a − μ(H)) / s(H)) / s(H)

One fit serves every window of a dose-response curve.
"""

from collections.abc import Iterable

import numpy as np

from riesz_pipeline.arrays import Array, multiply, take, weighted_quantile
from riesz_pipeline.dataset.formulas import OBSERVED, Point
from riesz_pipeline.deferred import gaussian_filter1d
from riesz_pipeline.kernels import effective_size
from riesz_pipeline.learners.library import Member
from riesz_pipeline.learners.losses import SquaredError
from riesz_pipeline.nuisances.base import Fitted, Fold, Need, Nuisance, Predictions
from riesz_pipeline.nuisances.factors import WeightFactor

# The spread needs less care than the centre, and these cost a fraction of the default library.
_SPREAD_LEARNERS = (Member("mean"), Member("glm"), Member("mars"))
_LEAST_SPREAD = 0.2
_BINS = 2048


class DoseDensity(Nuisance):
    """g(A | H), where `given` ends with the dose."""

    def fit(self, fold: Fold) -> Fitted:
        *names, dose = self.given
        history, rows = tuple(names), fold.required_rows(self.domain)
        weights, doses = take(fold.weights, rows), fold.data[dose][rows]
        # Residuals of a fit to the same rows would be too small, so they are cross-validated ones.
        centre = fold.regress(self.library, history, rows, SquaredError(weights, doses), validate=True)
        residuals = doses - (
            centre(OBSERVED, rows) if centre.stack.held_out is None else centre.stack.held_out
        )
        sizes = SquaredError(weights, np.abs(residuals))
        spread = fold.regress(self.library or _SPREAD_LEARNERS, history, rows, sizes)
        floor = max(_LEAST_SPREAD * sizes.best_constant(), 1e-300)
        grid, shape = _shape(residuals / np.maximum(spread(OBSERVED, rows), floor), weights)
        # Neither reads the dose, so every point shares them.
        located: dict[bytes, tuple[Array, Array]] = {}

        def predict(point: Point, wanted: Array) -> Array:
            if (key := wanted.tobytes()) not in located:
                located[key] = centre(OBSERVED, wanted), np.maximum(spread(OBSERVED, wanted), floor)
            mean, scale = located[key]
            return np.interp((take(point.apply(fold.data)[dose], wanted) - mean) / scale, grid, shape) / scale

        return predict


def _shape(z: Array, weights: Array) -> tuple[Array, Array]:
    """f on a grid: a Gaussian kernel estimate with Silverman's bandwidth, and one unit's worth of floor."""
    size, (low, lower, upper, high) = (
        effective_size(weights),
        weighted_quantile(z, weights, [0.001, 0.25, 0.75, 0.999]),
    )
    bandwidth = 0.9 * (min(z.std(), (upper - lower) / 1.34) or z.std() or 1.0) * size**-0.2
    counts, edges = np.histogram(z, _BINS, (low - 4 * bandwidth, high + 4 * bandwidth), weights=weights)
    width = edges[1] - edges[0]
    smoothed = gaussian_filter1d(counts / weights.sum() / width, bandwidth / width, mode="constant")
    return edges[:-1] + width / 2, np.maximum(smoothed, 1 / size / (edges[-1] - edges[0]))


class InWindow(WeightFactor):
    """1(low ≤ A ≤ high) / ((high − low) · g(A | H))."""

    density: DoseDensity
    low: float
    high: float

    def needs(self, point: Point) -> Iterable[Need]:
        return self.density.at(point)

    def values(self, source: Predictions, point: Point) -> Array:
        dose = point.apply(source.data)[self.density.given[-1]]
        inside = ((self.low <= dose) & (dose <= self.high)) / (self.high - self.low)
        with np.errstate(divide="ignore"):
            return multiply(inside, 1 / source.get(self.density, point))
