"""What a nuisance is, and the two ways of reading predictions: one fold's own, or pooled held-out ones."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, ClassVar

import numpy as np

from riesz_pipeline import kernels
from riesz_pipeline.arrays import Array, both, is_constant, take
from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.dataset.formulas import OBSERVED, Formula, Point
from riesz_pipeline.errors import Refusal
from riesz_pipeline.learners.design import HeldRows
from riesz_pipeline.learners.encoding import Encoder
from riesz_pipeline.learners.library import Library
from riesz_pipeline.learners.losses import Loss, SquaredError
from riesz_pipeline.learners.method import InnerFolds
from riesz_pipeline.learners.optimism import optimism
from riesz_pipeline.learners.stack import Stack, fit_stack
from riesz_pipeline.values import Value

Need = tuple["Nuisance", Point]
# Predictions at a point, for the listed rows: one number a row or, for a hazard, one an interval.
Fitted = Callable[[Point, Array], Array]


class Nuisance(Value):
    """A function of `given` that is fitted in each fold. Its predictions are zero outside `domain`."""

    title: str = field(compare=False)
    given: tuple[str, ...]
    domain: Formula
    library: Library
    loss: ClassVar[type[Loss]] = SquaredError
    # Whether a target compares the folds' fits, so that each must predict for every row.
    is_compared: ClassVar[bool] = False

    @property
    def sees(self) -> tuple[str, ...]:
        """The fit's inputs, as the results list them."""
        return self.given

    def needs(self) -> Iterable[Need]:
        """The same fold's predictions that fitting reads."""
        return ()

    def fit(self, fold: "Fold") -> Fitted:
        """Learns from the fold's training rows alone."""
        raise NotImplementedError

    def at(self, *points: Point) -> list[Need]:
        """Asks for this nuisance's predictions at the points."""
        return [(self, point.seen_by(self.given)) for point in points]


def _unshared(key: Hashable, columns: int, make: Callable[[], Any]) -> Any:
    return make()


@dataclass
class Predictions:
    """The data, each row's weight, and a way to read any nuisance's predictions for every row."""

    data: Dataset
    weights: Array
    read: Callable[[Nuisance, Point], Array]
    # For pooled predictions: each fold's own, at the observed rows, of a nuisance that `is_compared`.
    by_fold: Callable[[Nuisance], list[Array]] | None = field(default=None, kw_only=True)
    # From a key, a number of columns and a function to its value, which other tasks may have made already.
    shared: Callable[[Hashable, int, Callable[[], Any]], Any] = field(default=_unshared, kw_only=True)
    # For what several derived values read.
    memo: dict[object, Any] = field(default_factory=dict, kw_only=True)

    def get(self, nuisance: Nuisance, point: Point = OBSERVED) -> Array:
        """The nuisance at the point. It must have been among the caller's needs."""
        return self.read(nuisance, point.seen_by(nuisance.given))

    def remembering(self) -> "Predictions":
        """The same source, which reads each prediction once and holds it for as long as it lives itself."""
        return Predictions(self.data, self.weights, cache(self.read), shared=self.shared)


class Derived(Value):
    """One number a row, worked out from the data and from fitted nuisances: a response, or a coefficient."""

    def needs(self) -> Iterable[Need]:
        """The predictions that `values` reads."""
        return ()

    def values(self, source: Predictions) -> Array:
        """One number for each row of the source."""
        raise NotImplementedError

    def given_history(self, source: Predictions) -> Array:
        """The mean of `values` over the treatment that each unit might have had."""
        return self.values(source)


@dataclass
class Fold(Predictions):
    """One fold's view: its own models' predictions for every row, and the rows it may learn from."""

    training: Array
    seed: int
    reports: list[dict[str, Any]] = field(default_factory=list)
    # Where `data` is only a sample of the cohort, the same fold's view of the whole.
    cohort: "Fold | None" = None
    # Without cross-fitting, how far the first regression's own residuals understate its errors' variance.
    optimism: float | None = None

    def rows(self, among: Array, weights: Array | None = None) -> Array:
        """The training rows among `among` that have any weight."""
        weights = self.weights if weights is None else weights
        selected = both(self.training, among)
        return np.flatnonzero(selected if is_constant(weights) else selected & (weights > 0))

    def required_rows(self, among: Formula) -> Array:
        """The rows that `rows` gives, or a refusal if there are none."""
        rows = self.shared(("rows", among), 1, lambda: self.rows(among.holds(self.data)))
        if len(rows) == 0:
            raise Refusal(
                "a fold leaves no rows to learn from. The data is too sparse here: "
                "use fewer periods or levels."
            )
        return rows

    def groups(self, rows: Array, *, repeated: bool = False) -> Array | None:
        """What keeps rows together in inner folds: their cluster, or being `repeated` copies of one unit."""
        if self.data.fold_groups is not None:
            return self.data.fold_groups[rows]
        return rows if repeated else None

    def regress(
        self,
        library: Library,
        given: tuple[str, ...],
        rows: Array,
        loss: Loss,
        *,
        validate: bool = False,
        treatments: tuple[str, ...] = (),
    ) -> "Regressed":
        """Fits the library to `rows`. With `validate`, even a single learner is cross-validated."""
        encoder = Encoder(self.data, given, library, rows, loss.weights, treatments=treatments)
        design = encoder.design(self.data, rows)
        stack = fit_stack(library, encoder, design, loss, self.groups(rows), self.seed, validate=validate)
        if self.optimism is None and self.training.all():
            self.optimism = optimism(
                stack, library, encoder, design, InnerFolds(loss, self.groups(rows), self.seed)
            )
        self.reports = self.reports or stack.report
        return Regressed(self.data, encoder, stack)

    def squared_error(self, rows: Array, y: Array, *, binomial: bool) -> SquaredError:
        """The weighted loss for the response `y` on `rows`. A `binomial` one is a probability."""
        loss = SquaredError(take(self.weights, rows), kernels.gather([y], rows)[0], binomial=binomial)
        # Rounding can put a pseudo-outcome a hair outside [0, 1].
        is_outside = binomial and (loss.extent.low < 0 or loss.extent.high > 1)
        return replace(loss, y=loss.y.clip(0, 1)) if is_outside else loss


@dataclass(frozen=True)
class Regressed:
    """A fitted stack, which predicts for any rows at any point."""

    data: Dataset
    encoder: Encoder
    stack: Stack
    held: HeldRows = field(default_factory=HeldRows)

    def __call__(self, point: Point, rows: Array) -> Array:
        return self.stack(self.held.side_by_side(self.encoder.design(point.apply(self.data), rows)))


def predict(nuisance: Nuisance, fold: Fold, points: Iterable[Point], rows: Array) -> Mapping[Point, Array]:
    """Fits a nuisance in one fold, and predicts for `rows` at each point."""
    fitted, domain = nuisance.fit(fold), nuisance.domain.holds(fold.data)
    if is_constant(domain):
        return {point: np.ascontiguousarray(fitted(point, rows)) for point in points}
    inside = np.flatnonzero(domain[rows])
    columns = {}
    for point in points:
        # A hazard or a rule has several values for each row.
        values = fitted(point, rows[inside])
        columns[point] = np.zeros((len(rows), *values.shape[1:]))
        columns[point][inside] = values
    return columns
