"""A linear index under a link that the data bend, for outcomes on which covariates act by multiplying."""

import numpy as np

from riesz_pipeline.arrays import Array
from riesz_pipeline.learners.design import Design, Predictor
from riesz_pipeline.learners.method import Method, TrainingSet
from riesz_pipeline.learners.methods.additive import counting_weights, within_reach
from riesz_pipeline.learners.methods.additive_basis import AdditiveBasis
from riesz_pipeline.learners.methods.shrinkage import FREE, CrossProducts, Terms, shrink

_MOST_STEPS = 15
# The fit ends at a step whose mean square is this share of the residuals'.
_SETTLED = 1e-3
# The exponent is capped at this, so that a trial step can't overflow.
_LARGEST_EXPONENT = 20.0


class SingleIndex(Method):
    """E[y | x] = α + (exp(c η) − 1) / c, where η = xᵀβ has shrunken slopes. It is not for probabilities.

    At c = 0 this is the linear model, and otherwise a log link with any origin and either sign.
    """

    def fit(self, training: TrainingSet) -> Predictor:
        loss, basis = training.loss, AdditiveBasis(training.design)
        level, scale = loss.best_constant(), float(loss.y.std())
        x = basis(training.design)[:, 1:]
        theta = _gauss_newton(x, (loss.y - level) / scale, counting_weights(loss.weights))

        def predict(design: Design) -> Array:
            return within_reach(level + scale * _mean(basis(design)[:, 1:], theta), loss.y)

        return predict


def _mean(x: Array, theta: Array) -> Array:
    """The model at θ = (α, c, β)."""
    index = x @ theta[2:]
    return theta[0] + index * _exprel(np.minimum(theta[1] * index, _LARGEST_EXPONENT))


def _jacobian(x: Array, theta: Array) -> Array:
    """The derivatives of the mean: 1 in α, η² (eᵘ − exprel u) / u in c, and eᵘ x in β, where u = c η."""
    index = x @ theta[2:]
    u = np.minimum(theta[1] * index, _LARGEST_EXPONENT)
    growth = np.exp(u)
    bend = np.divide(growth - _exprel(u), u, out=np.full(len(u), 0.5), where=np.abs(u) > 1e-6)
    return np.column_stack([np.ones(len(x)), index**2 * bend, x * growth[:, None]])


def _gauss_newton(x: Array, y: Array, weights: Array) -> Array:
    """θ, by ridge regressions of the linearised model. The first is the linear fit."""
    slopes = x.shape[1]
    # c is alone in its family, so it shrinks to zero unless the data show a bend.
    terms = Terms(np.arange(slopes + 2), np.array([FREE, 1, *[2] * slopes]))
    theta, variances, residuals = np.zeros(slopes + 2), terms.first_variances(), y
    for step in range(_MOST_STEPS):
        jacobian = _jacobian(x, theta)
        moments = CrossProducts.of(jacobian, residuals + jacobian @ theta, weights)
        # The first step says nothing about c, whose derivative is zero there.
        variances[1] = 1.0 if step <= 1 else variances[1]
        proposal, variances = shrink(moments, terms, variances, steps=3, noise=None)
        squares = weights @ residuals**2
        for _ in range(10):
            updated = y - _mean(x, proposal)
            # Shrinking costs a little fit. A larger loss means that the linearisation overshot.
            if weights @ updated**2 < 1.1 * squares:
                break
            proposal = (theta + proposal) / 2
        change = weights @ (updated - residuals) ** 2
        theta, residuals = proposal, updated
        if step and change < _SETTLED * squares:
            break
    return theta


def _exprel(u: Array) -> Array:
    """(eᵘ − 1) / u, which is 1 at zero."""
    return np.divide(np.expm1(u), u, out=np.ones(len(u)), where=u != 0)
