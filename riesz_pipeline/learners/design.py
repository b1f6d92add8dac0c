"""A design matrix as shared columns and a selection of rows, so that a fold costs no copy."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from riesz_pipeline import _core
from riesz_pipeline.arrays import Array, expit, is_constant, take
from riesz_pipeline.kernels import compact, gather

# More cells than this would not stay in the cache.
_MOST_COPIED = 2**21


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
        rows = np.concatenate([design.rows for design in designs])
        columns = []
        for parts in zip(*(design.columns for design in designs), strict=True):
            if all(part is parts[0] for part in parts):
                columns.append(gather(parts[:1], rows)[0])
            else:
                columns.append(np.concatenate([take(x, d.rows) for x, d in zip(parts, designs, strict=True)]))
        return cls(columns, np.arange(len(rows)))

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
        return list(gather(self.columns, self.rows))

    def dense(self) -> Array:
        """A copy of the matrix, in column order."""
        return gather(self.columns, self.rows).T

    @cached_property
    def borrowed(self) -> list[Array]:
        """The columns in the form that Rust borrows."""
        return list(map(compact, self.columns))

    def linear(self, coefficients: Sequence[float], *, logistic: bool = False) -> Array:
        """β_0 + Σ_j β_j x_j, or its expit. It leaves the offset to the caller."""
        out = np.empty(len(self))
        _core.predict(self.borrowed, self.rows, coefficients, logistic, out)
        return out

    def mean_at(self, f: Array | float) -> Array:
        """expit(offset + f), for a design that has an offset."""
        assert self.offset is not None
        return expit(self.offset + f)

    def problem(self, y: Array, weights: Array, offset: Array, *, logistic: bool) -> "_core._Problem":
        """A regression on this design, as the Rust kernels take it."""
        return self.borrowed, self.rows, compact(y), compact(weights), compact(offset), logistic


class HeldRows:
    """Copies a fold's held-out rows once, for the predictions at several points, which share most columns.

    Those rows are spread evenly, so that reading them costs as much as reading all the rows.
    """

    def __init__(self) -> None:
        self._rows: Array | None = None
        # By a column's id: the column, which keeps that id its own, and its rows.
        self._copies: dict[int, tuple[Array, Array]] = {}

    def side_by_side(self, design: Design) -> Design:
        """An equal design whose rows are consecutive, if they are few enough to copy."""
        if design.rows is not self._rows:
            self._rows, self._copies = design.rows, {}
        whole = [column for column in design.columns if not is_constant(column)]
        if not whole or 2 * len(design) > len(whole[0]) or len(design) * len(whole) > _MOST_COPIED:
            return design
        new = [column for column in whole if id(column) not in self._copies]
        self._copies |= {id(each[0]): each for each in zip(new, gather(new, design.rows), strict=True)}
        self._copies = {id(column): self._copies[id(column)] for column in whole}
        columns = [take(x, design.rows) if is_constant(x) else self._copies[id(x)][1] for x in design.columns]
        return Design(columns, np.arange(len(design)), design.offset)


# A fitted function: from a design to a prediction for each of its rows.
Predictor = Callable[[Design], Array]
