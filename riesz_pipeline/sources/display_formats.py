"""Stata, SAS and SPSS store a date as a number. Only its display format says that it is one."""

import re
from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from riesz_pipeline.arrays import Array
from riesz_pipeline.notes import guess, warn

_SAS = {
    "day": r"(DATE|DAY|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|YYMON|MONYY|YEAR|MONTH|MONNAME|QTRR?"
    r"|(WEEK|WORD)DAT[EX]|WEEKDAY|DOWNAME|(YY)?WEEK[UVW]|JULIAN|JULDAY|MINGUO|NENGO|(B|E|IS)8601DA"
    r"|NLDATE[A-Z]*|[A-Z]{3}DF(DD|DE|DN|DWN|MN|MY|WDX|WKX))[\d.]*",
    "second": r"(DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|(B|E|IS)8601(D[NTXZ]|LX)"
    r"|NLDATM[A-Z]*|[A-Z]{3}DFDT)[\d.]*",
    "seconds": r"(TIME|TIMEAMPM|TOD|HHMM|HOUR|MMSS|(B|E|IS)8601TM)[\d.]*",
}
# Each program's formats, under what the number is. Those that `_CLOCKS` lacks stay plain counts.
_FORMATS = {
    "stata": {
        "day": r"%-?t?d.*",
        "millisecond": r"%-?tc.*",
        "millisecond with leaps": r"%-?tC.*",
        "weeks since 1960": r"%-?tw.*",
        "months since 1960": r"%-?tm.*",
        "quarters since 1960": r"%-?tq.*",
        "half-years since 1960": r"%-?th.*",
        "business days": r"%-?tb.*",
    },
    "sas": _SAS,
    "xport": _SAS,
    "spss": {
        "Gregorian day": r"([AEJS]?DATE|MOYR|QYR|WKYR)[\d.]*",
        "Gregorian second": r"(DATETIME|YMDHMS)[\d.]*",
        "seconds": r"[DM]?TIME[\d.]*",
    },
}
# The moment that is 0, the microseconds that are 1, and whether only the day is meant.
_CLOCKS = {
    "day": ("1960-01-01", 86_400e6, True),
    "second": ("1960-01-01", 1e6, False),
    "millisecond": ("1960-01-01", 1e3, False),
    "millisecond with leaps": ("1960-01-01", 1e3, False),
    "Gregorian day": ("1582-10-14", 1e6, True),
    "Gregorian second": ("1582-10-14", 1e6, False),
}
# A leap second came just before January or July of these years.
_LEAPS = {
    "01": (1973, 1974, 1975, 1976, 1977, 1978, 1979, 1980, 1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017),
    "07": (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015),
}


def time_unit(program: str, shown: str | None) -> str | None:
    """What a number with this display format counts, if it is a time."""
    shown = shown or ""
    written = shown if program == "stata" else shown.upper()
    return next((unit for unit, form in _FORMATS[program].items() if re.fullmatch(form, written)), None)


def as_shown(numbers: Array, unit: str | None) -> pa.Array:
    """The dates or moments that the numbers stand for, or else the numbers."""
    if unit not in _CLOCKS:
        return pa.array(numbers)
    start, step, whole_days = _CLOCKS[unit]
    gaps = np.isnan(numbers)
    # Arrow's cast refuses a number that is too large to be a date, where NumPy's would wrap it.
    elapsed = pa.array(np.rint(np.nan_to_num(numbers) * step)).cast(pa.int64()).to_numpy()
    moments = np.datetime64(start, "us") + elapsed.astype("timedelta64[us]")
    if unit == "millisecond with leaps":
        moments = _without_leap_seconds(moments)
    return pa.array(moments.astype("datetime64[D]") if whole_days else moments, mask=gaps)


def _without_leap_seconds(moments: Array) -> Array:
    months = sorted(f"{year}-{month}" for month, years in _LEAPS.items() for year in years)
    second = np.timedelta64(1, "s")
    # On a clock that counts them, each leap second is later by all those before it.
    leaps = np.array(months, "datetime64[us]") + np.arange(len(months)) * second
    return moments - np.searchsorted(leaps, moments, side="right") * second


def mention_counts(units: Mapping[str, str]) -> None:
    """Says which of these columns are shown as times, but stay numbers."""
    for name, unit in units.items():
        if unit in _CLOCKS:
            continue
        guess(f"Column '{name}' is read as a number of {unit} (read.numbers).")
        others = [other for other in units if units[other] not in (unit, "seconds")]
        if others and unit != "seconds":
            warn("mixed_time_units", name=name, unit=unit, other=others[0])
