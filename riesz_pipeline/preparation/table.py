"""A table on its way through `prepare`. A step changes which rows are meant, and copies no cells."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pyarrow as pa

from riesz_pipeline.arrays import Array
from riesz_pipeline.cells.markers import PreparedSource
from riesz_pipeline.cells.source import Source
from riesz_pipeline.records import Labelled
from riesz_pipeline.sources.digests import column_digest
from riesz_pipeline.values import digest_of


@dataclass(frozen=True, eq=False)
class Rows:
    """Positions in some stored columns, with −1 for none. `key` is that of the step that chose them."""

    positions: Array
    key: str

    @cached_property
    def indices(self) -> pa.Array:
        """As Arrow takes them."""
        unmatched = self.positions < 0
        return pa.array(self.positions, mask=unmatched if unmatched.any() else None)


@dataclass(frozen=True, eq=False)
class Stored:
    """A column as it was read or derived."""

    cells: pa.ChunkedArray
    value_labels: dict[float, str] = field(default_factory=dict)
    label: Labelled | None = None
    # Its gaps are all null, so the first table's missing codes don't apply to it.
    settled: bool = False

    @cached_property
    def digest(self) -> str:
        """Of its content."""
        return digest_of(column_digest(self.cells), self.value_labels, *["settled"] * self.settled)


@dataclass(frozen=True, eq=False)
class Column:
    """Some rows of a stored column, or with `rows` None all of them."""

    stored: Stored
    rows: Rows | None = None

    @property
    def digest(self) -> str:
        """Equal digests mean equal cells."""
        return digest_of(self.stored.digest, self.rows and self.rows.key)

    def cells(self) -> pa.ChunkedArray:
        """Copied out, if they are not all the stored ones."""
        return self.stored.cells if self.rows is None else self.stored.cells.take(self.rows.indices)


@dataclass(frozen=True, eq=False)
class Table:
    """`base` is the first table as it was read. It gives rows their numbers, and text its notation."""

    base: Source
    columns: dict[str, Column]
    headers: tuple[str, ...]
    # Those of `base` that are left.
    rows: Rows | None = None

    @classmethod
    def of(cls, source: Source) -> "Table":
        """All of a source."""
        stored = {
            name: Stored(cells, source.value_labels.get(name, {}), source.labels.get(name))
            for name, cells in source.columns.items()
        }
        return cls(source, {name: Column(each) for name, each in stored.items()}, tuple(source.headers))

    @property
    def size(self) -> int:
        """The number of rows."""
        return self.base.size if self.rows is None else len(self.rows.positions)

    def only(self, names: Iterable[str]) -> "Table":
        """With those of the columns that it has."""
        return replace(
            self, columns={name: self.columns[name] for name in sorted(names) if name in self.columns}
        )

    def adding(self, columns: dict[str, Column]) -> "Table":
        """With further columns, which replace any of the same name."""
        headers = tuple(dict.fromkeys((*self.headers, *columns)))
        return replace(self, columns=self.columns | columns, headers=headers)

    def keeping(self, kept: Array, key: str) -> "Table":
        """With the rows at these positions. Columns from one table share their choice of rows."""
        chosen = {
            rows: Rows(kept if rows is None else rows.positions[kept], digest_of(rows and rows.key, key))
            for rows in {self.rows, *(column.rows for column in self.columns.values())}
        }
        columns = {name: Column(column.stored, chosen[column.rows]) for name, column in self.columns.items()}
        return replace(self, columns=columns, rows=chosen[self.rows])

    def digests(self) -> dict[str, str]:
        """Each column's."""
        return {name: column.digest for name, column in self.columns.items()}

    def source(self, *, with_spare: bool = False) -> Source:
        """The cells, as a reader would give them. The spare columns help validation to notice copied rows."""
        origin = np.arange(self.size) if self.rows is None else self.rows.positions
        lines = None if self.base.lines is None else self.base.lines[origin]
        labels = {name: c.stored.value_labels for name, c in self.columns.items() if c.stored.value_labels}
        columns = {name: column.cells() for name, column in self.columns.items()}
        unused = self.base.spare if with_spare else {}
        spare = {name: Column(Stored(cells), self.rows).cells() for name, cells in unused.items()}
        titles = {name: c.stored.label for name, c in self.columns.items() if c.stored.label}
        settled = frozenset(name for name, column in self.columns.items() if column.stored.settled)
        return PreparedSource(
            columns,
            self.headers,
            lines,
            self.base.delimiter,
            spare,
            labels,
            origin=origin,
            labels=titles,
            settled=settled,
        )
