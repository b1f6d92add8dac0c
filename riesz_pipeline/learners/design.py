"""A design matrix as shared columns and a selection of rows, so that a fold costs no copy."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from riesz_pipeline import _core
from riesz_pipeline.arrays import Array, take
from riesz_pipeline.kernels import compact


@dataclass(frozen=True)
class Design:
    columns: Sequence[Array]
    rows: Array

    @classmethod
    def of(cls, matrix: Array) -> "Design":
        return cls(list(np.asfortranarray(matrix, np.float64).T), np.arange(len(matrix)))

    @classmethod
    def stacked(cls, designs: Sequence["Design"]) -> "Design":
        columns = zip(*(design.dense_columns() for design in designs), strict=True)
        return cls([np.concatenate(parts) for parts in columns], np.arange(sum(map(len, designs))))

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, positions: Array) -> "Design":
        return Design(self.columns, self.rows[positions])

    def select(self, indices: Iterable[int]) -> "Design":
        return Design([self.columns[j] for j in indices], self.rows)

    def dense_columns(self) -> list[Array]:
        return [take(column, self.rows) for column in self.columns]

    def dense(self) -> Array:
        matrix = np.empty((len(self), len(self.columns)), order="F")
        for j, column in enumerate(self.columns):
            matrix[:, j] = take(column, self.rows)
        return matrix

    def linear(self, coefficients: Sequence[float], logistic: bool = False) -> Array:
        """The intercept comes first."""
        out = np.empty(len(self))
        _core.predict(list(map(compact, self.columns)), self.rows, coefficients, logistic, out)
        return out

    def problem(self, y: Array, weights: Array, offset: Array, logistic: bool) -> "_core._Problem":
        return (
            list(map(compact, self.columns)),
            self.rows,
            compact(y),
            compact(weights),
            compact(offset),
            logistic,
        )
