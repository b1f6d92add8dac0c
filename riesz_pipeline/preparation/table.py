"""A table on its way through `prepare`. A step changes which rows are meant, and copies no cells."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pyarrow as pa

from riesz_pipeline import threads
from riesz_pipeline.arrays import Array
from riesz_pipeline.cells.arrow_types import is_number
from riesz_pipeline.cells.source import Source
from riesz_pipeline.records import Labelled
from riesz_pipeline.sources.digests import column_digest
from riesz_pipeline.values import digest_of

# The rows that a thread takes at a time.
_PART = 2**17


@dataclass(frozen=True, eq=False)
class Rows:
    """Positions in some stored columns, with −1 for none. `key` is that of the step that chose them."""

    positions: Array
    key: str

    @cached_property
    def indices(self) -> pa.Array:
        """The positions as Arrow takes them, with null for none."""
        unmatched = self.positions < 0
        return pa.array(self.positions, mask=unmatched if unmatched.any() else None)

    def of(self, cells: pa.ChunkedArray) -> pa.ChunkedArray:
        """A column's cells at these positions. Many plain numbers are taken on every thread."""
        if cells.null_count or not is_number(cells.type) or min(len(cells), len(self.positions)) < _PART:
            return cells.take(self.indices)
        values = cells.to_numpy()
        taken = np.empty(len(self.positions), values.dtype)
        parts = [slice(start, start + _PART) for start in range(0, len(taken), _PART)]
        threads.mapped(lambda part: values.take(self.positions[part], out=taken[part], mode="clip"), parts)
        buffers = [self.indices.buffers()[0], pa.py_buffer(taken)]
        return pa.chunked_array([pa.Array.from_buffers(cells.type, len(taken), buffers)])


@dataclass(frozen=True, eq=False)
class Stored:
    """A column as it was read or derived."""

    cells: pa.ChunkedArray
    value_labels: dict[float, str] = field(default_factory=dict)
    label: Labelled | None = None
    # Its gaps are all null, so the first table's missing codes don't apply to it.
    settled: bool = False
    # As in `Source`.
    date_numbers: pa.ChunkedArray | None = None

    @cached_property
    def digest(self) -> str:
        """A hash of the column's content."""
        numbers = [] if self.date_numbers is None else [column_digest(self.date_numbers)]
        return digest_of(column_digest(self.cells), self.value_labels, *["settled"] * self.settled, *numbers)


@dataclass(frozen=True, eq=False)
class ColumnView:
    """Some rows of a stored column, or with `rows` None all of them."""

    stored: Stored
    rows: Rows | None = None

    @property
    def digest(self) -> str:
        """Equal digests mean equal cells."""
        return digest_of(self.stored.digest, self.rows and self.rows.key)

    def cells(self) -> pa.ChunkedArray:
        """The column's cells. They are copied only if they are not all the stored ones."""
        return self.stored.cells if self.rows is None else self.rows.of(self.stored.cells)


@dataclass(frozen=True, eq=False)
class TableView:
    """`base` is the first table as it was read. It gives rows their numbers, and text its notation."""

    base: Source
    columns: dict[str, ColumnView]
    headers: tuple[str, ...]
    # Those of `base` that are left.
    rows: Rows | None = None

    @classmethod
    def of(cls, source: Source) -> "TableView":
        """The table with all of a source's rows and columns."""
        stored = {
            name: Stored(
                cells,
                source.value_labels.get(name, {}),
                source.labels.get(name),
                name in source.settled,
                source.date_numbers.get(name),
            )
            for name, cells in source.columns.items()
        }
        return cls(source, {name: ColumnView(each) for name, each in stored.items()}, tuple(source.headers))

    @property
    def size(self) -> int:
        """The number of rows."""
        return self.base.size if self.rows is None else len(self.rows.positions)

    def only(self, names: Iterable[str]) -> "TableView":
        """The table with only the named columns. A name that it lacks is passed over."""
        return replace(
            self, columns={name: self.columns[name] for name in sorted(names) if name in self.columns}
        )

    def adding(self, columns: dict[str, ColumnView], headers: Iterable[str] = ()) -> "TableView":
        """The table with further columns, which replace any of the same name, and further headers."""
        headers = tuple(dict.fromkeys((*self.headers, *columns, *headers)))
        return replace(self, columns=self.columns | columns, headers=headers)

    def keeping(self, kept: Array, key: str) -> "TableView":
        """The table of the rows at these positions. Columns from one table share their choice of rows."""
        chosen = {
            rows: Rows(kept if rows is None else rows.positions[kept], digest_of(rows and rows.key, key))
            for rows in {self.rows, *(column.rows for column in self.columns.values())}
        }
        columns = {
            name: ColumnView(column.stored, chosen[column.rows]) for name, column in self.columns.items()
        }
        return replace(self, columns=columns, rows=chosen[self.rows])

    def digests(self) -> dict[str, str]:
        """A hash of each column's cells, by name."""
        digests = threads.mapped(lambda column: column.digest, list(self.columns.values()))
        return dict(zip(self.columns, digests, strict=True))

    def source(self, *, to_validate: bool = False) -> Source:
        """The cells, as a reader would give them. Validation also gets origins and spare columns."""
        origin = None if self.rows is None else self.rows.positions
        stored = {name: column.stored for name, column in self.columns.items()}
        spare = self.base.spare if to_validate else {}
        return Source(
            {name: column.cells() for name, column in self.columns.items()},
            self.headers,
            lines=self.base.lines if self.base.lines is None or origin is None else self.base.lines[origin],
            delimiter=self.base.delimiter,
            spare={name: ColumnView(Stored(cells), self.rows).cells() for name, cells in spare.items()},
            value_labels={name: each.value_labels for name, each in stored.items() if each.value_labels},
            origin=np.arange(self.size) if origin is None and to_validate else origin,
            labels={name: each.label for name, each in stored.items() if each.label},
            settled=frozenset(name for name, each in stored.items() if each.settled),
            date_numbers={
                name: ColumnView(Stored(each.date_numbers), self.columns[name].rows).cells()
                for name, each in stored.items()
                if each.date_numbers is not None
            },
        )
