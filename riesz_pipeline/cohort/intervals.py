"""Start-stop rows, put in order and checked: each person's intervals must run from 0 without a break."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from riesz_pipeline.arrays import Array
from riesz_pipeline.cells.source import Places
from riesz_pipeline.cohort.contract import cells_of
from riesz_pipeline.cohort.follow_up import causes, time_problems
from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.dataset.time_axis import CENSORED
from riesz_pipeline.errors import Problem, Refusal
from riesz_pipeline.study.follow_up import FollowUp

# Times are compared to this many decimals of a period, so that 0.1 + 0.2 is the end of a period of 0.3.
_DECIMALS = 9


@dataclass(frozen=True)
class Intervals:
    """The rows by person and then by time. `start` and `stop` are counted in periods."""

    # Each interval's row in the data, and its person, counted from 0.
    rows: Array
    person: Array
    start: Array
    stop: Array
    cause: Array

    @property
    def is_first(self) -> Array:
        """Whether each interval is its person's first."""
        return np.diff(self.person, prepend=-1) > 0

    @property
    def is_last(self) -> Array:
        """Whether each interval is its person's last."""
        return np.roll(self.is_first, -1)

    def in_input(self, marked: Array) -> Array:
        """Marks on the intervals, as marks on the data's rows."""
        return marked[np.argsort(self.rows)]


def intervals(spec: FollowUp, data: Dataset, places: Places) -> Intervals:
    """The data's intervals, or a refusal that lists all that is wrong with them."""
    assert spec.id and spec.start and spec.width
    problems = list(time_problems(spec, data, places))
    for name in filter(data.has_gaps, (spec.id, spec.start, spec.time, spec.status)):
        text = f"follow_up: column '{name}' is empty in {places.of(np.isnan(data[name]))}."
        problems.append(Problem(f"{text} Every start-stop row needs it, whatever `missing` says."))
    if problems:
        raise Refusal(*problems)
    person = np.unique(data[spec.id], return_inverse=True)[1]
    start, stop = (np.round(data[name] / spec.width, _DECIMALS) for name in (spec.start, spec.time))
    cause = causes(spec, data, places)
    rows = np.lexsort((cause != CENSORED, stop, start, person))
    made = Intervals(rows, person[rows], start[rows], stop[rows], cause[rows])
    problems = list(_breaks(spec, made, data, places))
    if problems:
        raise Refusal(*problems)
    return made


def _breaks(spec: FollowUp, made: Intervals, data: Dataset, places: Places) -> Iterator[Problem]:
    assert spec.start
    later = ~made.is_first
    pause = made.start - np.roll(made.stop, 1)
    slack = 2 * 10.0**-_DECIMALS
    faults = {
        f"intervals overlap: '{spec.start}' is before the person's previous '{spec.time}' in {{}}.": (
            later & (pause < -slack)
        ),
        f"intervals leave a gap: '{spec.start}' is after the person's previous '{spec.time}' in {{}}. Fill "
        "the gap, or end the person's rows there.": later & (pause > slack),
        f"a person's first '{spec.start}' is after 0 in {{}}. Delayed entry is not estimated from start-stop "
        "rows. Count time from each person's entry, or give one row a person with follow_up.entry.": (
            made.is_first & (made.start > 0)
        ),
        "a person's rows go on after an event, in {}. Only the last row may have a status that is not "
        "under follow_up.censored. Keep the rows up to the first event.": (
            later & (np.roll(made.cause, 1) != CENSORED)
        ),
    }
    for text, faulty in faults.items():
        if faulty.any():
            rows = made.in_input(faulty)
            yield Problem(
                f"follow_up: {text.replace('{}', places.of(rows))}", cells_of(data, spec.start, rows)
            )
