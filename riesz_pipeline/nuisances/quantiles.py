"""The nuisances of quantile estimands."""

from collections.abc import Iterable
from typing import ClassVar

import numpy as np

from riesz_pipeline.arrays import Array, take, weighted_quantile
from riesz_pipeline.dataset.formulas import OBSERVED, Point
from riesz_pipeline.deferred import ndtri
from riesz_pipeline.estimands.chain import Chain
from riesz_pipeline.kernels import effective_size
from riesz_pipeline.learners.losses import Loss, Pinball, SquaredError
from riesz_pipeline.nuisances.base import Fitted, Fold, Need, Nuisance
from riesz_pipeline.nuisances.maps import coefficients
from riesz_pipeline.nuisances.weighting import Weighting


def window(level: float, size: float, widen: float = 1.0) -> Array:
    """Two levels around `level` for a difference quotient, with Hall and Sheather's bandwidth."""
    z = ndtri(level)
    width = widen * (1.96**2 * 1.5 * np.exp(-z * z) / (2 * np.pi) / (2 * z * z + 1) / max(size, 1)) ** (1 / 3)
    return level + min(width, 0.9 * level, 0.9 * (1 - level)) * np.array([-1, 1])


class ConditionalQuantile(Nuisance):
    """Q^τ(A, L), fitted under the pinball loss."""

    chain: Chain
    level: float
    loss: ClassVar[type[Loss]] = Pinball

    def fit(self, fold: Fold) -> Fitted:
        rows = fold.required_rows(self.chain.stages[0].rows)
        loss = Pinball(take(fold.weights, rows), self.chain.outcome.evaluate(fold.data)[rows], self.level)
        cross_fitted = not fold.training.all()
        fitted = fold.regress(self.library, self.given, rows, loss, validate=cross_fitted)

        def predict(point: Point, wanted: Array) -> Array:
            values = np.zeros(fold.data.size)
            values[wanted] = fitted(point, wanted)
            # `Sparsity` reads the training rows' residuals, which a fit to those rows would pile up at zero.
            if point == OBSERVED and cross_fitted and fitted.stack.held_out is not None:
                values[rows] = fitted.stack.held_out
            return values[wanted]

        return predict


class Sparsity(Nuisance):
    """One over the outcome's density at its conditional quantile, up to a constant that targeting sets.

    A regression of the residuals' log size follows the scale. A regression of how often the scaled
    residuals fall near zero then follows whatever the shape adds.
    """

    quantile: ConditionalQuantile

    def needs(self) -> Iterable[Need]:
        return self.quantile.at(OBSERVED)

    def fit(self, fold: Fold) -> Fitted:
        chain = self.quantile.chain
        rows = fold.required_rows(chain.stages[0].rows)
        weights = take(fold.weights, rows)
        residuals = (chain.outcome.evaluate(fold.data) - fold.get(self.quantile))[rows]
        sizes = np.log(np.abs(residuals) + 0.05 * np.median(np.abs(residuals)) + 1e-300)
        log_scale = fold.regress(self.library, self.given, rows, SquaredError(weights, sizes))
        limits = np.quantile(log_scale(OBSERVED, rows), [0.001, 0.999])
        scaled = residuals / np.exp(log_scale(OBSERVED, rows).clip(*limits))
        low, high = weighted_quantile(
            scaled, weights, window(self.quantile.level, effective_size(weights), widen=4)
        )
        near = ((scaled >= low) & (scaled <= high)).astype(float)
        nearness = fold.regress(self.library, self.given, rows, SquaredError(weights, near, binomial=True))

        def predict(point: Point, wanted: Array) -> Array:
            shape = np.clip(nearness(point, wanted) / near.mean(), 0.25, 4)
            return np.exp(log_scale(point, wanted).clip(*limits)) / shape

        return predict


class BelowQuantile(Nuisance):
    """P(Y ≤ q | X), where q is the training rows' own estimate of the marginal quantile.

    q starts as the weighted quantile, and moves until the doubly robust estimate of P(Y ≤ q) is the
    level to within its standard error. So it is consistent if either nuisance is.
    """

    chain: Chain
    level: float
    weighting: Weighting

    def needs(self) -> Iterable[Need]:
        return self.weighting.needs()

    def fit(self, fold: Fold) -> Fitted:
        (stage,), everyone = self.chain.stages, fold.rows(np.ones(fold.data.size, bool))
        rows = fold.required_rows(stage.rows)
        y, weights = self.chain.outcome.evaluate(fold.data)[rows], take(fold.weights, rows)
        balancing = weights * np.maximum(self.weighting.cumulative(fold)[0].omega[rows], 0) + 1e-12
        precision = np.sqrt(self.level * (1 - self.level) / effective_size(balancing))
        aim = self.level
        for _ in range(8):
            below = (y <= weighted_quantile(y, balancing, aim)).astype(float)
            fitted = fold.regress(self.library, self.given, rows, SquaredError(weights, below, binomial=True))
            at_terms = (fitted(term.point, everyone) for term in stage.terms)
            mapped = sum(c[everyone] * f for c, f in zip(coefficients(stage, fold), at_terms, strict=True))
            plug_in = np.average(mapped, weights=take(fold.weights, everyone))
            miss = self.level - plug_in - np.average(below - fitted(OBSERVED, rows), weights=balancing)
            if abs(miss) < precision:
                break
            aim = float(np.clip(aim + miss, aim / 4, 1 - (1 - aim) / 4))
        return fitted
