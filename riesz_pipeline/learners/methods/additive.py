"""The generalised additive model, with a penalty on each term that the marginal likelihood chooses."""

from dataclasses import dataclass

import numpy as np
from pydantic import Field

from riesz_pipeline.arrays import Array, expit
from riesz_pipeline.kernels import effective_size
from riesz_pipeline.learners.design import Design, Predictor
from riesz_pipeline.learners.losses import SquaredError
from riesz_pipeline.learners.method import CrossValidated, Method, TrainingSet
from riesz_pipeline.learners.methods.additive_basis import AdditiveBasis
from riesz_pipeline.learners.methods.shrinkage import CrossProducts, Terms, shrink
from riesz_pipeline.learners.offsets import logistic_intercept

# Updates of the penalties in one fit. More would change its predictions very little.
_TUNING_STEPS = 8
_MOST_NEWTON_STEPS = 30
# Newton's method ends at a change in the logits of this root mean square.
_SETTLED = 0.02
_LARGEST_STEP = 3.0


@dataclass(frozen=True)
class _WorkingModel:
    """The least-squares problem that a fit ends on, and its solution. The link is level + scale · Bβ."""

    response: Array
    weights: Array
    moments: CrossProducts
    # σ², where the response's kind settles it.
    noise: float | None
    coefficients: Array
    level: float
    scale: float = 1.0


class Additive(Method):
    """`gam`: link(E[y | a, x]) = Σ_j f_j(x_j) + a · (β + Σ_j g_j(x_j)), with penalised splines f and g."""

    knots: int = Field(8, ge=3, le=50)
    interactions: bool = False
    """Whether to add the product of each pair of covariates."""

    def fit(self, training: TrainingSet) -> Predictor:
        basis = self._basis(training)
        return _predictor(basis, _solve(basis(training.design), basis.terms, training.loss), training.loss)

    def cross_validate(self, training: TrainingSet) -> CrossValidated:
        """Each inner fit is to the working model less one fold, and chooses its penalties afresh."""
        basis, loss = self._basis(training), training.loss
        matrix, terms = basis(training.design), basis.terms
        model = _solve(matrix, terms, loss)
        fitted = np.zeros(len(matrix))
        for _, held in training.splits():
            rows = matrix[held]
            rest = model.moments.without(CrossProducts.of(rows, model.response[held], model.weights[held]))
            inner = shrink(rest, terms, terms.first_variances(), steps=_TUNING_STEPS, noise=model.noise)
            fitted[held] = rows @ inner.coefficients
        held_out = _mean(model.level + model.scale * fitted, training.design, loss)
        return CrossValidated(held_out, lambda: _predictor(basis, model, loss))

    def _basis(self, training: TrainingSet) -> AdditiveBasis:
        design, treatments = training.design, training.treatments
        return AdditiveBasis(design, treatments, knots=self.knots, products=self.interactions)


def _predictor(basis: AdditiveBasis, model: _WorkingModel, loss: SquaredError) -> Predictor:
    level, beta = model.level, model.scale * model.coefficients
    return lambda design: _mean(level + basis(design) @ beta, design, loss)


def _mean(link: Array, design: Design, loss: SquaredError) -> Array:
    if loss.binomial:
        return expit(link) if design.offset is None else design.mean_at(link)
    return within_reach(link, loss.y)


def within_reach(predictions: Array, y: Array) -> Array:
    """Keeps predictions near the responses' range, since one outlying input can send them far off."""
    margin = 0.25 * np.ptp(y)
    return predictions.clip(y.min() - margin, y.max() + margin)


def counting_weights(weights: Array) -> Array:
    """The weights, scaled to add up to the effective number of rows, as a likelihood needs them."""
    return weights * (effective_size(weights) / weights.sum())


def _solve(matrix: Array, terms: Terms, loss: SquaredError) -> _WorkingModel:
    return (_logistic if loss.binomial else _linear)(matrix, terms, loss)


def _linear(matrix: Array, terms: Terms, loss: SquaredError) -> _WorkingModel:
    level, scale = loss.best_constant(), float(loss.y.std()) or 1.0
    response, weights = (loss.y - level) / scale, counting_weights(loss.weights)
    moments = CrossProducts.of(matrix, response, weights)
    fit = shrink(moments, terms, terms.first_variances(), steps=_TUNING_STEPS, noise=None)
    return _WorkingModel(response, weights, moments, None, fit.coefficients, level, scale)


def _logistic(matrix: Array, terms: Terms, loss: SquaredError) -> _WorkingModel:
    """Penalised quasi-likelihood: regresses f + (y − μ) / (μ (1 − μ)) with the weights w μ (1 − μ)."""
    y, counts = loss.y, counting_weights(loss.weights)
    offset = np.zeros(len(y)) if loss.offset is None else loss.offset
    level = logistic_intercept(SquaredError(counts, y, binomial=True, offset=offset))
    f, variances = np.zeros(len(y)), terms.first_variances()
    for _ in range(_MOST_NEWTON_STEPS):
        mean = expit(offset + level + f)
        slope = np.maximum(mean * (1 - mean), 1e-9)
        response, weights = f + (y - mean) / slope, counts * slope
        # The dispersion is 1 for a 0/1 response, and less for a fraction, which varies less about its mean.
        squares = counts @ (y - mean) ** 2 + 1e-12
        noise = max(squares / (squares + counts @ (y * (1 - y))), 1e-8)
        moments = CrossProducts.of(matrix, response, weights)
        beta, variances = shrink(moments, terms, variances, steps=3, noise=noise)
        step = matrix @ beta - f
        if weights @ step**2 < _SETTLED**2 * weights.sum():
            break
        # A full step overshoots where a few rows hold most of the events.
        f = f + step.clip(-_LARGEST_STEP, _LARGEST_STEP)
    return _WorkingModel(response, weights, moments, noise, beta, level)
