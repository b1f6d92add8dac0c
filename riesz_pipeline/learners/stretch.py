"""Undoes a stack's shrinkage. Every learner leans towards the mean, and so does any mixture of them.

That costs a prediction little, but it leaves part of each confounder unadjusted, and always on the same side.
"""

from typing import NamedTuple

import numpy as np

from riesz_pipeline import _core
from riesz_pipeline.arrays import Array, expit, logit
from riesz_pipeline.kernels import effective_size
from riesz_pipeline.learners.design import Design
from riesz_pipeline.learners.losses import SquaredError

# The slope b has a normal prior with this SD, since a stack that is nearly constant says little about it.
_PRIOR_SD = 0.5
_MARGIN = 1e-12


class Stretch(NamedTuple):
    """Takes a prediction m to link⁻¹(link(m) + a + b · link(m)). The link of a probability is the logit."""

    a: float
    b: float
    binomial: bool

    @classmethod
    def of(cls, held_out: Array, loss: SquaredError) -> "Stretch":
        """The a and b that fit the responses best, from predictions that had not seen them."""
        linked = _link(held_out, binomial=loss.binomial)
        dispersion = 1.0 if loss.binomial else loss.of(held_out)
        prior = dispersion / (_PRIOR_SD**2 * effective_size(loss.weights))
        design = Design([linked], np.arange(len(linked)))
        problem = design.problem(loss.y, loss.weights, linked, logistic=loss.binomial)
        a, b = _core.fit_glm(problem, 0.0, None, [prior])
        return cls(a, b, loss.binomial)

    def __call__(self, predictions: Array) -> Array:
        linked = self.a + (1 + self.b) * _link(predictions, binomial=self.binomial)
        return np.asarray(expit(linked)) if self.binomial else linked


def _link(predictions: Array, *, binomial: bool) -> Array:
    return np.asarray(logit(predictions.clip(_MARGIN, 1 - _MARGIN))) if binomial else predictions
