"""Long data, with one row for each person and period, to one row a person."""

import numpy as np

from riesz_pipeline.arrays import Array
from riesz_pipeline.cells.column_types import Kind
from riesz_pipeline.cells.source import Places
from riesz_pipeline.cohort.layout import layout
from riesz_pipeline.cohort.panel import Panel
from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.errors import Refusal, listed
from riesz_pipeline.notes import guess
from riesz_pipeline.study.inputs import Long
from riesz_pipeline.study.model import Study
from riesz_pipeline.study.timeline import MAX_PERIODS, LongLayout, long_columns, repeated_columns

# A period with rows for less than this share of the people around it is a slip, not a visit.
_STRAY = 0.1


def widen(study: Study, data: Dataset, places: Places) -> tuple[Dataset, LongLayout, Array]:
    """The people in the order of their ids, their periods, and each one's first row in the long data."""
    long = study.long
    assert long is not None
    for name in (long.id, long.period):
        if data.has_gaps(name):
            raise Refusal(f"long: column '{name}' is empty in {places.of(np.isnan(data[name]))}.")
    count, period = _periods(data, long)
    _, first_rows, person = np.unique(data[long.id], return_index=True, return_inverse=True)
    cell = person * count + period
    twice = np.bincount(cell)[cell] > 1
    if twice.any():
        raise Refusal(f"long: the same '{long.id}' and '{long.period}' stand in {places.of(twice)}.")
    _refuse_stray_periods(long, period, places)

    rows = np.full((count, len(first_rows)), -1)
    rows[period, person] = np.arange(data.size)
    wide = Panel(rows, person, np.arange(len(first_rows))).widened(
        data, repeated_columns(study.columns), skipped=(long.id, long.period), places=places
    )
    wide.columns[long.id] = data[long.id][first_rows]
    if data.kind(long.id) != Kind():
        wide.kinds[long.id] = data.kind(long.id)
    return wide, layout(long, long_columns(study.columns), wide, count), first_rows


def _periods(data: Dataset, long: Long) -> tuple[int, Array]:
    """The number of periods, and each row's, counted from 0."""
    kind = data.kind(long.period)
    if kind.labels:
        raise Refusal(
            f"long.period: column '{long.period}' holds labels, whose order is unknown. Number the periods."
        )
    times, period = np.unique(data[long.period], return_inverse=True)
    if len(times) > MAX_PERIODS:
        raise Refusal(
            f"long.period: {len(times):,} periods are more than the limit of {MAX_PERIODS}. If people are "
            "seen at different times, number each person's visits."
        )
    if times.tolist() != list(range(1, len(times) + 1)):
        values = listed(map(kind.level, times.tolist()))
        guess(f"Periods 1 to {len(times)} are the values {values} of '{long.period}'.")
    return len(times), period


def _refuse_stray_periods(long: Long, period: Array, places: Places) -> None:
    """One odd value would otherwise add a period that nearly everyone misses, or move the final outcome."""
    people = np.bincount(period)
    most_later = np.maximum.accumulate(people[::-1])[::-1]
    stray = people < _STRAY * most_later
    if long.outcome == "final" and len(people) > 1:
        stray[-1] = people[-1] < _STRAY * people[-2]
    if stray.any():
        raise Refusal(
            f"long.period: '{long.period}' has a value that hardly anyone has, in "
            f"{places.of(stray[period])}. Each value is a period for everyone. Correct or remove those rows, "
            "or number each person's visits."
        )
