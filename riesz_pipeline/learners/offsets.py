"""Offsets under the logit link: logit E[y | x] = offset + f(x).

Under the identity link an offset needs none of this, since f is then the regression of y − offset.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from riesz_pipeline.arrays import Array, expit, logit
from riesz_pipeline.learners.design import Design, Predictor
from riesz_pipeline.learners.losses import SquaredError
from riesz_pipeline.numerics import falling_roots

# An infinite offset, as for a baseline hazard of zero, counts as this. Its expit is 1e-13 from the limit.
LARGEST_OFFSET = 30.0

# Fits a learner under a loss that has no offset.
Learn = Callable[[SquaredError], Predictor]


def logistic_intercepts(loss: SquaredError, group: Array) -> Array:
    """For each group of rows, numbered from 0, the c that solves Σ w · (y − expit(offset + c)) = 0.

    It is −∞ for a group with no successes, and +∞ for one with no failures.
    """
    offset = loss.offset
    assert offset is not None
    successes = np.bincount(group, loss.weights * loss.y)
    failures = np.bincount(group, loss.weights * (1 - loss.y))
    mixed = (successes > 0) & (failures > 0)
    log_odds = np.log(np.where(mixed, successes, 1)) - np.log(np.where(mixed, failures, 1))

    def score(intercepts: Array) -> tuple[Array, Array]:
        fitted = expit(offset + intercepts[group])
        value, information = (
            np.bincount(group, loss.weights * each) for each in (loss.y - fitted, fitted * (1 - fitted))
        )
        return value * mixed, information

    intercepts = falling_roots(
        score, log_odds - offset.mean(), log_odds - offset.max(), log_odds - offset.min()
    )
    return np.where(mixed, intercepts, np.where(successes > 0, np.inf, -np.inf))


def logistic_intercept(loss: SquaredError) -> float:
    """The one intercept that suits all the rows."""
    return float(logistic_intercepts(loss, np.zeros(len(loss.y), int))[0])


@dataclass(frozen=True)
class InterceptFit:
    """The fit p = expit(offset + c), from which learners that take no offset learn the rest, f − c."""

    loss: SquaredError
    intercept: float
    # p, and 1 − p without its rounding error.
    success: Array
    failure: Array

    @classmethod
    def of(cls, loss: SquaredError) -> "InterceptFit":
        """The loss has an offset, and both successes and failures."""
        assert loss.offset is not None
        intercept = logistic_intercept(loss)
        return cls(loss, intercept, expit(loss.offset + intercept), expit(-loss.offset - intercept))

    def newton_step(self, regress: Learn) -> Predictor:
        """For a regressor: δ(x) is the regression of (y − p) / (p (1 − p)), weighted by w p (1 − p).

        Added to the logit, δ would overshoot for rare events, and turn an odds ratio of 3 into one of e².
        So it moves the mean, of a row with the typical p̄(x), which is p's regression with those weights:

            f(x) = c + logit(p̄ + p̄ (1 − p̄) δ) − logit p̄

        That is right to second order, and exact where the rows at x share their offset or are all rare.
        """
        variance = self.success * self.failure
        weights = self.loss.weights * variance
        step_at = regress(SquaredError(weights, (self.loss.y - self.success) / variance))
        typical_at = regress(SquaredError(weights, self.success))
        lowest, highest = self.success.min(), min(self.success.max(), 1 - 1e-15)

        def predict(design: Design) -> Array:
            typical = typical_at(design).clip(lowest, highest)
            moved = (typical + typical * (1 - typical) * step_at(design)).clip(0, 1)
            return design.mean_at(self.intercept + logit(moved) - logit(typical))

        return predict

    def tilted_classes(self, classify: Learn) -> Predictor:
        """For a classifier: successes are weighted by (1 − p) / (1 − p̄), and failures by p / p̄.

        As in the Mantel-Haenszel estimator, the weighted odds at x are then free of the offset. With p̄
        the mean of p, and m the classifier's probability, f(x) = c + logit m(x) − logit p̄.
        """
        typical = np.average(self.success, weights=self.loss.weights)
        successes = self.loss.y * self.failure / (1 - typical)
        failures = (1 - self.loss.y) * self.success / typical
        total = successes + failures
        chance_at = classify(SquaredError(self.loss.weights * total, successes / total, binomial=True))
        return lambda design: design.mean_at(self.intercept + logit(chance_at(design)) - logit(typical))
