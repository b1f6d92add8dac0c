"""The elastic net, with its penalty chosen by cross-validation."""

from itertools import combinations_with_replacement
from typing import Any, Self

import numpy as np

from riesz_pipeline import _core
from riesz_pipeline.arrays import Array
from riesz_pipeline.data.folds import deal
from riesz_pipeline.learners.design import Design
from riesz_pipeline.learners.native import NativeRegressor, Sample

# The path is followed in stretches, and ends once the error has stopped falling.
_STRETCH = 6


class GLMNet(NativeRegressor):
    """Elastic-net linear or logistic regression on standardised columns, as R's glmnet defines it.

    With `penalty=None` the penalty is the one of `n_penalties` with the least deviance over
    `cv` folds. `interactions` adds the products and squares of the centred columns.
    """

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

    def _fit(self, sample: Sample, logistic: bool, folds: Array | None = None) -> Self:
        if self.interactions:
            self.centres_ = [np.average(x, weights=sample.weights) for x in sample.design.dense_columns()]
            binary = [len(np.unique(x[:2000])) <= 2 for x in sample.design.dense_columns()]
            pairs = combinations_with_replacement(range(len(binary)), 2)
            self.pairs_ = [(j, k) for j, k in pairs if j != k or not binary[j]]
            sample = sample._replace(design=self._basis(sample.design))
        penalties = self._penalties(sample, logistic)
        if self.penalty is None and len(sample.y) > 2:
            if folds is None:
                folds = deal((sample.y > 0.5).astype(int), None, self.cv, self.random_state or 0)
            penalties = penalties[: self._cross_validate(sample, logistic, penalties, folds) + 1]
        self.penalty_ = float(penalties[-1])
        return self._keep(self._path(sample, logistic, penalties)[-1], logistic)

    def _basis(self, design: Design) -> Design:
        if not self.interactions:
            return design
        columns = design.dense_columns()
        centred = [x - centre for x, centre in zip(columns, self.centres_, strict=True)]
        return Design(columns + [centred[j] * centred[k] for j, k in self.pairs_], np.arange(len(design)))

    def _penalties(self, sample: Sample, logistic: bool) -> Array:
        largest = _core.largest_penalty(sample.problem(logistic)) / max(self.l1_ratio, 1e-3)
        wide = len(sample.y) < 2 * len(sample.design.columns)
        span = (1e-2 if wide else 1e-3) * (1 if self.l1_ratio > 0.1 else 1e-2)
        path = largest * np.geomspace(1, span, self.n_penalties)
        return path if self.penalty is None else np.append(path[path > self.penalty], self.penalty)

    def _path(self, sample: Sample, logistic: bool, penalties: Array, start: Any = None) -> Array:
        flat = _core.glmnet_path(sample.problem(logistic), penalties.tolist(), self.l1_ratio, self.tol, start)
        return np.reshape(flat, (len(penalties), -1))

    def _cross_validate(self, sample: Sample, logistic: bool, penalties: Array, folds: Array) -> int:
        """The best penalty's position. Leaves the held-out predictions there in `held_out_`."""
        splits = [
            (np.flatnonzero(folds == k), sample.take(np.flatnonzero(folds != k))) for k in np.unique(folds)
        ]
        held = [(rows, sample.design.take(rows)) for rows, _ in splits]
        starts: list[Any] = [None] * len(splits)
        best, least = 0, np.inf
        for first in range(0, len(penalties), _STRETCH):
            stretch = penalties[first : first + _STRETCH]
            predictions = np.empty((len(stretch), len(sample.y)))
            for k, ((rows, design), (_, training)) in enumerate(zip(held, splits, strict=True)):
                path = self._path(training, logistic, stretch, starts[k])
                predictions[:, rows], starts[k] = (
                    path[:, :1] + path[:, 1:] @ design.dense().T,
                    path[-1].tolist(),
                )
            predictions += sample.offset
            errors = (predictions - sample.y) ** 2
            if logistic:
                # The deviance tells penalties apart better than squared error does when events are rare.
                small = np.exp(-np.abs(predictions))
                errors = np.maximum(predictions, 0) + np.log1p(small) - sample.y * predictions
                predictions = np.where(predictions > 0, 1, small) / (1 + small)
            losses = errors @ np.ascontiguousarray(sample.weights)
            if losses.min() < least:
                best, least, self.held_out_ = (
                    first + int(losses.argmin()),
                    losses.min(),
                    predictions[losses.argmin()],
                )
            if best < first + len(stretch) - 3:
                break
        return best
