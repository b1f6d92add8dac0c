"""Riesz regression on a basis: main terms, or penalised splines and interactions.

For ω = b(x)ᵀβ the Riesz loss is βᵀGβ − 2 βᵀm, with the Gram matrix G = Σ weights · b bᵀ and the target's
moments m = Σ target_weights · b. Its minimiser solves G β = m, which says that ω balances every b.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field, NonNegativeFloat

from riesz_pipeline.arrays import Array
from riesz_pipeline.errors import Refusal
from riesz_pipeline.learners.design import Design, Predictor
from riesz_pipeline.learners.losses import RieszLoss
from riesz_pipeline.learners.method import CrossValidated, Method, TrainingSet, Tuned, always
from riesz_pipeline.numerics import newton, truncated_powers

_SPLINE_PENALTIES = np.geomspace(10, 1e-4, 11)
_LOGLINEAR_PENALTIES = np.geomspace(30, 0.03, 6)
_MOST_INTERACTING = 20


def _standardiser(design: Design, weights: Array) -> Callable[[Design], Array]:
    """The map from a design to its columns in standard units of the observed rows."""
    matrix = design.dense()
    centre = np.average(matrix, axis=0, weights=weights)
    spread = np.sqrt(np.average((matrix - centre) ** 2, axis=0, weights=weights))
    # A column that is constant on the observed rows says nothing about the representer.
    varies = np.ptp(matrix[weights > 0], axis=0) > 0
    return lambda other: (other.dense()[:, varies] - centre[varies]) / spread[varies]


class _NormalEquations(NamedTuple):
    """G, m and the sum of the weights. Each adds up over rows."""

    gram: Any
    moments: Any
    mass: Any

    @classmethod
    def of(cls, basis: Array, loss: RieszLoss) -> "_NormalEquations":
        observed = loss.weights > 0
        scaled = basis[observed] * np.sqrt(loss.weights[observed])[:, None]
        return cls(scaled.T @ scaled, loss.target_weights @ basis, loss.weights.sum())

    @classmethod
    def total(cls, parts: list["_NormalEquations"]) -> "_NormalEquations":
        grams, moments, masses = zip(*parts, strict=True)
        return cls(sum(grams), sum(moments), sum(masses))

    def without(self, part: "_NormalEquations") -> "_NormalEquations":
        return _NormalEquations(self.gram - part.gram, self.moments - part.moments, self.mass - part.mass)

    def ridge_path(self, penalty_factors: Array) -> Array:
        """β = (G + λ · mass · diag(penalty_factors))⁻¹ m, as a column for each λ, by one decomposition."""
        scale = penalty_factors**-0.5
        eigenvalues, eigenvectors = np.linalg.eigh(self.gram * np.outer(scale, scale))
        rotated = eigenvectors.T @ (self.moments * scale)
        penalised = eigenvalues.clip(0)[:, None] + _SPLINE_PENALTIES * max(self.mass, 1e-9)
        return scale[:, None] * (eigenvectors @ (rotated[:, None] / penalised))


class LinearRiesz(Method):
    """`glm` under the Riesz loss: ω is linear in the columns."""

    ridge: NonNegativeFloat = 0.0

    def fit(self, training: TrainingSet) -> Predictor:
        standardise = _standardiser(training.design, training.loss.weights)

        def basis(design: Design) -> Array:
            return np.column_stack([np.ones(len(design)), standardise(design)])

        gram, moments, mass = _NormalEquations.of(basis(training.design), training.loss)
        penalties = np.full(len(gram), self.ridge * mass)
        penalties[0] = 0
        coefficients = np.linalg.lstsq(gram + np.diag(penalties), moments, rcond=1e-11)[0]
        return lambda design: basis(design) @ coefficients


class _SplineBasis:
    """Lines, quadratic splines and products. All stay level beyond the observed range."""

    def __init__(self, design: Design, weights: Array, knots: int) -> None:
        self.standardise = _standardiser(design, weights)
        x = self.standardise(design.take(np.flatnonzero(weights)))
        self.low, self.high = x.min(axis=0), x.max(axis=0)
        distinct = [len(np.unique(column[:5000])) for column in x.T]
        self.curved = [j for j, count in enumerate(distinct) if count > 2]
        levels = np.linspace(0, 1, knots + 2)[1:-1]
        self.knots = {j: np.unique(np.quantile(x[:, j], levels)) for j in self.curved}
        # Treatments come last among the inputs, and matter most in products.
        self.interacting = range(max(0, x.shape[1] - _MOST_INTERACTING), x.shape[1])
        # If the last input is binary, each of its values gets curves of its own.
        self.last_is_binary = bool(distinct) and distinct[-1] == 2

    def __call__(self, design: Design) -> tuple[Array, Array]:
        """The basis, and each of its columns' penalty factor."""
        x = np.clip(self.standardise(design), self.low, self.high).T
        curves = [x[j] ** 2 / 2 for j in self.curved]
        for j in self.curved:
            # Each hinge faces the nearer tail, where inverse probabilities bend upwards.
            for side, knots in (
                (-1, self.knots[j][self.knots[j] < 0]),
                (1, self.knots[j][self.knots[j] >= 0]),
            ):
                curves += list(truncated_powers(side * x[j], side * knots, 2) / 2)
        products = [x[j] * x[k] for j, k in combinations(self.interacting, 2)]
        if self.last_is_binary:
            products += [x[-1] * curve for curve in curves]
        columns = [np.ones(x.shape[1]), *x, *curves, *products]
        # The intercept is all but free, and lines cost a tenth of the rest.
        penalty_factors = np.ones(len(columns))
        penalty_factors[0] = 1e-6
        penalty_factors[1 : 1 + len(x)] = 0.1
        return np.array(columns).T, penalty_factors


def _best_column(loss: RieszLoss, predictions: Array) -> int:
    return int(np.argmin([loss.of(column) for column in predictions.T]))


class Splines(Tuned):
    """`splines`: ω is linear in the spline basis. The held-out Riesz loss picks the ridge penalty."""

    knots: int = Field(4, ge=0, le=50)

    def cross_validate(self, training: TrainingSet) -> CrossValidated:
        expand = _SplineBasis(training.design, training.loss.weights, self.knots)
        basis, penalty_factors = expand(training.design)
        held_rows = [held for _, held in training.splits()]
        by_fold = [_NormalEquations.of(basis[held], training.loss.take(held)) for held in held_rows]
        total = _NormalEquations.total(by_fold)
        predictions = np.empty((len(basis), len(_SPLINE_PENALTIES)))
        for held, own in zip(held_rows, by_fold, strict=True):
            predictions[held] = basis[held] @ total.without(own).ridge_path(penalty_factors)
        best = _best_column(training.loss, predictions)
        coefficients = total.ridge_path(penalty_factors)[:, best]

        def predict(design: Design) -> Array:
            return expand(design)[0] @ coefficients

        return CrossValidated(predictions[:, best], lambda: predict)


class LogLinear(Tuned):
    """`loglinear`: ω = exp(f) on the spline basis, the shape of inverse probabilities and density ratios.

    Under this link the Riesz loss is not convex. Σ (weights · exp(f) − target_weights · f) is, and has the
    same minimiser among all functions, so it fits the coefficients. The held-out Riesz loss picks
    the penalty.
    """

    knots: int = Field(3, ge=0, le=50)

    def cross_validate(self, training: TrainingSet) -> CrossValidated:
        loss: RieszLoss = training.loss
        if (loss.target_weights < 0).any():
            raise Refusal("learners: loglinear gives positive values, and this representer has both signs.")
        expand = _SplineBasis(training.design, loss.weights, self.knots)
        basis, penalty_factors = expand(training.design)
        # Main terms are nearly free, since the logarithm is often close to linear.
        penalty_factors = np.where(penalty_factors < 1, penalty_factors / 10, penalty_factors)
        predictions = np.empty((len(basis), len(_LOGLINEAR_PENALTIES)))
        for kept, held in training.splits():
            path = _exponential_path(basis[kept], loss.take(kept), penalty_factors, _LOGLINEAR_PENALTIES)
            predictions[held] = np.column_stack([fit.at(basis[held]) for fit in path])
        best = _best_column(loss, predictions)

        def refit() -> Predictor:
            fit = _exponential_path(basis, loss, penalty_factors, _LOGLINEAR_PENALTIES[: best + 1])[-1]
            return lambda design: fit.at(expand(design)[0])

        return CrossValidated(predictions[:, best], refit)


class _Exponential(NamedTuple):
    """ω = level · exp(min(bᵀβ, ceiling)). The ceiling is the most that any observed row gets."""

    level: float
    beta: Array
    ceiling: float

    def at(self, basis: Array) -> Array:
        return self.level * np.exp(np.minimum(basis @ self.beta, self.ceiling))


def _exponential_path(
    basis: Array, loss: RieszLoss, penalty_factors: Array, penalties: Array
) -> list[_Exponential]:
    """A fit for each penalty, by damped Newton steps from the one before."""
    beta = np.zeros(basis.shape[1])
    if loss.is_trivial():
        return [_Exponential(0.0, beta, 0.0) for _ in penalties]
    seen = loss.weights > 0
    observed = basis[seen]
    weights = loss.weights[seen] / loss.weights.sum()
    target_means = loss.target_weights @ basis / loss.target_weights.sum()

    def step_at(ridge: Array, beta: Array) -> Array:
        tilted = weights * np.exp(observed @ beta)
        score = target_means - tilted @ observed - ridge * beta
        return np.linalg.solve((observed.T * tilted) @ observed + np.diag(ridge), score)

    fits = []
    for penalty in penalties:
        beta, _ = newton(
            partial(step_at, penalty * penalty_factors), beta, observed, settled=0.05, most=30, longest=1.5
        )
        fits.append(_Exponential(loss.best_constant(), beta, (observed @ beta).max()))
    return fits


class OnSupport(Method):
    """Fits where the representer can differ from zero, as the design's last column says.

    A tuned learner also keeps the sign where the estimand fixes it, which can only reduce the error.
    A linear fit is left as it is, since it then balances its columns exactly.
    """

    inner: Method

    def fit(self, training: TrainingSet) -> Predictor:
        if isinstance(self.inner, Tuned):
            return self.cross_validate(training).refit()
        _, inside = _on_support(training)
        return _zero_outside(self.inner.fit_unless_trivial(inside), self._floor(training.loss))

    def cross_validate(self, training: TrainingSet) -> CrossValidated:
        floor = self._floor(training.loss)
        rows, inside = _on_support(training)
        if inside.trivial or not inside.can_validate:
            level = inside.loss.best_constant()
            validated = CrossValidated(np.full(len(rows), level), lambda: always(level))
        else:
            validated = self.inner.cross_validate(inside)
        held_out = np.zeros(len(training.design))
        held_out[rows] = validated.held_out
        return CrossValidated(np.maximum(held_out, floor), lambda: _zero_outside(validated.refit(), floor))

    def _floor(self, loss: RieszLoss) -> float:
        return 0.0 if isinstance(self.inner, Tuned) and loss.is_non_negative() else -np.inf


def _supported(design: Design) -> tuple[Array, Design]:
    """The positions in the support, and their design without the column that marks it."""
    *inputs, in_support = design.columns
    rows = np.flatnonzero(in_support[design.rows])
    return rows, Design(inputs, design.rows[rows])


def _on_support(training: TrainingSet) -> tuple[Array, TrainingSet]:
    """The positions in the support, and the training set of those alone."""
    rows, design = _supported(training.design)
    return rows, replace(training.take(rows), design=design)


def _zero_outside(fitted: Predictor, floor: float) -> Predictor:
    def predict(design: Design) -> Array:
        rows, inside = _supported(design)
        values = np.zeros(len(design))
        if len(rows):
            values[rows] = np.maximum(fitted(inside), floor)
        return values

    return predict
