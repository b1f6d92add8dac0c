"""Dates, typed or written, as days since 1970 began."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa

from riesz_pipeline.arrays import Array
from riesz_pipeline.cells.arrow_types import floats
from riesz_pipeline.cells.column_faults import ColumnFault, Remarks
from riesz_pipeline.cells.labels import Written
from riesz_pipeline.errors import listed
from riesz_pipeline.study.reading import Read

_DAY = 86_400
# Two digits stand for the hundred years from this one, unless the study or the column shows otherwise.
_EARLIEST_YEAR = 1950
# The days before each month of a leap year.
DAYS_BEFORE = (0, 31, 60, 91, 121, 152, 182, 213, 244, 274, 305, 335)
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
_ZONE = r" ?(?P<zone>z|utc|(?P<sign>[-+])(?P<zone_hours>\d\d):?(?P<zone_minutes>\d\d)?)"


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


def zone_of(cells: pa.Array) -> str | None:
    """A column of timestamps may have one."""
    return getattr(cells.type, "tz", None)


def typed_days(cells: pa.Array, zone: str | None = None) -> Array:
    """Arrow's dates or timestamps. Zoned ones are read on the clock of `zone`, or else their own."""
    if own := zone_of(cells):
        zoned = cells.cast(pa.timestamp(cells.type.unit, zone or own))
        cells = pa.array(pd.DatetimeIndex(zoned.to_pandas()).tz_localize(None))
    if pa.types.is_date(cells.type):
        cells = cells.cast(pa.timestamp("ms"))
    return floats(cells.cast(pa.int64())) / _TICKS_A_SECOND[cells.type.unit] / _DAY


def days_apart(first: Array, last: Array) -> Array:
    """Counts days to the millisecond, so that the same time of two days is a whole number apart."""
    return np.rint((last - first) * (1000 * _DAY)) / (1000 * _DAY)


def calendar_years(days: Array) -> Array:
    """Dates on a scale where the same day of two years is a whole number apart, so that ages are exact."""
    known = np.nan_to_num(np.floor(days)).astype(np.int64).astype("datetime64[D]")
    month = known.astype("datetime64[M]")
    year, month_of_year = np.divmod(month.astype(np.int64), 12)
    day_of_year = np.array(DAYS_BEFORE)[month_of_year] + (known - month).astype(np.int64)
    # Binary fractions cancel exactly, so a birthday never comes out a hair short.
    return np.where(np.isnan(days), np.nan, year + np.round(day_of_year / 366 * 2**20) / 2**20)


class WrittenDays(NamedTuple):
    """A column's days, and the offsets from UTC, in seconds, that its cells have."""

    days: Array
    offsets: set[int]


def written_days(name: str, cells: pa.Array, options: Read, remarks: Remarks) -> WrittenDays | None:
    """A column of text, or None unless every cell is a date."""
    written = Written(name, cells)
    readings = {}
    for order in [options.date_order] if options.date_order else list(_ORDERED_FORMS):
        dates = _parts(written.distinct, _ORDERED_FORMS[order])
        earliest = options.earliest_year or _earliest_year(dates)
        with suppress(ValueError):
            if dates:
                readings[tuple(_seconds(date, earliest, options.time_zone) / _DAY for date in dates)] = dates
    if len(readings) > 1:
        text = (
            f"column '{name}' has dates that can be read in more than one order. "
            "Set read.date_order to dmy, mdy or ymd."
        )
        raise ColumnFault(name, "date order", text, listed(written.distinct, 3))
    if not readings:
        return None
    days, dates = readings.popitem()
    _mention_missing_days(name, dates, remarks)
    if options.earliest_year is None:
        _mention_century(name, dates, remarks)
    return WrittenDays(written.spread(days), {_offset(date) for date in dates if date["zone"]})


def _parts(written: list[str], ordered_form: re.Pattern[str]) -> list[dict[str, str]]:
    """Each date's year, month and so on, or nothing unless all are dates."""
    dates = []
    for text in written:
        matches = (form.fullmatch(text.lower()) for form in (*_CLEAR_FORMS, ordered_form))
        match = next(filter(None, matches), None)
        if match is None:
            return []
        dates.append(match.groupdict())
    return dates


def _year(written: str, earliest: int) -> int:
    return earliest + (int(written) - earliest) % 100 if len(written) == 2 else int(written)


def _short_years(dates: list[dict[str, str]]) -> list[int]:
    return sorted({_year(date["year"], _EARLIEST_YEAR) for date in dates if len(date["year"]) == 2})


def _earliest_year(dates: list[dict[str, str]]) -> int:
    """Years that run on from the 40s into the 50s, as births do, begin after the column's widest gap."""
    years = _short_years(dates)
    gaps = np.diff(years)
    if len(years) > 1 and years[0] + 100 - years[-1] < min(10, gaps.max()):
        return years[gaps.argmax() + 1] - 100
    return _EARLIEST_YEAR


def _mention_century(name: str, dates: list[dict[str, str]], remarks: Remarks) -> None:
    years, earliest = _short_years(dates), _earliest_year(dates)
    if years:
        remarks.add(
            f"Two-digit years in {{}} stand for {earliest} to {earliest + 99} (read.earliest_year).", name
        )
        if earliest != _EARLIEST_YEAR:
            remarks.warn("unclear_dates", "century", columns=name)
        elif years[-1] > datetime.now(UTC).year:
            remarks.warn("unclear_dates", "future", columns=name)


def _mention_missing_days(name: str, dates: list[dict[str, str]], remarks: Remarks) -> None:
    lacking = [not date.get("day") for date in dates]
    if all(lacking):
        remarks.add("Dates in {} have no day, and are read as the first of their month or quarter.", name)
    elif any(lacking):
        remarks.warn("unclear_dates", "no day", columns=name)


def _offset(parts: dict[str, str]) -> int:
    seconds = 3600 * int(parts["zone_hours"] or 0) + 60 * int(parts["zone_minutes"] or 0)
    return -seconds if parts["sign"] == "-" else seconds


def _seconds(parts: dict[str, str], earliest_year: int, zone: str | None) -> float:
    def number(part: str, default: int = 0) -> int:
        return int(parts.get(part) or default)

    year = _year(parts["year"], earliest_year)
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
    if zone and parts["zone"]:
        moment = (moment - timedelta(seconds=_offset(parts))).astimezone(ZoneInfo(zone)).replace(tzinfo=UTC)
    return moment.timestamp() + float(parts["second"] or 0)
