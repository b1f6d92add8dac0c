"""Numbers written as text, with a decimal point or comma and any thousands separator."""

from collections.abc import Iterable
from functools import cached_property

import pyarrow as pa
import pyarrow.compute as pc

from riesz_pipeline.cells.column_faults import ColumnFault, Remarks
from riesz_pipeline.errors import listed

_GAPS = " '’\u00a0\u202f\u2009"
_OTHER = {".": ",", ",": "."}


def _matches(cells: pa.Array, decimal: str) -> pa.Array:
    grouped = rf"[1-9]\d{{0,2}}(\{_OTHER[decimal]}\d{{3}})+|[1-9]\d{{0,2}}([{_GAPS}]\d{{3}})+"
    pattern = rf"^[-+−]?(({grouped}|\d+)(\{decimal}\d*)?|\{decimal}\d+)([eE][-+]?\d+)?$"
    return pc.match_substring_regex(cells, pattern)


def _has(cells: pa.Array, mark: str) -> bool:
    return bool(pc.any(pc.match_substring(cells, mark)).as_py())


def _evidence(cells: pa.Array) -> dict[str, int]:
    """How many cells can be read with only the one decimal mark."""
    point, comma = _matches(cells, "."), _matches(cells, ",")
    return {
        ".": pc.sum(pc.and_not(point, comma)).as_py() or 0,
        ",": pc.sum(pc.and_not(comma, point)).as_py() or 0,
    }


def with_mark(cells: pa.Array, decimal: str) -> pa.Array:
    """Text as numbers, given the decimal mark, with null where a cell is not a number."""
    numbers = pc.if_else(_matches(cells, decimal), cells, None)
    bare = pc.replace_substring_regex(numbers, rf"[\{_OTHER[decimal]}{_GAPS}+]", "")
    pointed = pc.replace_substring(bare, ",", ".")
    return pc.cast(pc.replace_substring(pointed, "−", "-"), pa.float64())


class Notation:
    """Decides each column's decimal mark: from the study, its own cells, or the `witnesses` columns."""

    def __init__(
        self, witnesses: Iterable[pa.Array], decimal: str | None, delimiter: str | None, remarks: Remarks
    ) -> None:
        self.witnesses = list(witnesses)
        self.decimal = decimal
        self.delimiter = delimiter
        self.remarks = remarks

    @cached_property
    def _point_is_decimal(self) -> bool:
        """Without a comma anywhere, a point is a decimal point, unless semicolons hint at other habits."""
        if self.decimal:
            return self.decimal == "."
        return self.delimiter != ";" and not any(_has(cells, ",") for cells in self.witnesses)

    @cached_property
    def _marks_seen(self) -> set[str]:
        """The marks of columns that are numbers throughout. Answers such as 1,3 and 1,2,4 are not."""
        seen = set()
        for cells in self.witnesses:
            for mark, count in _evidence(cells).items():
                if count and pc.all(_matches(cells, mark)).as_py():
                    seen.add(mark)
        return seen

    def parse(self, name: str, cells: pa.Array) -> pa.Array:
        """The cells as numbers, with null where one is not a number."""
        if self._point_is_decimal or not _has(cells, "."):
            try:
                return pc.cast(cells, pa.float64())
            except pa.ArrowInvalid:
                pass
        if self.decimal:
            return with_mark(cells, self.decimal)
        decimal = self._guess(name, cells)
        numbers = with_mark(cells, decimal)
        if numbers.null_count == cells.null_count:
            if decimal == "," and _has(cells, ","):
                self.remarks.add("Numbers in {} have a decimal comma (read.decimal).", name)
            if pc.any(pc.match_substring_regex(cells, rf"[\{_OTHER[decimal]}{_GAPS}]")).as_py():
                self.remarks.add("Numbers in {} have thousands separators (read.decimal).", name)
        return numbers

    def _guess(self, name: str, cells: pa.Array) -> str:
        own = _evidence(cells)
        if any(own.values()):
            return max(own, key=own.__getitem__)
        unclear = cells.filter(pc.and_(_matches(cells, "."), pc.match_substring_regex(cells, "[.,]")))
        if len(unclear) == 0:
            return "."
        seen = self._marks_seen
        if not seen and self.delimiter != ";" and not _has(unclear, ","):
            return "."
        # Where commas separate the cells, a "1,3" elsewhere is as likely a list of answers as a number.
        if seen == {"."} or (seen == {","} and self.delimiter != ","):
            return next(iter(seen))
        text = (
            f"column '{name}' has numbers whose mark may be decimal or thousands. "
            "Set read.decimal to '.' or ','."
        )
        raise ColumnFault(name, "decimal mark", text, listed(unclear[:3].to_pylist()))
