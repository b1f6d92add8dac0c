"""Tells dates and numbers with units from labels, such as age bands and stages, that also have digits."""

import re
from collections.abc import Sequence

from riesz_pipeline.cells.column_types import fold_label
from riesz_pipeline.cells.dates import looks_like_date

# Beyond this many distinct cells, anything that starts like a number is taken for one.
FEW = 10
_SAMPLE = 1000
_NUMBER = r"\d[\d.,' ]*"
_UNITS = re.compile(
    r"(%|‰|°[cf]?|[$€£¥₹]|usd|eur|gbp|chf|[kmμun]?g|mcg|lbs?|oz|[kcmμn]?m|in|ft|[mdμ]?l|cc|mmhg|[mμun]?mol"
    r"|iu|units?|bpm|kcal|gy|m?s|secs?|seconds?|mins?|minutes?|h|hrs?|hours?|days?|wks?|weeks?|mos?|months?"
    r"|y|yrs?|years?( old)?)\.?(/.+)?"
)
_QUANTITY = re.compile(
    rf"[-+−(~]?(?P<currency>[$€£¥₹]|usd|eur|gbp|chf)? ?-?\.?{_NUMBER}"
    r"(?P<unit>[^\d\s.,()+:=–-][^,]{0,15}?)?\)?"
)
_BAND = re.compile(
    rf"[$€£]?{_NUMBER}\D{{0,3}}(-|–|to) ?<?[$€£]?{_NUMBER}\D*|[<>≤≥]=? ?[$€£]?{_NUMBER}\D*|{_NUMBER}\+\D*"
    r"|[(\[].+, ?.+[)\]]"
)
_STARTS_LIKE_A_NUMBER = re.compile(r"[(<>$€£¥+\- ]*\d[\d.,:/\-t ]*[%)$€£a-z/]{0,6}")


def disguise(distinct: Sequence[str]) -> str | None:
    """What a column of text holds if it is not labels: "dates" or "numbers with units"."""
    texts = [fold_label(text) for text in distinct[:_SAMPLE] if len(text) < 60]
    most = 0.75 * min(len(distinct), _SAMPLE)
    if sum(map(looks_like_date, texts)) >= most:
        return "dates"
    if _count_with_units(texts) >= most:
        return "numbers with units"
    # A few dozen bands are a grouping. Hundreds of cells such as 120-80 are measurements.
    if len(distinct) <= 50 and sum(bool(_BAND.fullmatch(text)) for text in texts) >= most:
        return None
    numeric = sum(bool(_STARTS_LIKE_A_NUMBER.fullmatch(text)) for text in texts)
    if len(distinct) > FEW and numeric > 0.9 * min(len(distinct), _SAMPLE):
        return "dates, or numbers with units"
    return None


def _count_with_units(texts: list[str]) -> int:
    matches = list(filter(None, map(_QUANTITY.fullmatch, texts)))
    units = [match["unit"] for match in matches if match["unit"]]
    known = sum(bool(match["currency"] or _UNITS.fullmatch(match["unit"] or "")) for match in matches)
    # An unknown word is a unit if every number has it, unlike the letters of stages 1a, 2a and 2b.
    stems = {unit.removesuffix("s") for unit in units}
    if len(stems) == 1 and len(units) > 2 and len(units[0]) > 1 and stems != {"th"}:
        known = len(units)
    bare = sum(not match["unit"] and not match["currency"] for match in matches)
    return known + bare if known else 0
