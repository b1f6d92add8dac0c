"""Undoes a stack's shrinkage. Every learner leans towards the mean, and so does any mixture of them.

That costs a prediction little, but it leaves part of each confounder unadjusted. Probabilities are left as
they are, since stretching a propensity spreads its weights, which costs as much as it gains.
"""

from typing import NamedTuple

import numpy as np

from riesz_pipeline.arrays import Array
from riesz_pipeline.kernels import effective_size
from riesz_pipeline.learners.losses import SquaredError

# The slope has a normal prior with this SD, since a stack that is nearly constant says little about it.
_PRIOR_SD = 0.5


class Stretch(NamedTuple):
    """Takes a prediction m to m + slope · (m − centre)."""

    centre: float
    slope: float

    @classmethod
    def of(cls, held_out: Array, loss: SquaredError) -> "Stretch":
        """The slope that fits the responses best, from predictions that had not seen them."""
        centre = float(np.average(held_out, weights=loss.weights))
        x, residuals = held_out - centre, loss.y - held_out
        prior = loss.of(held_out) / (_PRIOR_SD**2 * effective_size(loss.weights))
        covariance, variance = np.average([x * residuals, x * x], axis=1, weights=loss.weights)
        return cls(centre, float(covariance / (variance + prior or 1)))

    def __call__(self, predictions: Array) -> Array:
        return predictions + self.slope * (predictions - self.centre)
