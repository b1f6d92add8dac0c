"""Two ways to follow the elastic net's path, for the fit to all rows and for the inner folds' fits."""

from typing import Any

import numpy as np

from riesz_pipeline import _core
from riesz_pipeline.arrays import Array
from riesz_pipeline.learners.models.base import Sample


class GramPaths:
    """Lasso paths from Gram matrices, which suit few or collinear columns. `folds` may be empty."""

    # Cross-validation takes this many penalties at a time, and ends after this many without a gain.
    batch, patience = 6, 3

    def __init__(self, sample: Sample, folds: Array, *, logistic: bool, l1_ratio: float, tol: float) -> None:
        self.sample, self.logistic, self.settings = sample, logistic, (l1_ratio, tol)
        self.held_rows = [np.flatnonzero(folds == k) for k in np.unique(folds)]
        self.trainings = [sample.take(np.flatnonzero(folds != k)) for k in np.unique(folds)]
        self.starts: list[Any] = [None] * len(self.trainings)

    def largest_penalty(self) -> float:
        """The smallest lasso penalty at which every slope is zero."""
        return _core.largest_penalty(self.sample.problem(logistic=self.logistic))

    def held_out(self, penalties: Array) -> Array:
        """A row of held-out linear predictors for each of the next penalties."""
        linear = np.empty((len(penalties), len(self.sample.y)))
        for k, rows in enumerate(self.held_rows):
            path = self._path(self.trainings[k], penalties, self.starts[k])
            intercepts, slopes = path[:, :1], path[:, 1:]
            linear[:, rows] = intercepts + slopes @ self.sample.design.take(rows).dense().T
            self.starts[k] = path[-1].tolist()
        return linear + self.sample.offset

    def coefficients(self, penalties: Array) -> Array:
        """The coefficients on all rows at the last of `penalties`, which are the path from its start."""
        return self._path(self.sample, penalties, None)[-1]

    def _path(self, sample: Sample, penalties: Array, start: Any) -> Array:
        problem = sample.problem(logistic=self.logistic)
        flat = _core.glmnet_path(problem, penalties.tolist(), *self.settings, start)
        return np.reshape(flat, (len(penalties), -1))


class ResidualPaths:
    """Lasso paths from residuals, which suit many columns. Each penalty costs about twice the last."""

    batch, patience = 1, 2

    def __init__(self, sample: Sample, folds: Array, *, logistic: bool, l1_ratio: float, tol: float) -> None:
        numbered = np.unique(folds, return_inverse=True)[1].astype(np.int64)
        self.paths = _core.WidePaths(sample.problem(logistic=logistic), numbered)
        self.rows, self.settings = len(folds), (l1_ratio, tol)
        self.solutions: list[list[float]] = []

    def largest_penalty(self) -> float:
        """This method and the next two mean what they do in `GramPaths`."""
        return self.paths.largest_penalty()

    def held_out(self, penalties: Array) -> Array:
        linear = np.empty((len(penalties), self.rows))
        for penalty, out in zip(penalties, linear, strict=True):
            self.solutions.append(self.paths.advance(penalty, *self.settings, out))
        return linear

    def coefficients(self, penalties: Array) -> Array:
        self.held_out(penalties[len(self.solutions) :])
        return np.array(self.solutions[len(penalties) - 1])
