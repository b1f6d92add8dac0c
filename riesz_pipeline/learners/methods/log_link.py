"""The log link, for amounts such as costs and counts, on which covariates act by multiplying.

Fits solve Poisson's score, Σ w x (y − μ) = 0. That needs the mean to be right, and no law for y.
"""

from typing import Literal

import numpy as np

from riesz_pipeline import _core
from riesz_pipeline.arrays import Array, constant
from riesz_pipeline.learners.design import Design, Predictor
from riesz_pipeline.learners.losses import SquaredError
from riesz_pipeline.learners.method import Method, TrainingSet
from riesz_pipeline.notes import guess
from riesz_pipeline.numerics import newton

_LARGEST_EXPONENT = 50.0


def is_amount(loss: SquaredError) -> bool:
    """Whether the response looks like a cost or a count, whose mean may vary severalfold.

    Noise in measuring an amount can take a few of its values below zero.
    """
    return _has_a_log(loss, most_negative=0.1) and bool(loss.y.std() > loss.y.mean() / 4)


class WithLink(Method):
    """A regression that can take the log link."""

    link: Literal["identity", "log"] = "identity"
    """For a response that is not a probability. A probability always has the logit."""

    def takes_log(self, loss: SquaredError) -> bool:
        """Whether the log is asked for, and the response has one."""
        return self.link == "log" and _has_a_log(loss, most_negative=1 / 3)

    def remark(self, training: TrainingSet) -> None:
        if self.link == "log" and not (training.loss.binomial or self.takes_log(training.loss)):
            guess(
                "Some fits have a response that is often negative, as a residual is, and no log link (link)."
            )


def _has_a_log(loss: SquaredError, most_negative: float) -> bool:
    return not loss.binomial and bool(np.mean(loss.y < 0) <= most_negative) and loss.best_constant() > 0


def exponential(eta: Array) -> Array:
    """μ = exp(η), held short of overflow."""
    return np.exp(eta.clip(-_LARGEST_EXPONENT, _LARGEST_EXPONENT))


def log_linear(design: Design, loss: SquaredError, ridge: float) -> Predictor:
    """μ = exp(β_0 + xᵀβ), by regressing η + (y − μ) / μ with the weights w μ until that settles."""
    level, basis = loss.best_constant(), np.column_stack([np.ones(len(design)), design.dense()])

    def step_at(beta: Array) -> Array:
        eta = basis @ beta
        mean = exponential(eta)
        working = eta + loss.y / level / mean - 1
        problem = design.problem(working, loss.weights * mean, constant(0, len(design)), logistic=False)
        return np.array(_core.fit_glm(problem, ridge, None)) - beta

    beta, _ = newton(step_at, np.zeros(basis.shape[1]), basis, settled=1e-7, most=50, longest=3)
    return lambda other: level * exponential(other.linear(beta.tolist()))
