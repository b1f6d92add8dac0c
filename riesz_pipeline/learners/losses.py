"""What a learner minimises. Each loss holds its rows' data, and can score and combine predictions."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
from scipy.optimize import minimize, nnls

from riesz_pipeline.arrays import Array, effective_size, take, weighted_quantile


@dataclass(frozen=True)
class Loss:
    weights: Array

    def take(self, positions: Array) -> Self:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return replace(
            self, **{n: take(v, positions) for n, v in values.items() if isinstance(v, np.ndarray)}
        )

    def of(self, predictions: Array) -> float:
        raise NotImplementedError

    def best_constant(self) -> float:
        raise NotImplementedError

    def combine(self, predictions: Array) -> Array:
        """The best non-negative weights that add up to one, for one row of predictions a learner."""
        raise NotImplementedError

    def strata(self) -> Array:
        return np.zeros(len(self.weights), np.int16)

    def information(self) -> float:
        """Roughly how many events' worth the rows hold, which limits how flexible a learner can be."""
        return effective_size(self.weights) / 2

    def is_trivial(self) -> bool:
        return False


def _simplex_least_squares(predictions: Array, quadratic: Array, linear: Array) -> Array:
    """Minimises `Σ quadratic · f² − 2 linear · f` over convex combinations f."""
    centre = np.median(predictions, axis=0)
    deviations = predictions - centre
    gram = (deviations * quadratic) @ deviations.T
    scale = np.trace(gram)
    if not scale > 0:
        return np.eye(len(gram))[0]
    root = np.linalg.cholesky(gram / scale + 1e-10 * np.eye(len(gram))).T
    target = np.linalg.solve(root.T, deviations @ (linear - quadratic * centre) / scale)
    # One heavy row makes the weights add up to one.
    heavy = 1e3 * max(1, np.abs(target).max())
    weights = nnls(np.vstack([root, np.full(len(gram), heavy)]), np.append(target, heavy), maxiter=1000)[0]
    return weights / weights.sum()


@dataclass(frozen=True)
class SquaredError(Loss):
    y: Array
    # Whether `y` is a probability, which learners then model on the logit scale.
    binomial: bool = False

    def of(self, predictions: Array) -> float:
        return float(np.average((predictions - self.y) ** 2, weights=self.weights))

    def best_constant(self) -> float:
        return float(self.y[0] if self.is_trivial() else np.average(self.y, weights=self.weights))

    def combine(self, predictions: Array) -> Array:
        return _simplex_least_squares(predictions, self.weights, self.weights * self.y)

    def strata(self) -> Array:
        return (self.y > 0.5).astype(np.int16) if self.binomial else super().strata()

    def information(self) -> float:
        if not self.binomial:
            return super().information()
        # A fractional response with less noise than a coin flip holds more than its sum suggests.
        noise = min(self.y.var(), 0.25)
        share = min(self.y.mean(), 1 - self.y.mean())
        return min(len(self.y) / 2, len(self.y) * share * share * (1 - share) / max(noise, 1e-12))

    def is_trivial(self) -> bool:
        return bool(self.y.min() == self.y.max())


@dataclass(frozen=True)
class RieszLoss(Loss):
    """`Σ weights · f² − 2 pull · f`. Observed rows carry the weights, and evaluation points the pull."""

    pull: Array

    def of(self, predictions: Array) -> float:
        return float((self.weights * predictions - 2 * self.pull) @ predictions / self.weights.sum())

    def best_constant(self) -> float:
        return float(self.pull.sum() / self.weights.sum()) if self.weights.any() else 0.0

    def combine(self, predictions: Array) -> Array:
        return _simplex_least_squares(predictions, self.weights, self.pull)

    def is_trivial(self) -> bool:
        return not (self.pull.any() and self.weights.any())


@dataclass(frozen=True)
class Pinball(Loss):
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
        scale = self.of(start @ predictions) or 1.0
        found = minimize(
            lambda weights: 100 * self.of(weights @ predictions) / scale,
            start,
            method="SLSQP",
            bounds=[(0, 1)] * count,
            constraints={"type": "eq", "fun": lambda weights: weights.sum() - 1},
        ).x.clip(0)
        return found / found.sum()

    def information(self) -> float:
        return effective_size(self.weights) * min(self.level, 1 - self.level)
