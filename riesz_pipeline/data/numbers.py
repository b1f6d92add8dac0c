"""Numbers written as text, with a decimal point or comma and any thousands separator."""

from collections.abc import Iterable

import pyarrow as pa
import pyarrow.compute as pc

from riesz_pipeline.errors import Problem, Refusal, listed
from riesz_pipeline.notes import note

_GAPS = " '’\u00a0\u202f\u2009"
_OTHER = {".": ",", ",": "."}


def _matches(cells: pa.Array, decimal: str) -> pa.Array:
    grouped = rf"[1-9]\d{{0,2}}(\{_OTHER[decimal]}\d{{3}})+|[1-9]\d{{0,2}}([{_GAPS}]\d{{3}})+"
    pattern = rf"^[-+−]?(({grouped}|\d+)(\{decimal}\d*)?|\{decimal}\d+)([eE][-+]?\d+)?$"
    return pc.match_substring_regex(cells, pattern)


def _evidence(cells: pa.Array) -> dict[str, int]:
    """How many cells can be read with only the one decimal mark."""
    point, comma = _matches(cells, "."), _matches(cells, ",")
    return {
        ".": pc.sum(pc.and_not(point, comma)).as_py() or 0,
        ",": pc.sum(pc.and_not(comma, point)).as_py() or 0,
    }


class Notation:
    """Decides each column's decimal mark: from the study, its own cells, or the other columns."""

    def __init__(self, texts: Iterable[pa.Array], decimal: str | None, delimiter: str | None) -> None:
        self.texts, self.decimal = list(texts), decimal
        # Without a comma anywhere, a point is a decimal point, unless semicolons hint at other habits.
        self.plain = decimal == "." or (
            decimal is None
            and delimiter != ";"
            and not any(pc.any(pc.match_substring(cells, ",")).as_py() for cells in self.texts)
        )
        self.delimiter = delimiter

    def parse(self, name: str, cells: pa.Array) -> pa.Array:
        """The cells as numbers, with null where one is not a number."""
        if self.plain:
            try:
                return pc.cast(cells, pa.float64())
            except pa.ArrowInvalid:
                pass
        decimal = self.decimal or self._guess(name, cells)
        numbers = pc.if_else(_matches(cells, decimal), cells, None)
        bare = pc.replace_substring_regex(numbers, rf"[\{_OTHER[decimal]}{_GAPS}+]", "")
        if self.decimal is None and decimal == "," and pc.any(pc.match_substring(bare, ",")).as_py():
            note("guess", "Numbers have a decimal comma (read.decimal).")
        if (
            self.decimal is None
            and pc.any(pc.match_substring_regex(numbers, rf"[\{_OTHER[decimal]}{_GAPS}]")).as_py()
        ):
            note("guess", f"Column '{name}' has thousands separators (read.decimal).")
        return pc.cast(pc.replace_substring(pc.replace_substring(bare, ",", "."), "−", "-"), pa.float64())

    def _guess(self, name: str, cells: pa.Array) -> str:
        own = _evidence(cells)
        if any(own.values()):
            return max(own, key=own.__getitem__)
        unclear = cells.filter(pc.and_(_matches(cells, "."), pc.match_substring_regex(cells, "[.,]")))
        if len(unclear) == 0:
            return "."
        seen = {mark for other in self.texts for mark, count in _evidence(other).items() if count}
        if len(seen) == 1:
            return seen.pop()
        if not seen and self.delimiter != ";" and not pc.any(pc.match_substring(unclear, ",")).as_py():
            return "."
        text = (
            f"column '{name}' has numbers whose mark may be decimal or thousands. "
            "Set read.decimal to '.' or ','."
        )
        raise Refusal(Problem(text, listed(unclear[:3].to_pylist())))
