"""Changes of treatment inside a period of start-stop rows, as columns with one value a person.

The columns say when each change came, and what was in force then. Whether it leaves a policy is for
`estimands/adherence.py` to say.
"""

from typing import NamedTuple

import numpy as np

from riesz_pipeline.arrays import Array
from riesz_pipeline.cohort.intervals import Intervals
from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.dataset.time_axis import CENSORED
from riesz_pipeline.study.timeline import Names, midway_name, wide_name

# A person's rows are kept for this many changes in one period. The time of one more is.
MAX_CHANGES = 3
# Whoever saw this share of a period counts as followed through it.
HALF = 0.5


def change_time(period: int, number: int) -> str:
    """The column of the share of the period that had passed at a person's first, second or later change."""
    return f"@@change {number} in {period}"


def last_change_time(period: int) -> str:
    """The column for the time of a period's last change, which may be at its very end."""
    return f"@@last change in {period}"


def at_change(column: str, number: int) -> str:
    """The column of a period's covariate or treatment, as it stood at a change."""
    return f"@@{column} at change {number}"


def carried_into(period: int) -> str:
    """The column that marks those whose event came after a change inside the previous period."""
    return f"@@carried into {period}"


class ChangeColumns(NamedTuple):
    """The new columns, with the source column of each that holds a covariate or a treatment."""

    columns: dict[str, Array]
    sources: dict[str, str]
    # The covariates that change in a period's first half for someone whose treatment does not.
    midway: Names


def changes(
    spans: Intervals, data: Dataset, treatments: Names, covariates: Names, count: int
) -> ChangeColumns:
    """Empty if no treatment changes inside any of the first `count` periods."""
    # A row of no length is never in force, unless the event comes in it.
    in_force = (spans.stop > spans.start) | (spans.is_last & ((spans.cause != CENSORED) | (spans.stop == 0)))
    spans = Intervals(*(part[in_force] for part in vars(spans).values()))
    values = {name: _last_known(data[name][spans.rows], spans) for name in covariates + treatments}
    differs = (np.abs(values[name] - np.roll(values[name], 1)) > 0 for name in treatments)
    changed = (
        np.any([np.zeros(len(spans.rows), bool), *differs], axis=0) & ~spans.is_first & (spans.start > 0)
    )
    period = np.ceil(spans.start)
    inside = changed & ((spans.start < period) | (spans.stop == spans.start)) & (period <= count)
    made = ChangeColumns({}, {}, ())
    if not inside.any():
        return made
    for t in np.unique(period[inside]).astype(int).tolist():
        _add_period(made, spans, values, t, changed=changed & (period == t), inside=inside & (period == t))
        if t < count:
            _add_carried(made, spans, values, t, inside=inside & (period == t))
    midway = tuple(name for name in covariates if _add_midway(made, spans, name, values[name], count))
    return made._replace(midway=midway)


def _last_known(values: Array, spans: Intervals) -> Array:
    """Fills each gap from the person's row before, so that a gap neither makes a change nor hides one."""
    known = spans.is_first | ~np.isnan(values)
    return values[np.maximum.accumulate(np.where(known, np.arange(len(values)), 0))]


def _by_person(spans: Intervals, marked: Array, values: Array) -> Array:
    """Each person's value in their last marked row, or NaN."""
    rows = np.flatnonzero(marked)
    rows = rows[np.diff(spans.person[rows], append=-1) != 0]
    spread = np.full(spans.person[-1] + 1, np.nan)
    spread[spans.person[rows]] = values[rows]
    return spread


def _add_period(
    made: ChangeColumns, spans: Intervals, values: dict[str, Array], t: int, *, changed: Array, inside: Array
) -> None:
    elapsed, so_far = spans.start - (t - 1), np.cumsum(inside)
    numbers = inside * (so_far - (so_far - inside)[spans.is_first][spans.person])
    made.columns[last_change_time(t)] = _by_person(spans, changed, elapsed)
    for number in range(1, min(int(numbers.max()), MAX_CHANGES + 1) + 1):
        made.columns[change_time(t, number)] = _by_person(spans, numbers == number, elapsed)
        for name in values if number <= MAX_CHANGES else ():
            column = at_change(wide_name(name, t), number)
            made.columns[column] = _by_person(spans, numbers == number, values[name])
            made.sources[column] = name


def _add_carried(
    made: ChangeColumns, spans: Intervals, values: dict[str, Array], t: int, *, inside: Array
) -> None:
    """A change may count from the next period, with the event after it, which then needs values there."""
    changed = np.isin(spans.person, spans.person[inside])
    carried = changed & spans.is_last & (spans.cause != CENSORED) & (spans.stop <= t)
    if carried.any():
        made.columns[carried_into(t + 1)] = np.nan_to_num(_by_person(spans, carried, np.ones(len(carried))))
        for name in values:
            made.columns[wide_name(name, t + 1)] = _by_person(spans, carried, values[name])
            made.sources[wide_name(name, t + 1)] = name


def _add_midway(made: ChangeColumns, spans: Intervals, name: str, values: Array, count: int) -> bool:
    """Adds a covariate as it stood at each period's first change, or else just before its middle.

    A change of treatment often answers a new value of it. Only those who had such a value and stayed on their
    treatment can stand for the changers, so nothing is added if there are none.
    """
    columns, anyone_stays = {}, False
    for t in range(1, count + 1):
        first = made.columns.get(change_time(t, 1), np.full(spans.person[-1] + 1, np.nan))
        elapsed = spans.start - (t - 1)
        midway = _by_person(spans, (elapsed < HALF) & ~(elapsed > first[spans.person]), values)
        at_start = _by_person(spans, elapsed <= 0, values)
        anyone_stays |= bool(((np.abs(midway - at_start) > 0) & ~(first < HALF)).any())
        columns[midway_name(name, t)] = midway
    if anyone_stays:
        made.columns.update(columns)
        made.sources.update(dict.fromkeys(columns, name))
    return anyone_stays
