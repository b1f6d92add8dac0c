"""The generalised additive model, with a penalty on each term that the marginal likelihood chooses."""

from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from riesz_pipeline.arrays import Array, expit
from riesz_pipeline.kernels import effective_size
from riesz_pipeline.learners.design import Design, Predictor
from riesz_pipeline.learners.losses import SquaredError
from riesz_pipeline.learners.method import CrossValidated, TrainingSet
from riesz_pipeline.learners.methods.additive_basis import AdditiveBasis
from riesz_pipeline.learners.methods.log_link import WithLink, exponential
from riesz_pipeline.learners.methods.shrinkage import CrossProducts, Terms, shrink
from riesz_pipeline.learners.offsets import logistic_intercept

# Updates of the penalties in one fit. More would change its predictions very little.
_TUNING_STEPS = 8
_MOST_NEWTON_STEPS = 30
_KNOTS = 8
# With curves, the time grows with the cube of some fifteen times the columns.
MOST_CURVED_COLUMNS = 100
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
    is_log: bool = False


class Additive(WithLink):
    """`gam`: link(E[y | a, x]) = Σ_j f_j(x_j) + a · (β + Σ_j g_j(x_j)), with penalised splines f and g."""

    knots: Literal[0] | Annotated[int, Field(ge=3, le=50)] = _KNOTS
    """With 0, each column has a shrunken slope alone."""
    interactions: bool = False
    """Whether to add the product of each pair of covariates."""

    def fit(self, training: TrainingSet) -> Predictor:
        basis = self._basis(training)
        return _predictor(
            basis, self._solve(basis(training.design), basis.terms, training.loss), training.loss
        )

    def cross_validate(self, training: TrainingSet) -> CrossValidated:
        """Each inner fit is to the working model less one fold, and chooses its penalties afresh."""
        basis, loss = self._basis(training), training.loss
        matrix, terms = basis(training.design), basis.terms
        model = self._solve(matrix, terms, loss)
        fitted = np.zeros(len(matrix))
        for _, held in training.splits():
            rows = matrix[held]
            rest = model.moments.without(CrossProducts.of(rows, model.response[held], model.weights[held]))
            inner = shrink(rest, terms, terms.first_variances(), steps=_TUNING_STEPS, noise=model.noise)
            fitted[held] = rows @ inner.coefficients
        held_out = _mean(model.level + model.scale * fitted, training.design, loss, is_log=model.is_log)
        return CrossValidated(held_out, lambda: _predictor(basis, model, loss))

    def _solve(self, matrix: Array, terms: Terms, loss: SquaredError) -> _WorkingModel:
        is_linear = not (loss.binomial or self.takes_log(loss))
        return (_linear if is_linear else _curved)(matrix, terms, loss)

    def _basis(self, training: TrainingSet) -> AdditiveBasis:
        design, treatments = training.design, training.treatments
        return AdditiveBasis(design, treatments, knots=self.knots, products=self.interactions)


def columns_that_matter(design: Design, loss: SquaredError, treatments: tuple[int, ...]) -> set[int]:
    """The columns whose terms, in `gam`, have a sum of squares of over four times the noise's variance.

    For a slope that is about a t-statistic of 2.3. About one column of noise in ten passes.
    """
    if loss.is_trivial():
        return set()
    knots = _KNOTS if len(design.columns) <= MOST_CURVED_COLUMNS else 0
    basis = AdditiveBasis(design, treatments, knots=knots)
    model = (_curved if loss.binomial else _linear)(basis(design), basis.terms, loss)
    fit = shrink(
        model.moments, basis.terms, basis.terms.first_variances(), steps=_TUNING_STEPS, noise=model.noise
    )

    def squares(j: int) -> float:
        own = np.array([j in columns for columns in basis.columns_of_terms])[basis.terms.term_of_column]
        return float(fit.coefficients[own] @ model.moments.gram[np.ix_(own, own)] @ fit.coefficients[own])

    return {j for j in basis.varying if squares(j) > 4 * fit.noise}


def _predictor(basis: AdditiveBasis, model: _WorkingModel, loss: SquaredError) -> Predictor:
    level, beta = model.level, model.scale * model.coefficients
    return lambda design: _mean(level + basis(design) @ beta, design, loss, is_log=model.is_log)


def _mean(link: Array, design: Design, loss: SquaredError, *, is_log: bool) -> Array:
    if loss.binomial:
        return expit(link) if design.offset is None else design.mean_at(link)
    return within_reach(exponential(link) if is_log else link, loss.y)


def within_reach(predictions: Array, y: Array) -> Array:
    """Keeps predictions near the responses' range, since one outlying input can send them far off."""
    margin = 0.25 * np.ptp(y)
    return predictions.clip(y.min() - margin, y.max() + margin)


def counting_weights(weights: Array) -> Array:
    """The weights, scaled to add up to the effective number of rows, as a likelihood needs them."""
    return weights * (effective_size(weights) / weights.sum())


def _linear(matrix: Array, terms: Terms, loss: SquaredError) -> _WorkingModel:
    level, scale = loss.best_constant(), float(loss.y.std()) or 1.0
    response, weights = (loss.y - level) / scale, counting_weights(loss.weights)
    moments = CrossProducts.of(matrix, response, weights)
    fit = shrink(moments, terms, terms.first_variances(), steps=_TUNING_STEPS, noise=None)
    return _WorkingModel(response, weights, moments, None, fit.coefficients, level, scale)


def _curved(matrix: Array, terms: Terms, loss: SquaredError) -> _WorkingModel:
    """Penalised quasi-likelihood: regresses f + (y − μ) / v with the weights w v, where v = dμ / df.

    Under the logit v is μ (1 − μ), and under the log it is μ.
    """
    y, counts = loss.y, counting_weights(loss.weights)
    offset = np.zeros(len(y)) if loss.offset is None else loss.offset
    if loss.binomial:
        level = logistic_intercept(SquaredError(counts, y, binomial=True, offset=offset))
    else:
        level, y = np.log(loss.best_constant()), y / loss.best_constant()
    f, variances = np.zeros(len(y)), terms.first_variances()
    for _ in range(_MOST_NEWTON_STEPS):
        mean = expit(offset + level + f) if loss.binomial else exponential(f)
        slope = np.maximum(mean * (1 - mean) if loss.binomial else mean, 1e-9)
        response, weights = f + (y - mean) / slope, counts * slope
        # The dispersion is 1 for a 0/1 response, and less for a fraction, which varies less about its mean.
        squares = counts @ (y - mean) ** 2 + 1e-12
        noise = max(squares / (squares + counts @ (y * (1 - y))), 1e-8) if loss.binomial else None
        moments = CrossProducts.of(matrix, response, weights)
        beta, variances, _ = shrink(moments, terms, variances, steps=3, noise=noise)
        step = matrix @ beta - f
        if weights @ step**2 < _SETTLED**2 * weights.sum():
            break
        # A full step overshoots where a few rows hold most of the events.
        f = f + step.clip(-_LARGEST_STEP, _LARGEST_STEP)
    return _WorkingModel(response, weights, moments, noise, beta, level, is_log=not loss.binomial)
