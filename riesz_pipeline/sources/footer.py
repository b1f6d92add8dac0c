"""Finds the rows at the end of a table that sum it up, and are not units."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from riesz_pipeline.arrays import Array
from riesz_pipeline.cautions import CAUTIONS
from riesz_pipeline.cells.arrow_types import floats, is_number, is_text, plain
from riesz_pipeline.cells.numbers import with_mark
from riesz_pipeline.cells.source import Places, Source
from riesz_pipeline.errors import Problem, Refusal
from riesz_pipeline.notes import guess, warn

# How many of the last rows are looked at, and in how many of the study's columns they are added up.
LAST_ROWS = 12
_MAX_COLUMNS = 100
_TOTAL = r"(grand |sub-? ?)?totals?|sum|summe|gesamt|insgesamt|totaal|totale|totaux|suma|итого|合計|合计|总计"
_AVERAGE = r"mean|average|avg|overall|mittelwert|moyenne|promedio"
_SUMMARY = re.compile(rf"(?i)^\W*(({_TOTAL}|{_AVERAGE})(\W.{{0,25}})?|.{{1,25}} totals?)$")
# These are also names and answers, so they count only beside the words above.
_STATISTIC = re.compile(
    r"(?i)^(all|n|count|median|min(imum)?|max(imum)?|s\.?[de]\.?|std?\.? ?(dev\w*)?|\d\d%):?$"
)
_KEY = CAUTIONS["summary_rows"].remedy


def summary_positions(rows: Iterable[Sequence[object]]) -> list[int]:
    """The columns in which one of the rows has a word such as Total."""
    return sorted({i for cells in rows for i, cell in enumerate(cells) if _is_summary(cell)})


def _is_summary(cell: object) -> bool:
    return isinstance(cell, str) and bool(_SUMMARY.match(cell.strip()))


def _is_statistic(cell: object) -> bool:
    return _is_summary(cell) or (isinstance(cell, str) and bool(_STATISTIC.match(cell.strip())))


def _is_blank(cell: object) -> bool:
    return cell is None or cell != cell or (isinstance(cell, str) and not cell.strip())


def without_footer(source: Source, footer_rows: int | None) -> Source:
    """The source without its summary rows. They are refused where they may be units."""
    if footer_rows is not None:
        if footer_rows >= source.size:
            raise Refusal(f"read.footer_rows: the data has only {source.size:,} rows.")
        if footer_rows:
            guess(f"Rows left out at the end: {footer_rows:,} (read.footer_rows).")
        return source.head(source.size - footer_rows) if footer_rows else source
    if source.size < 4:
        return source
    _refuse_leading_total(source)
    end = _End(source)
    start = end.footer_start()
    if start is None:
        return source
    warn("summary_rows", "left out", rows=end.rows_from(start))
    return source.head(start)


def _refuse_leading_total(source: Source) -> None:
    rotated = {}
    for name, cells in islice(source.columns.items(), _MAX_COLUMNS):
        rotated[name] = pa.chunked_array([*cells[1:].chunks, *cells[:1].chunks], cells.type)
    if _End(replace(source, columns=rotated)).is_unlabelled_total(source.size - 1):
        raise Refusal(
            "the first row of the data is the sum of the others. "
            "Remove it, or set read.footer_rows to 0 if it is a unit."
        )


class _End:
    """The last rows of a source. Rows are numbered as in the whole of it."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.size = source.size
        self.first = max(self.size - LAST_ROWS, 2)
        whole = (cells for cells in source.columns.values() if not pa.types.is_nested(cells.type))
        self.used = list(islice(whole, _MAX_COLUMNS))

    def rows_from(self, start: int) -> str:
        return Places(self.source.lines).of(np.arange(self.size) >= start)

    def footer_start(self) -> int | None:
        doubtful = None
        for name, stored in (self.source.spare | self.source.columns).items():
            start = self._labelled_start(stored)
            if start is None:
                continue
            labels = pc.utf8_trim_whitespace(plain(stored))
            earlier = pc.match_substring_regex(labels[:start], _SUMMARY.pattern).fill_null(False)
            earlier_rows = np.flatnonzero(earlier.to_numpy(zero_copy_only=False))
            # The word may be a level, as in total hip replacement, and the rows that have it units.
            while len(earlier_rows) and start < self.size and self._has_unit_values(start):
                start += 1
            if start == self.size:
                continue
            if any(self._sums_up(0, start, row) for row in range(start, self.size)):
                return start
            if len(earlier_rows):
                self._refuse_subtotals(int(earlier_rows[-1]) + 1, start, labels)
            else:
                doubtful = doubtful or (name, labels, start)
        last = self.size - 1
        if self.is_unlabelled_total(last):
            return last
        if doubtful:
            self._question(*doubtful)
        return None

    def _labelled_start(self, stored: pa.ChunkedArray) -> int | None:
        """Where a closing run of labelled rows and footnotes begins, by the labels in one column."""
        if not is_text(getattr(stored.type, "value_type", stored.type)):
            return None
        cells = stored[self.first :].to_pylist()
        if not any(map(_is_summary, cells)):
            return None
        start = None
        for row in reversed(range(self.first, self.size)):
            if _is_statistic(cells[row - self.first]):
                start = row
            elif start is not None or self._filled_cells(row) > 1:
                break
        if start is None or not any(map(_is_summary, cells[start - self.first :])):
            return None
        # A last unit who is called Max, or who answered N, may stand just above the total.
        while not _is_summary(cells[start - self.first]) and self._has_unit_values(start):
            start += 1
        return start

    def _filled_cells(self, row: int) -> int:
        return sum(not _is_blank(cells[row].as_py()) for cells in self.used)

    @cached_property
    def _numeric(self) -> list[Array]:
        return [numbers for numbers in map(self._as_numbers, self.used) if np.isfinite(numbers).any()]

    def _as_numbers(self, stored: pa.ChunkedArray) -> Array:
        cells = plain(stored)
        if is_text(cells.type):
            trimmed = pc.utf8_trim_whitespace(cells)
            try:
                cells = trimmed.cast(pa.float64())
            except pa.ArrowInvalid:
                marks = ",." if self.source.delimiter == ";" else ".,"
                readings = [with_mark(trimmed, mark) for mark in marks]
                cells = min(readings, key=lambda reading: reading.null_count)
        if not is_number(cells.type):
            return np.full(len(cells), np.nan)
        numbers = floats(cells)
        # What is too large to add up is left for conversion to judge.
        return np.where(np.abs(numbers) < 1e200, numbers, np.nan)

    def _against(self, begin: int, end: int, row: int) -> Iterator[tuple[float, Array]]:
        """For each numeric column, the row's value and those that it may sum up."""
        for numbers in self._numeric:
            above = numbers[begin:end]
            above = above[~np.isnan(above)]
            if len(above) and not np.isnan(numbers[row]):
                yield float(numbers[row]), above

    def _has_unit_values(self, row: int) -> bool:
        """Whether the row could be a unit: in range, and whole wherever the rows above are."""
        for value, above in self._against(0, row, row):
            if value % 1 and not (above % 1).any():
                return False
            spread = np.ptp(above)
            if not above.min() - spread <= value <= above.max() + spread:
                return False
        return True

    def _sums_up(self, begin: int, end: int, row: int) -> bool:
        """Whether the row holds a sum, or mostly means, of the rows from `begin` to `end`."""
        means = []
        for value, above in self._against(begin, end, row):
            if _is_sum(value, above, terms=3) and not above.min() <= value <= above.max():
                return True
            if np.ptp(above):
                means.append(value % 1 != 0 and _rounds_to(value, above.mean()))
        return sum(means) >= max(2, len(means) / 2)

    def is_unlabelled_total(self, row: int) -> bool:
        if not any(self._stands_out(stored, row) for stored in self.used):
            return False
        pairs = [(value, above) for value, above in self._against(0, row, row) if value > above.max()]
        sums = sum(_is_sum(value, above, terms=5) for value, above in pairs)
        # One sum alone must be of so many terms that no unit could be that large.
        return sums > 1 or any(
            _is_sum(value, above, terms=20) and value > 5 * above.max() for value, above in pairs
        )

    def _stands_out(self, stored: pa.ChunkedArray, row: int) -> bool:
        """A cheap first look, at the first rows and the last, which spares reading most data twice."""
        first, last = stored[: min(row, 2500)], stored[max(row - 2500, 0) :]
        sample = pa.chunked_array([*first.chunks, *last.chunks], stored.type)
        numbers = self._as_numbers(sample)
        largest = np.fmax.reduce(numbers[:-1])
        return bool(numbers[-1] > 2 * largest > 0)

    def _refuse_subtotals(self, begin: int, start: int, labels: pa.Array) -> None:
        """A word that stands higher up too is a level, unless its rows add up those between them."""
        grand_total = self.size - 1
        doubled = any(
            _is_sum(2 * value, above, terms=5) for value, above in self._against(0, grand_total, grand_total)
        )
        if self._sums_up(begin, start, start) or (doubled and not self._has_unit_values(grand_total)):
            text = "the data has rows of subtotals among its units. Remove them, so that each row is a unit."
            raise Refusal(Problem(text, repr(labels[start].as_py())))

    def _question(self, name: str, labels: pa.Array, start: int) -> None:
        """The label says summary, and the numbers don't confirm it."""
        text = f"the data may end with a summary, going by column '{name}': {self.rows_from(start)}. {_KEY}"
        above = labels[:start]
        among_numbers = pc.all(pc.match_substring_regex(above, r"^\S*\d\S*$|^$")).as_py() is not False
        if among_numbers or self._filled_cells(start) < len(self.used) or not self._has_unit_values(start):
            raise Refusal(Problem(text, repr(labels[start].as_py())))
        warn("summary_rows", "kept", name=name, rows=self.rows_from(start))


def _rounds_to(shown: float, exact: float) -> bool:
    decimals = len(np.format_float_positional(shown, trim="-").partition(".")[2])
    return abs(shown - exact) <= 0.5 * 10.0**-decimals + 1e-6 * abs(exact)


def _is_sum(value: float, above: Array, *, terms: int) -> bool:
    return int(np.count_nonzero(above)) >= terms and _rounds_to(value, above.sum())
