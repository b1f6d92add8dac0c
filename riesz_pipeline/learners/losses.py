"""What a learner minimises. Each loss holds its rows' data, and can score and combine predictions."""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Self

import numpy as np

from riesz_pipeline.arrays import Array, take, weighted_quantile
from riesz_pipeline.deferred import minimize
from riesz_pipeline.kernels import Extent, effective_size, tally
from riesz_pipeline.learners.mixture import best_mixture


@dataclass(frozen=True)
class Loss:
    """A sum over rows with weights w. Every array in a loss has one value a row."""

    weights: Array

    def take(self, positions: Array) -> Self:
        """The same loss on some of the rows."""
        subsets = {}
        for part in fields(self):
            values = getattr(self, part.name)
            if isinstance(values, np.ndarray):
                subsets[part.name] = take(values, positions)
        return replace(self, **subsets)

    def of(self, predictions: Array) -> float:
        """The empirical risk: the loss of these predictions for each unit of weight."""
        raise NotImplementedError

    def best_constant(self) -> float:
        """The one prediction for all rows that has the least loss."""
        raise NotImplementedError

    def combine(self, predictions: Array) -> Array:
        """The best non-negative weights that add up to one, for one row of predictions a learner."""
        raise NotImplementedError

    def strata(self) -> Array:
        """The classes of rows that inner folds should share out evenly."""
        return np.zeros(len(self.weights), np.int16)

    def information(self) -> float:
        """Roughly how many events' worth the rows hold, which limits how flexible a learner can be."""
        return effective_size(self.weights) / 2

    def is_trivial(self) -> bool:
        """Whether no function of the inputs can do better than a constant."""
        return False


@dataclass(frozen=True)
class SquaredError(Loss):
    """Σ w · (y − m)², whose minimiser m is the conditional mean of y."""

    y: Array
    # Whether `y` is a probability, which learners then model on the logit scale.
    binomial: bool = False
    # With this, learners fit f in link(m) = offset + f(x), where the link is the logit if `binomial` and
    # otherwise the identity. Predictions are still means.
    offset: Array | None = field(default=None, kw_only=True)

    @cached_property
    def extent(self) -> Extent:
        """The range of the response."""
        return tally(self.y)

    def of(self, predictions: Array) -> float:
        return float(np.average((predictions - self.y) ** 2, weights=self.weights))

    def best_constant(self) -> float:
        return float(self.y[0] if self.is_trivial() else np.average(self.y, weights=self.weights))

    def combine(self, predictions: Array) -> Array:
        return best_mixture(predictions, self.weights, self.weights * self.y)

    def strata(self) -> Array:
        return (self.y > 0.5).astype(np.int16) if self.binomial else super().strata()

    def information(self) -> float:
        if not self.binomial:
            return super().information()
        # For a 0/1 response this is the count of the rarer value. A fractional response with less noise
        # than a coin flip holds more than its sum suggests.
        noise = min(self.y.var(), 0.25)
        share = min(self.y.mean(), 1 - self.y.mean())
        return min(len(self.y) / 2, len(self.y) * share * share * (1 - share) / max(noise, 1e-12))

    def is_trivial(self) -> bool:
        if self.offset is None:
            return self.extent.low == self.extent.high
        # Only a mean of 0 or 1 is the same whatever the offset.
        return self.binomial and (self.extent.high == 0 or self.extent.low == 1)


@dataclass(frozen=True)
class RieszLoss(Loss):
    """The Riesz loss ω(X_t)² − 2 ω_{t−1} Σ_j c_tj ω(X_tj), as Σ (weights · ω² − 2 target_weights · ω).

    The rows are the observed X_t and then each term's points X_tj. The former have only `weights`, the
    units' own w. The latter have only `target_weights`, which are w ω_{t−1} c_tj.
    """

    target_weights: Array

    def of(self, predictions: Array) -> float:
        total = (self.weights * predictions - 2 * self.target_weights) @ predictions
        return float(total / self.weights.sum())

    def best_constant(self) -> float:
        return float(self.target_weights.sum() / self.weights.sum()) if self.weights.any() else 0.0

    def combine(self, predictions: Array) -> Array:
        return best_mixture(predictions, self.weights, self.target_weights)

    def is_trivial(self) -> bool:
        return not (self.target_weights.any() and self.weights.any())

    def is_non_negative(self) -> bool:
        """Whether the representer is known never to be negative, as a ratio of densities is."""
        return bool((self.target_weights >= 0).all())


@dataclass(frozen=True)
class Pinball(Loss):
    """Σ w · (y − q) (τ − 1(y < q)), whose minimiser q is the conditional quantile of y at the level τ."""

    y: Array
    level: float

    def of(self, predictions: Array) -> float:
        residuals = self.y - predictions
        return float(np.average(residuals * (self.level - (residuals < 0)), weights=self.weights))

    def best_constant(self) -> float:
        return float(weighted_quantile(self.y, self.weights, self.level))

    def combine(self, predictions: Array) -> Array:
        count = len(predictions)
        start = np.full(count, 1 / count)
        # The optimiser's tolerance is absolute, so the loss is given in per cent of its starting value.
        scale = self.of(start @ predictions) or 1.0
        solution = minimize(
            lambda weights: 100 * self.of(weights @ predictions) / scale,
            start,
            method="SLSQP",
            bounds=[(0, 1)] * count,
            constraints={"type": "eq", "fun": lambda weights: weights.sum() - 1},
        )
        weights = solution.x.clip(0)
        return weights / weights.sum()

    def information(self) -> float:
        return effective_size(self.weights) * min(self.level, 1 - self.level)
