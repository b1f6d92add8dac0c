"""Riesz regression on a basis: main terms, or penalised splines and interactions."""

from collections.abc import Callable
from itertools import combinations
from typing import Any

import numpy as np
from pydantic import Field, NonNegativeFloat

from riesz_pipeline.arrays import Array
from riesz_pipeline.errors import Refusal
from riesz_pipeline.learners.design import Design
from riesz_pipeline.learners.losses import RieszLoss
from riesz_pipeline.learners.method import Job, Method, Predictor, Tuned, always

_PENALTIES = np.geomspace(10, 1e-4, 11)
_LOG_PENALTIES = np.geomspace(30, 0.03, 6)
_MOST_INTERACTING = 20


def _standardiser(design: Design, weights: Array) -> Callable[[Design], Array]:
    matrix = design.dense()
    centre = np.average(matrix, axis=0, weights=weights)
    spread = np.sqrt(np.average((matrix - centre) ** 2, axis=0, weights=weights))
    # A column that is constant on the observed rows says nothing about the representer.
    varies = np.ptp(matrix[weights > 0], axis=0) > 0
    return lambda other: (other.dense()[:, varies] - centre[varies]) / spread[varies]


def _sums(basis: Array, loss: RieszLoss) -> tuple[Any, Any, Any]:
    observed = loss.weights > 0
    scaled = basis[observed] * np.sqrt(loss.weights[observed])[:, None]
    return scaled.T @ scaled, loss.pull @ basis, loss.weights.sum()


class LinearRiesz(Method):
    ridge: NonNegativeFloat = 0.0

    def fit(self, job: Job) -> Predictor:
        standardise = _standardiser(job.design, job.loss.weights)

        def basis(design: Design) -> Array:
            return np.column_stack([np.ones(len(design)), standardise(design)])

        gram, pull, mass = _sums(basis(job.design), job.loss)
        penalty = np.diag([0.0] + [self.ridge * mass] * (len(gram) - 1))
        coefficients = np.linalg.lstsq(gram + penalty, pull, rcond=1e-11)[0]
        return lambda design: basis(design) @ coefficients


class _Basis:
    """Lines, quadratic splines and products. All stay level beyond the observed range."""

    def __init__(self, design: Design, weights: Array, knots: int) -> None:
        self.standardise = _standardiser(design, weights)
        x = self.standardise(design.take(np.flatnonzero(weights)))
        self.low, self.high = x.min(axis=0), x.max(axis=0)
        counts = [len(np.unique(column[:5000])) for column in x.T]
        self.curved = [j for j, count in enumerate(counts) if count > 2]
        self.knots = {
            j: np.unique(np.quantile(x[:, j], np.linspace(0, 1, knots + 2)[1:-1])) for j in self.curved
        }
        # Treatments come last among the inputs, and matter most in products.
        self.interacting = range(max(0, x.shape[1] - _MOST_INTERACTING), x.shape[1])
        self.switches = [j for j in self.interacting[-1:] if counts[j] == 2]

    def __call__(self, design: Design) -> tuple[Array, Array]:
        """The basis, and each of its columns' share of the penalty."""
        x = np.clip(self.standardise(design), self.low, self.high).T
        # Squared hinges face the nearer tail, where inverse probabilities bend upwards.
        bends = [
            np.maximum((x[j] - k) * (1 if k >= 0 else -1), 0) ** 2 for j in self.curved for k in self.knots[j]
        ]
        smooth = [x[j] ** 2 / 2 for j in self.curved] + [bend / 2 for bend in bends]
        pairs = [x[j] * x[k] for j, k in combinations(self.interacting, 2)]
        switched = [x[j] * term for j in self.switches for term in smooth]
        columns = [np.ones(x.shape[1]), *x, *smooth, *pairs, *switched]
        return np.array(columns).T, np.array([1e-6] + [0.1] * len(x) + [1.0] * (len(columns) - len(x) - 1))


class Splines(Tuned):
    knots: int = Field(4, ge=0, le=50)

    def cross_validate(self, job: Job) -> tuple[Array, Callable[[], Predictor]]:
        expand = _Basis(job.design, job.loss.weights, self.knots)
        basis, shares = expand(job.design)
        parts = [(held, _sums(basis[held], job.loss.take(held))) for _, held in job.splits()]
        total = [sum(sums[i] for _, sums in parts) for i in range(3)]
        predictions = np.empty((len(basis), len(_PENALTIES)))
        for held, sums in parts:
            predictions[held] = basis[held] @ _ridge_path(
                shares, *(a - b for a, b in zip(total, sums, strict=True))
            )
        best = int(np.argmin([job.loss.of(column) for column in predictions.T]))
        coefficients = _ridge_path(shares, *total)[:, best]
        return predictions[:, best], lambda: lambda design: expand(design)[0] @ coefficients


def _ridge_path(shares: Array, gram: Any, pull: Any, mass: Any) -> Array:
    scale = shares**-0.5
    values, vectors = np.linalg.eigh(gram * np.outer(scale, scale))
    rotated = vectors.T @ (pull * scale)
    return scale[:, None] * (
        vectors @ (rotated[:, None] / (values.clip(0)[:, None] + _PENALTIES * max(mass, 1e-9)))
    )


class LogLinear(Tuned):
    """The exponential of the spline basis, which is the shape of inverse probabilities and density ratios.

    Under this link the Riesz loss is not convex. `Σ weights · exp(f) − pull · f` is, and has the same
    minimiser among all functions, so it fits the coefficients. The held-out Riesz loss picks the penalty.
    """

    knots: int = Field(3, ge=0, le=50)

    def cross_validate(self, job: Job) -> tuple[Array, Callable[[], Predictor]]:
        if (job.loss.pull < 0).any():
            raise Refusal("learners: loglinear gives positive values, and this representer has both signs.")
        expand = _Basis(job.design, job.loss.weights, self.knots)
        basis, shares = expand(job.design)
        # Main terms are nearly free, since the logarithm is often close to linear.
        shares = np.where(shares < 1, shares / 10, shares)
        predictions = np.empty((len(basis), len(_LOG_PENALTIES)))
        for training, held in job.splits():
            path = _exponential_path(basis[training], job.loss.take(training), shares, _LOG_PENALTIES)
            predictions[held] = np.column_stack([fit(basis[held]) for fit in path])
        best = int(np.argmin([job.loss.of(column) for column in predictions.T]))

        def fit_all() -> Predictor:
            fit = _exponential_path(basis, job.loss, shares, _LOG_PENALTIES[: best + 1])[-1]
            return lambda design: fit(expand(design)[0])

        return predictions[:, best], fit_all


def _exponential_path(
    basis: Array, loss: RieszLoss, shares: Array, penalties: Array
) -> list[Callable[[Array], Array]]:
    """Damped Newton steps. No fit predicts more than it gives any observed row."""
    if loss.is_trivial():
        return [lambda other: np.zeros(len(other))] * len(penalties)
    level, seen = loss.best_constant(), loss.weights > 0
    observed, weights = basis[seen], loss.weights[seen] / loss.weights.sum()
    target, beta, fits = loss.pull @ basis / loss.pull.sum(), np.zeros(basis.shape[1]), []
    for penalty in penalties:
        for _ in range(30):
            tilted = weights * np.exp(observed @ beta)
            hessian = (observed.T * tilted) @ observed + np.diag(penalty * shares)
            step = np.linalg.solve(hessian, target - tilted @ observed - penalty * shares * beta)
            change = np.abs(observed @ step).max()
            beta = beta + step / max(1, change / 1.5)
            if change < 0.05:
                break
        top = (observed @ beta).max()
        fits.append(lambda other, beta=beta, top=top: level * np.exp(np.minimum(other @ beta, top)))
    return fits  # type: ignore[return-value]


class OnSupport(Method):
    """Fits where the representer can differ from zero, as the design's last column says.

    A tuned learner also keeps the sign where the estimand fixes it, which can only reduce the error.
    A linear fit is left as it is, since it then balances its columns exactly.
    """

    inner: Method

    def fit(self, job: Job) -> Predictor:
        if isinstance(self.inner, Tuned):
            return self.cross_validate(job)[1]()
        _, inside = _inside(job)
        return _zero_outside(self.inner.fit_unless_trivial(inside), self._floor(job))

    def cross_validate(self, job: Job) -> tuple[Array, Callable[[], Predictor]]:
        floor = self._floor(job)
        rows, inside = _inside(job)
        held_out = np.zeros(len(job.design))
        if inside.trivial or len(inside.splits()) < 2:
            held_out[rows], fit = inside.loss.best_constant(), lambda: always(inside.loss.best_constant())
        else:
            held_out[rows], fit = self.inner.cross_validate(inside)
        return np.maximum(held_out, floor), lambda: _zero_outside(fit(), floor)

    def _floor(self, job: Job) -> float:
        return 0.0 if isinstance(self.inner, Tuned) and (job.loss.pull >= 0).all() else -np.inf


def _inside(job: Job) -> tuple[Array, Job]:
    """The positions in the support, and the job on those alone."""
    rows, design = _supported(job.design)
    inside = job.take(rows)
    return rows, Job(design, inside.loss, job.seed, inside.folds)


def _zero_outside(fitted: Predictor, floor: float) -> Predictor:
    def predict(design: Design) -> Array:
        rows, inside = _supported(design)
        values = np.zeros(len(design))
        if len(rows):
            values[rows] = np.maximum(fitted(inside), floor)
        return values

    return predict


def _supported(design: Design) -> tuple[Array, Design]:
    rows = np.flatnonzero(design.columns[-1][design.rows])
    return rows, Design(design.columns[:-1], design.rows[rows])
