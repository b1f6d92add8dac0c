"""A design matrix as shared columns and a selection of rows, so that a fold costs no copy."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from riesz_pipeline import _core
from riesz_pipeline.arrays import Array, expit, take
from riesz_pipeline.kernels import compact


@dataclass(frozen=True)
class Design:
    """The matrix whose entry (i, j) is `columns[j][rows[i]]`. It has no column for the intercept."""

    columns: Sequence[Array]
    rows: Array
    # What a prediction adds on the logit scale, for each selected row. A stack sets it for its members.
    offset: Array | None = None

    @classmethod
    def of(cls, matrix: Array) -> "Design":
        """The design that has all the rows of a two-dimensional array."""
        return cls(list(np.asfortranarray(matrix, np.float64).T), np.arange(len(matrix)))

    @classmethod
    def stacked(cls, designs: Sequence["Design"]) -> "Design":
        """The designs' rows, one design under another."""
        parts_by_column = zip(*(design.dense_columns() for design in designs), strict=True)
        columns = [np.concatenate(parts) for parts in parts_by_column]
        return cls(columns, np.arange(sum(map(len, designs))))

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, positions: Array) -> "Design":
        """Some of the rows, by their positions in this design."""
        offset = None if self.offset is None else take(self.offset, positions)
        return Design(self.columns, self.rows[positions], offset)

    def select(self, indices: Iterable[int]) -> "Design":
        """The design with only some of its columns."""
        return Design([self.columns[j] for j in indices], self.rows, self.offset)

    def dense_columns(self) -> list[Array]:
        """A copy of each column's selected rows."""
        return [take(column, self.rows) for column in self.columns]

    def dense(self) -> Array:
        """A copy of the matrix, in column order."""
        matrix = np.empty((len(self), len(self.columns)), order="F")
        for j, column in enumerate(self.columns):
            matrix[:, j] = take(column, self.rows)
        return matrix

    def linear(self, coefficients: Sequence[float], *, logistic: bool = False) -> Array:
        """β_0 + Σ_j β_j x_j, or its expit. It leaves the offset to the caller."""
        out = np.empty(len(self))
        _core.predict(list(map(compact, self.columns)), self.rows, coefficients, logistic, out)
        return out

    def mean_at(self, f: Array | float) -> Array:
        """expit(offset + f), for a design that has an offset."""
        assert self.offset is not None
        return expit(self.offset + f)

    def problem(self, y: Array, weights: Array, offset: Array, *, logistic: bool) -> "_core._Problem":
        """A regression on this design, as the Rust kernels take it."""
        columns = list(map(compact, self.columns))
        return columns, self.rows, compact(y), compact(weights), compact(offset), logistic


# A fitted function: from a design to a prediction for each of its rows.
Predictor = Callable[[Design], Array]
