"""Dates, typed or written, as days since 1970 began."""

import re
from datetime import UTC, datetime

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from riesz_pipeline.arrays import Array
from riesz_pipeline.data.grouping import ColumnFault
from riesz_pipeline.data.storage import floats
from riesz_pipeline.errors import listed

_DAY = 86_400
# The days before each month of a leap year.
_DAYS_BEFORE = (0, 31, 60, 91, 121, 152, 182, 213, 244, 274, 305, 335)
_TICKS_A_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = (
    "jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|sep(?:t|tember)?"
    "|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?"
)
_YEAR = r"(?P<year>(?:18|19|20|21)\d\d)"
_ANY_YEAR = r"(?P<year>\d{4}|\d\d)"
_DAY_NUMBER = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_TIME = r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))? ?(?P<half>[ap]m)?"
_ZONE = r" ?(?:z|utc|(?P<sign>[-+])(?P<zone_hours>\d\d):?(?P<zone_minutes>\d\d)?)"


def _form(date: str) -> re.Pattern[str]:
    return re.compile(rf"{date}(?:(?:[t :]|, ){_TIME}(?:{_ZONE})?)?", re.ASCII)


_CLEAR_FORMS = (
    _form(r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)"),
    _form(rf"{_DAY_NUMBER}[-/. ]*(?P<month>{_MONTH})[-/., ]*{_ANY_YEAR}"),
    _form(rf"(?P<month>{_MONTH})[-/. ]+{_DAY_NUMBER}[-/, ]+{_ANY_YEAR}"),
    _form(rf"{_YEAR}[-/ ](?P<month>{_MONTH})(?:[-/ ]{_DAY_NUMBER})?"),
    _form(rf"(?P<month>{_MONTH})[-/., ]*{_YEAR}"),
    _form(rf"{_YEAR}[-/m](?P<month>0?[1-9]|1[0-2])"),
    _form(rf"(?P<month>0?[1-9]|1[0-2])[-/.]{_YEAR}"),
    _form(rf"{_YEAR}[- ]?q(?P<quarter>[1-4])"),
    _form(rf"q(?P<quarter>[1-4])[-/ ]{_YEAR}"),
)
_ORDERED_FORMS = {
    "dmy": _form(rf"(?P<day>\d\d?)[-/.](?P<month>\d\d?)[-/.]{_ANY_YEAR}"),
    "mdy": _form(rf"(?P<month>\d\d?)[-/.](?P<day>\d\d?)[-/.]{_ANY_YEAR}"),
    "ymd": _form(r"(?P<year>\d\d)[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)"),
}
# These can't be put in order, but are no more levels than the others are.
_PARTIAL_FORM = re.compile(rf"{_TIME}|(?:{_MONTH})[- ]\d\d?|\d\d?[- ](?:{_MONTH})")


def looks_like_date(text: str) -> bool:
    """Whether a cell is written as a date or a time of day."""
    forms = (*_CLEAR_FORMS, *_ORDERED_FORMS.values(), _PARTIAL_FORM)
    return any(form.fullmatch(text.lower()) for form in forms)


def typed_days(cells: pa.Array) -> Array:
    """A column of Arrow dates or timestamps. Those with a time zone are taken in UTC."""
    if pa.types.is_date(cells.type):
        cells = cells.cast(pa.timestamp("ms"))
    return floats(cells.cast(pa.int64())) / _TICKS_A_SECOND[cells.type.unit] / _DAY


def calendar_years(days: Array) -> Array:
    """Dates on a scale where the same day of two years is a whole number apart, so that ages are exact."""
    known = np.nan_to_num(np.floor(days)).astype(np.int64).astype("datetime64[D]")
    month = known.astype("datetime64[M]")
    year, month_of_year = np.divmod(month.astype(np.int64), 12)
    day_of_year = np.array(_DAYS_BEFORE)[month_of_year] + (known - month).astype(np.int64)
    # Binary fractions cancel exactly, so a birthday never comes out a hair short.
    return np.where(np.isnan(days), np.nan, year + np.round(day_of_year / 366 * 2**20) / 2**20)


def written_days(name: str, cells: pa.Array, order: str | None) -> Array | None:
    """A column of text, or None unless every cell is a date."""
    encoded = pc.dictionary_encode(cells)
    written = encoded.dictionary.to_pylist()
    readings = set()
    for candidate in [order] if order else _ORDERED_FORMS:
        days = _all_days(written, _ORDERED_FORMS[candidate])
        if days:
            readings.add(days)
    if len(readings) > 1:
        text = (
            f"column '{name}' has dates that can be read in more than one order. "
            "Set read.date_order to dmy, mdy or ymd."
        )
        raise ColumnFault(name, "date order", text, listed(written, 3))
    if not readings:
        return None
    positions = encoded.indices.fill_null(len(written)).to_numpy()
    return np.array([*readings.pop(), np.nan])[positions]


def _all_days(written: list[str], ordered_form: re.Pattern[str]) -> tuple[float, ...] | None:
    days = []
    for text in written:
        matches = (form.fullmatch(text.lower()) for form in (*_CLEAR_FORMS, ordered_form))
        match = next(filter(None, matches), None)
        if match is None:
            return None
        try:
            days.append(_seconds(match.groupdict()) / _DAY)
        except ValueError:
            return None
    return tuple(days)


def _seconds(parts: dict[str, str]) -> float:
    def number(part: str, default: int = 0) -> int:
        return int(parts.get(part) or default)

    year = number("year")
    if len(parts["year"]) == 2:
        # Two digits stand for 1950 to 2049.
        year += 2000 if year < 50 else 1900
    if "quarter" in parts:
        month = 3 * number("quarter") - 2
    elif parts["month"].isdigit():
        month = number("month")
    else:
        month = _MONTHS.index(parts["month"][:3]) + 1
    hour = number("hour")
    if parts["half"]:
        hour = hour % 12 + 12 * (parts["half"] == "pm")
    moment = datetime(year, month, number("day", 1), hour, number("minute"), tzinfo=UTC)
    offset = 3600 * number("zone_hours") + 60 * number("zone_minutes")
    return moment.timestamp() + float(parts["second"] or 0) + (offset if parts["sign"] == "-" else -offset)
