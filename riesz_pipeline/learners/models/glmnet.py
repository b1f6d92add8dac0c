"""The elastic net, with its penalty chosen by cross-validation."""

from itertools import combinations_with_replacement
from typing import Self

import numpy as np

from riesz_pipeline.arrays import Array
from riesz_pipeline.dataset.folds import deal
from riesz_pipeline.learners.design import Design
from riesz_pipeline.learners.models.base import Model, Sample
from riesz_pipeline.learners.models.paths import GramPaths, ResidualPaths

Paths = GramPaths | ResidualPaths
# Beyond this many columns, Gram matrices cost more than they save.
_WIDE = 160


class NetModel(Model):
    """The elastic net. `GLMNet` describes the parameters."""

    def __init__(
        self,
        family: str = "auto",
        penalty: float | None = None,
        l1_ratio: float = 1.0,
        interactions: bool = False,
        n_penalties: int = 24,
        cv: int = 5,
        tol: float = 1e-7,
        random_state: int | None = 0,
    ) -> None:
        self.family = family
        self.penalty = penalty
        self.l1_ratio = l1_ratio
        self.interactions = interactions
        self.n_penalties = n_penalties
        self.cv = cv
        self.tol = tol
        self.random_state = random_state

    def _fit(
        self, sample: Sample, *, logistic: bool, folds: Array | None = None, collinear: bool = False
    ) -> Self:
        if self.interactions:
            self._choose_products(sample)
            sample = sample._replace(design=self._basis(sample.design))
        tunes = self.penalty is None and len(sample.y) > 2
        if not tunes:
            folds = np.empty(0, int)
        elif folds is None:
            folds = deal((sample.y > 0.5).astype(int), None, self.cv, self.random_state or 0)
        solver = ResidualPaths if len(sample.design.columns) > _WIDE and not collinear else GramPaths
        paths = solver(sample, folds, logistic=logistic, l1_ratio=self.l1_ratio, tol=self.tol)
        penalties = self._penalties(sample, paths.largest_penalty())
        if tunes:
            penalties = penalties[: self._cross_validate(sample, paths, penalties, logistic=logistic) + 1]
        self.penalty_ = float(penalties[-1])
        return self._keep(paths.coefficients(penalties), logistic=logistic)

    def _choose_products(self, sample: Sample) -> None:
        """Every pair of columns, but for the square of a binary one, which would repeat it."""
        columns = sample.design.dense_columns()
        self.centres_ = [np.average(x, weights=sample.weights) for x in columns]
        binary = [len(np.unique(x[:2000])) <= 2 for x in columns]
        pairs = combinations_with_replacement(range(len(columns)), 2)
        self.pairs_ = [(j, k) for j, k in pairs if j != k or not binary[j]]

    def _basis(self, design: Design) -> Design:
        if not self.interactions:
            return design
        columns = design.dense_columns()
        centred = [x - centre for x, centre in zip(columns, self.centres_, strict=True)]
        products = [centred[j] * centred[k] for j, k in self.pairs_]
        return Design(columns + products, np.arange(len(design)))

    def _penalties(self, sample: Sample, largest_lasso: float) -> Array:
        """The falling path of penalties. It ends at `penalty` if that is given."""
        largest = largest_lasso / max(self.l1_ratio, 1e-3)
        wide = len(sample.y) < 2 * len(sample.design.columns)
        smallest_share = 1e-2 if wide else 1e-3
        if not self.l1_ratio > 0.1:
            # Near ridge regression the path starts far higher, so it has further to fall.
            smallest_share *= 1e-2
        path = largest * np.geomspace(1, smallest_share, self.n_penalties)
        return path if self.penalty is None else np.append(path[path > self.penalty], self.penalty)

    def _cross_validate(self, sample: Sample, paths: Paths, penalties: Array, *, logistic: bool) -> int:
        """The best penalty's position. Leaves the held-out predictions there in `held_out_`."""
        best, least = 0, np.inf
        for first in range(0, len(penalties), paths.batch):
            batch = penalties[first : first + paths.batch]
            linear = paths.held_out(batch)
            means, errors = _means_and_errors(linear, sample.y, logistic=logistic)
            losses = errors @ np.ascontiguousarray(sample.weights)
            winner = int(losses.argmin())
            if losses[winner] < least:
                best, least = first + winner, losses[winner]
                self.held_out_ = means[winner]
            if best < first + len(batch) - paths.patience:
                break
        return best


def _means_and_errors(linear: Array, y: Array, *, logistic: bool) -> tuple[Array, Array]:
    """The mean at each linear predictor η, and its error: (η − y)², or log(1 + exp η) − y η."""
    if not logistic:
        return linear, (linear - y) ** 2
    # The deviance tells penalties apart better than squared error does when events are rare.
    small = np.exp(-np.abs(linear))
    errors = np.maximum(linear, 0) + np.log1p(small) - y * linear
    return np.where(linear > 0, 1, small) / (1 + small), errors
