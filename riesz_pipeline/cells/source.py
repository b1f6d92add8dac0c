"""What every reader returns, and how a study's names find a file's headers."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib import import_module
from typing import Any

import numpy as np
import pyarrow as pa

from riesz_pipeline.arrays import Array
from riesz_pipeline.cells.column_faults import MAX_SEPARATE, quoted
from riesz_pipeline.cells.column_types import fold_label, shown_label, tidy_label
from riesz_pipeline.errors import Problem, Refusal, did_you_mean, listed
from riesz_pipeline.notes import guess
from riesz_pipeline.records import Labelled
from riesz_pipeline.study.reading import Read

# The columns that a study asks for. None asks for them all.
Names = Sequence[str] | None
_ID = re.compile(
    r"(?i:(.*[_ .])?id|id[_ .].*|(p|pat|u?subj|case)id|seqn|mrn"
    r"|(subject|patient|person|participant|record)[_ .]?(id|no|nr|number)?)|.*[a-z]I[dD]"
)
_MAX_SPARE_IDS = 3
_MAX_SPARE_LABELS = 10


@dataclass(frozen=True)
class Source:
    """Columns as they were stored, under the study's names."""

    columns: dict[str, pa.ChunkedArray]
    headers: Sequence[str]
    # Each row's number in a text file or spreadsheet, where titles and the header count too.
    lines: Array | None = None
    delimiter: str | None = None
    # A few unused columns, by header, that may show a row to be a total or a copy.
    spare: dict[str, pa.ChunkedArray] = field(default_factory=dict)
    value_labels: dict[str, dict[float, str]] = field(default_factory=dict)
    # What its store calls this state of it, such as a Delta table's version.
    version: str | None = None
    # After `prepare`, each row's position in the table that was read. Its footer is gone by then.
    origin: Array | None = None
    # The labels and units that the file has for its columns.
    labels: dict[str, Labelled] = field(default_factory=dict)
    # The columns that `prepare` derived, or read by another table's rules. Their gaps are all null.
    settled: frozenset[str] = frozenset()
    # The numbers that Stata, SAS or SPSS stored, for each column that its display format makes dates.
    date_numbers: dict[str, pa.ChunkedArray] = field(default_factory=dict)

    @property
    def size(self) -> int:
        """The number of rows."""
        return max(map(len, self.columns.values()), default=0)

    def head(self, size: int) -> "Source":
        """The source with only its first rows."""
        return replace(
            self,
            columns={name: cells[:size] for name, cells in self.columns.items()},
            spare={name: cells[:size] for name, cells in self.spare.items()},
            date_numbers={name: cells[:size] for name, cells in self.date_numbers.items()},
            lines=None if self.lines is None else self.lines[:size],
        )


def described(label: str | None, unit: str | None = None) -> Labelled:
    """A column's label and unit as a file has them, tidied and cut to the length that a study's may have."""
    return Labelled(label=shown_label(label or "")[:500] or None, unit=shown_label(unit or "")[:500] or None)


def looks_like_id(header: str) -> bool:
    """Whether a header is one that people give to an id."""
    return bool(_ID.fullmatch(header.strip()))


class Selection:
    """The positions of the columns to load. `labels` are those that may hold a word such as Total."""

    def __init__(
        self, headers: Sequence[str], wanted: Names, options: Read, *, labels: Iterable[int] = ()
    ) -> None:
        self.headers = headers
        self.used = find_columns(headers, wanted, options)
        taken = set(self.used.values())
        ids = [i for i, header in enumerate(headers) if i not in taken and looks_like_id(header)]
        unused_labels = [i for i in labels if i not in taken]
        self.spare = ids[:_MAX_SPARE_IDS] + unused_labels[:_MAX_SPARE_LABELS]
        self.positions = sorted({*taken, *self.spare})

    def source(self, column: Callable[[int], pa.ChunkedArray]) -> Source:
        """The source, given how to get the column at a position."""
        columns = {name: column(i) for name, i in self.used.items()}
        spare = {self.headers[i]: column(i) for i in self.spare}
        return Source(columns, self.headers, spare=spare)


def optional_module(module: str, *, extra: str, package: str) -> Any:
    """Imports a reader's library, or refuses with the way to install it."""
    try:
        return import_module(module)
    except ImportError:
        raise Refusal(f"reading this data needs the `{extra}` extra: pip install {package}") from None


def fold_header(header: str, options: Read) -> str:
    """The form in which a header equals the study's name for it."""
    return tidy_label(header) if options.match_case else fold_label(header)


def find_columns(headers: Sequence[str], wanted: Names, options: Read) -> dict[str, int]:
    """Each wanted name's position. A name that is absent is left out, for validation to report."""
    stripped = [header.strip() for header in headers]
    if wanted is None:
        counts = Counter(stripped)
        return {header: i for i, header in enumerate(stripped) if header and counts[header] == 1}
    alike: dict[str, list[int]] = {}
    for position, header in enumerate(headers):
        alike.setdefault(fold_header(header, options), []).append(position)
    names = set(wanted)
    found = {}
    respelt = []
    for name in wanted:
        near = alike.get(fold_header(name, options), [])
        exact = [i for i in near if stripped[i] == name]
        # A header that the study names exactly is taken: `a` is not a second spelling of `A`.
        matches = exact or [i for i in near if stripped[i] not in names]
        if len(matches) > 1:
            raise Refusal(f"the data has {len(matches)} columns called '{name}'. Rename all but one.")
        if matches:
            found[name] = matches[0]
        if matches and not exact:
            respelt.append(f"'{headers[matches[0]]}' is read as '{name}'")
    if respelt:
        guess(f"The header {listed(respelt, 5)} (read.match_case).")
    return found


def absent(keys: Mapping[str, str], headers: Sequence[str]) -> list[Problem]:
    """The problems of columns that the data lacks. `keys` gives the key that names each."""
    # If the file has no header, these are a row's cells.
    cells = listed(headers[:21], 20)
    if len(keys) > MAX_SEPARATE:
        named_by = listed(dict.fromkeys(keys.values()))
        return [Problem(f"{named_by}: the data has no columns {quoted(list(keys))}.", cells)]
    problems = []
    for name, key in keys.items():
        hint = did_you_mean(name, headers)
        problems.append(Problem(f"{key}: the data has no column '{name}'.{hint}", "" if hint else cells))
    return problems


def best_table(tables: Mapping[str, Iterable[str]], wanted: Names, options: Read, *, noun: str) -> str:
    """Among a file's sheets or data frames, the one whose headers name most of the study's columns."""
    if options.sheet is not None:
        if options.sheet not in tables:
            raise Refusal(f"read.sheet: there is no {noun} '{options.sheet}', only {listed(tables)}.")
        return options.sheet
    names = set(map(fold_label, wanted or ()))
    named = {table: len(names.intersection(map(fold_label, headers))) for table, headers in tables.items()}
    most = max(named.values())
    best = [table for table in tables if named[table] == most]
    if len(best) > 1 and wanted:
        raise Refusal(f"the {noun}s {listed(best)} fit the study equally well. Choose one with read.sheet.")
    if len(tables) > 1:
        guess(f"The data is in the {noun} '{best[0]}' (read.sheet).")
    return best[0]


@dataclass(frozen=True)
class Places:
    """Names rows in messages: by position in the input, and by line where the file has lines."""

    lines: Array | None = None
    positions: Array | None = None
    # The cells of the columns that say whose each input row is.
    ids: Mapping[str, pa.Array] = field(default_factory=dict)
    # As in `Source`.
    origin: Array | None = None

    def take(self, rows: Array) -> "Places":
        """The places of some input rows, which are then counted from the first."""
        ids = {name: cells.take(rows) for name, cells in self.ids.items()}
        lines, origin = (None if numbers is None else numbers[rows] for numbers in (self.lines, self.origin))
        return Places(lines, ids=ids, origin=origin)

    def of(self, faulty: Array) -> str:
        """How many rows are faulty, and the first few."""
        rows = np.flatnonzero(faulty)
        first = rows[:6] if self.positions is None else self.positions[rows[:6]]
        lines = "" if self.lines is None else f"; file line {listed(self.lines[first].tolist(), 5)}"
        first = first if self.origin is None else self.origin[first]
        return f"{len(rows):,} row{'s' * (len(rows) != 1)} (row {listed((first + 1).tolist(), 5)}{lines})"
