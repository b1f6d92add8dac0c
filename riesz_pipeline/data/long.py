"""Long data, with one row for each person and period, to one row a person."""

import numpy as np

from riesz_pipeline.arrays import Array
from riesz_pipeline.data.dataset import Dataset
from riesz_pipeline.data.kinds import Kind
from riesz_pipeline.data.source import Places
from riesz_pipeline.errors import Problem, Refusal, listed
from riesz_pipeline.notes import note
from riesz_pipeline.study.inputs import Long
from riesz_pipeline.study.timeline import MAX_PERIODS, wide_name


def is_treated_once(wide: Dataset, treatments: tuple[str, ...], periods: int) -> bool:
    """Whether nobody's treatment ever differs from their first, so that there is one decision to model."""
    later = (
        (wide[wide_name(name, 1)], wide[wide_name(name, t)])
        for name in treatments
        for t in range(2, periods + 1)
    )
    once = all(((now == first) | np.isnan(now)).all() for first, now in later)
    if once and treatments and periods > 1:
        note(
            "guess", f"Nobody's {listed(treatments)} ever changes, so it is one treatment, given at baseline."
        )
    return once


def widen(data: Dataset, long: Long, repeated: tuple[str, ...], places: Places) -> tuple[Dataset, int, Array]:
    """The wide data, its number of periods, and each person's first row. People keep their order."""
    for name in (long.id, long.period):
        if data.has_gaps(name):
            raise Refusal(f"long: column '{name}' is empty in {places.of(np.isnan(data[name]))}.")
    if data.kind(long.period).labels:
        raise Refusal(
            f"long.period: column '{long.period}' holds labels, whose order is unknown. Number the periods."
        )
    times, period = np.unique(data[long.period], return_inverse=True)
    if len(times) > MAX_PERIODS:
        raise Refusal(f"long.period: {len(times):,} periods are more than the limit of {MAX_PERIODS}.")
    if times.tolist() != list(range(1, len(times) + 1)):
        note(
            "guess", f"Periods 1 to {len(times)} are the values {listed(times.tolist())} of '{long.period}'."
        )
    _, first_rows, person = np.unique(data[long.id], return_index=True, return_inverse=True)
    cell = person * len(times) + period
    if (twice := np.bincount(cell)[cell] > 1).any():
        raise Refusal(f"long: the same '{long.id}' and '{long.period}' stand in {places.of(twice)}.")

    columns, kinds, problems = dict[str, Array](), dict[str, Kind](), []
    for name in (name for name in data.columns if name not in (long.id, long.period) or name in repeated):
        grid = np.full((len(times), len(first_rows)), np.nan)
        grid[period, person] = data[name]
        if name in repeated:
            spread = {wide_name(name, t): values for t, values in enumerate(grid, 1)}
        else:
            spread = {name: np.fmax.reduce(grid)}
            if (varies := (np.fmin.reduce(grid) < spread[name])[person]).any():
                problems.append(
                    Problem(
                        f"column '{name}' changes within a person in {places.of(varies)}. "
                        "List it under columns.time_varying."
                    )
                )
        problems += [
            Problem(f"long: '{clash}' names both a column and a period of another.")
            for clash in spread.keys() & columns
        ]
        columns |= spread
        kinds |= dict.fromkeys(spread, data.kind(name))
    if problems:
        raise Refusal(*problems)
    columns[long.id] = data[long.id][first_rows]
    return Dataset(columns, kinds, len(first_rows)), len(times), first_rows
