"""For a first study file: which columns are covariates, and which of those are codes."""

from collections.abc import Collection, Iterable

import numpy as np

from riesz_pipeline.arrays import Array
from riesz_pipeline.cells.source import looks_like_id
from riesz_pipeline.cohort.table import most_levels
from riesz_pipeline.dataset.dataset import Dataset, distinct
from riesz_pipeline.dataset.determination import cut_from, determining
from riesz_pipeline.starter import headers

# A code that fewer rows than this share, on average, is more likely a measurement in a small study.
_ROWS_A_LEVEL = 5
_SAMPLE = 2048


def is_id(name: str) -> bool:
    """Whether the name is an id's, but not a site's, which has few enough to adjust for."""
    return bool(looks_like_id(name) or headers.PERSON.fullmatch(name)) and not headers.CODES.fullmatch(name)


def why_no_covariate(data: Dataset, name: str) -> str:
    """What the column's own name and cells say against it, or nothing."""
    kind, known = data.kind(name), data[name][~np.isnan(data[name])]
    if not len(known):
        return "is empty"
    if known.min() == known.max():
        return "has one value, and gaps" if data.has_gaps(name) else "is constant"
    is_whole = bool((known == known.round()).all())
    if (
        kind.dates
        or (headers.DATE.search(name) and data.levels(name) is None)
        or (is_whole and _are_compact_dates(known))
    ):
        return "is a date"
    # Whole numbers that never repeat, though they are packed so closely that a measurement would.
    is_serial = (
        is_whole
        and len(known) > 20
        and np.ptp(known) < 3 * len(known)
        and len(np.unique(known)) == len(known)
    )
    return "looks like an id" * (is_id(name) or is_serial or len(kind.labels) > most_levels(data.size))


def _are_compact_dates(values: Array) -> bool:
    """Whether the numbers are all dates such as 20240131."""
    year, month, day = values // 10_000, values // 100 % 100, values % 100
    return bool(
        ((year >= 1900) & (year <= 2100) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)).all()
    )


def why_by_name(name: str, *, is_adam: bool) -> str:
    """What the column is in a trial's or a survey's file, if that is no covariate."""
    if headers.REPLICATE_WEIGHT.fullmatch(name):
        return "is one of a survey's replicate weights"
    if is_adam and headers.POPULATION_FLAG.fullmatch(name):
        return "flags an analysis population. To analyse only that, add a `keep` under `prepare`"
    if is_adam and headers.ADAM_ARM.fullmatch(name):
        return "is another form of the treatment"
    return "is recorded after treatment" * bool(is_adam and headers.ADAM_RESULT.fullmatch(name))


def are_codes(data: Dataset, name: str, units: int) -> bool:
    """Whether numbers should be fitted as levels: a few whole ones that are no amount, or a site's."""
    if data.kind(name).categorical or data.kind(name).labels:
        return False
    is_named_so = headers.CODES.fullmatch(name)
    levels = (distinct(data[name], most_levels(units)) if is_named_so else data.levels(name)) or ()
    if len(levels) <= 2 or not all(level.is_integer() for level in levels):
        return False
    return bool(is_named_so or (not headers.AMOUNT.search(name) and units >= _ROWS_A_LEVEL * len(levels)))


def _pattern(values: Array) -> Array:
    """Each row's first row with the same value, which is the same under any recoding."""
    _, first, level = np.unique(values, return_index=True, return_inverse=True)
    return first[level]


def recodings(data: Dataset, names: Iterable[str]) -> dict[str, str]:
    """Each column of a few levels that is an earlier one in other codes, with that one's name."""
    earlier: dict[bytes, str] = {}
    found = {}
    for name in names:
        if 1 < len(data.levels(name) or ()) <= data.size / _ROWS_A_LEVEL:
            other = earlier.setdefault(_pattern(data[name][:_SAMPLE]).tobytes(), name)
            if other != name and np.array_equal(_pattern(data[name]), _pattern(data[other])):
                found[name] = other
    return found


def giving_away(data: Dataset, outcome: Array, covariates: Collection[str]) -> list[str]:
    """Covariates to leave out, so that the rest don't determine the outcome. Of several, the file's last."""
    kept = list(covariates)
    while found := determining(data, outcome, kept) or list(filter(None, [cut_from(data, outcome, kept)])):
        kept.remove(found[-1])
    return [name for name in covariates if name not in kept]
