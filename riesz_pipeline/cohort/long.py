"""Long data, with one row for each person and period, to one row a person."""

from typing import NamedTuple

import numpy as np

from riesz_pipeline.arrays import Array
from riesz_pipeline.cells.column_types import Kind
from riesz_pipeline.cells.source import Places
from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.errors import Problem, Refusal, listed
from riesz_pipeline.notes import guess
from riesz_pipeline.study.inputs import Long
from riesz_pipeline.study.timeline import MAX_PERIODS, wide_name

# A period with rows for less than this share of the people around it is a slip, not a visit.
_STRAY = 0.1


class Wide(NamedTuple):
    """Long data with one row a person, in the order of their ids."""

    data: Dataset
    periods: int
    # Each person's first row in the long data.
    first_rows: Array


def widen(data: Dataset, long: Long, repeated: tuple[str, ...], places: Places) -> Wide:
    """Each `repeated` column becomes one column a period. Any other must be constant within a person."""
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

    columns: dict[str, Array] = {}
    kinds: dict[str, Kind] = {}
    problems = []
    for name in data.columns:
        if name in (long.id, long.period) and name not in repeated:
            continue
        grid = np.full((count, len(first_rows)), np.nan)
        grid[period, person] = data[name]
        if name in repeated:
            spread = {wide_name(name, t): values for t, values in enumerate(grid, 1)}
        else:
            spread = {name: np.fmax.reduce(grid)}
            varies = (np.fmin.reduce(grid) < spread[name])[person]
            if varies.any():
                text = f"column '{name}' changes within a person in {places.of(varies)}."
                problems.append(Problem(f"{text} If it is a covariate, list it under columns.time_varying."))
        for clash in spread.keys() & columns.keys():
            problems.append(Problem(f"long: '{clash}' names both a column and a period of another."))
        columns |= spread
        kinds |= dict.fromkeys(spread, data.kind(name))
    if problems:
        raise Refusal(*problems)
    columns[long.id] = data[long.id][first_rows]
    if long.id in data.kinds and data.kind(long.id) != Kind():
        kinds[long.id] = data.kind(long.id)
    return Wide(Dataset(columns, kinds, len(first_rows)), count, first_rows)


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
