"""A time and a status, checked and turned into the columns that hazards are fitted on."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from riesz_pipeline.arrays import Array
from riesz_pipeline.cells.precision import tied_if_close
from riesz_pipeline.cells.source import Places
from riesz_pipeline.cohort.contract import cells_of
from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.dataset.time_axis import CAUSE, CENSORED, COMPETING, ENTRY, EVENT, TIME
from riesz_pipeline.errors import Problem, Refusal, listed
from riesz_pipeline.notes import guess, warn
from riesz_pipeline.study.fields import Level
from riesz_pipeline.study.follow_up import FollowUp

# The work grows with units times distinct times. Past both of these, neighbouring times are tied.
MAX_CELLS, ALWAYS_EXACT = 500_000_000, 4000
# A default grid ends where a tenth of the thinnest arm is still followed.
_LAST_QUANTILE, _MOST_POINTS = 0.9, 10


class Followed(NamedTuple):
    """The data with its derived columns, and the horizons."""

    data: Dataset
    times: tuple[float, ...]


def with_follow_up(spec: FollowUp, data: Dataset, arms: tuple[str, ...], places: Places) -> Followed:
    """`arms` are the treatments and subgroups, whose every combination a default grid must suit.

    A unit that lacks its time or status gets a gap in the outcome, which the `missing` choices then settle.
    """
    data = _without_rounding_error(spec, data, spec.times or ())
    problems = list(time_problems(spec, data, places))
    if problems:
        raise Refusal(*problems)
    cause = causes(spec, data, places)
    complete = ~np.any([np.isnan(data[name]) for name in spec.columns().values()], axis=0)
    if not complete.any():
        raise Refusal(f"follow_up: no row has all of {listed(spec.columns().values())}.")
    time = np.where(complete, data[spec.time], np.nan)
    times = spec.times or _default_times(time, data[spec.entry] if spec.entry else None, data, arms)
    if not spec.times:
        data = _without_rounding_error(spec, data, times)
        time = np.where(complete, data[spec.time], np.nan)
    columns = {TIME: _tied_if_too_many(time, times), CAUSE: np.where(complete, cause, np.nan)}
    columns[spec.outcome] = np.where(complete, (cause == EVENT) & (time <= times[-1]), np.nan)
    if spec.entry and (data[spec.entry] > 0).any():
        columns[ENTRY] = data[spec.entry]
    return Followed(Dataset(data.columns | columns, data.kinds, data.size), times)


def _without_rounding_error(spec: FollowUp, data: Dataset, horizons: tuple[float, ...]) -> Dataset:
    """An event at 47.4 − 47.1 is an event by 0.3, and is tied with the others at 0.3."""
    names = [name for name in (spec.time, spec.entry) if name]
    tied = tied_if_close(np.stack([data[name] for name in names]), (0, *horizons))
    return Dataset(data.columns | dict(zip(names, tied, strict=True)), data.kinds, data.size)


def never_at_risk(spec: FollowUp, data: Dataset, places: Places) -> Array:
    """Marks those who leave as they enter. A late entrant is in the sample given that time > entry."""
    if ENTRY not in data.columns:
        return np.zeros(data.size, bool)
    instant = (data[ENTRY] == data[spec.time]) & (data[ENTRY] > 0)
    if instant.any():
        warn("no_time_at_risk", entry=spec.entry, time=spec.time, rows=places.of(instant))
    return instant


def time_problems(spec: FollowUp, data: Dataset, places: Places) -> Iterator[Problem]:
    """Times that are labels, negative, or in the wrong order."""
    names = [name for name in (spec.time, spec.entry, spec.start) if name]
    for name in names:
        if data.kind(name).labels:
            yield Problem(f"follow_up: column '{name}' must hold numbers, and holds labels.")
            return
        negative = data[name] < 0
        if negative.any():
            text = f"follow_up: '{name}' is negative in {places.of(negative)}."
            yield Problem(text, cells_of(data, name, negative))
    for beginning in names[1:]:
        early = data[spec.time] < data[beginning]
        if early.any():
            yield Problem(f"follow_up: the exit '{spec.time}' is before '{beginning}' in {places.of(early)}.")


def causes(spec: FollowUp, data: Dataset, places: Places) -> Array:
    """Each row's cause. A misspelt status would silently become a competing event, so each is checked."""
    status, known = data[spec.status], ~np.isnan(data[spec.status])
    event = having(data, spec.status, (spec.event,))
    censored = having(data, spec.status, spec.censored)
    others = known & ~event & ~censored
    if not event.any():
        text = f"follow_up.event: no row has the status '{spec.event}' in '{spec.status}'."
        raise Refusal(Problem(text, cells_of(data, spec.status, known)))
    competing = others if spec.competing is None else having(data, spec.status, spec.competing)
    if (event & censored).any() or (competing & ~others).any():
        raise Refusal("follow_up: a status is listed under more than one of event, censored and competing.")
    if (others & ~competing).any():
        text = (
            f"follow_up: '{spec.status}' is not declared as event, censored or competing in "
            f"{places.of(others & ~competing)}."
        )
        raise Refusal(Problem(text, cells_of(data, spec.status, others & ~competing)))
    if others.any() and spec.competing is None:
        _check_undeclared(spec, data, others, anyone_censored=bool(censored.any()))
    return np.select([event, censored, others], [EVENT, CENSORED, COMPETING], status)


def _check_undeclared(spec: FollowUp, data: Dataset, others: Array, *, anyone_censored: bool) -> None:
    kind = data.kind(spec.status)
    # A number that nobody has may just not have occurred, beside others that did. A label is misspelt.
    absent = [level for level in spec.censored if not having(data, spec.status, (level,)).any()]
    if absent and (kind.text or not anyone_censored):
        text = (
            f"follow_up.censored: no row has the status '{absent[0]}' in '{spec.status}', and other statuses "
            "would count as competing events. Correct it, or list those under follow_up.competing."
        )
        raise Refusal(Problem(text, cells_of(data, spec.status, others)))
    levels = map(kind.level, np.unique(data[spec.status][others]).tolist())
    guess(f"The status {listed(levels)} of '{spec.status}' is a competing event (follow_up.competing).")


def having(data: Dataset, name: str, levels: tuple[Level, ...]) -> Array:
    """The rows in which a column has one of the levels, as a study writes them."""
    codes = [data.kind(name).code(level) for level in levels]
    return np.isin(data[name], [code for code in codes if code is not None])


def _arm_rows(time: Array, data: Dataset, arms: tuple[str, ...]) -> list[Array]:
    """The rows with a time, in each combination of the discrete treatments and subgroups."""
    discrete = [data[name] for name in arms if name in data.columns and data.levels(name)]
    known = np.flatnonzero(~np.any([np.isnan(values) for values in (time, *discrete)], axis=0))
    if not len(known):
        raise Refusal("follow_up.times: no row is complete enough to choose the times from. List them.")
    groups = np.column_stack([np.zeros(data.size), *discrete])[known]
    group = np.unique(groups, axis=0, return_inverse=True)[1].ravel()
    return [known[group == g] for g in range(group.max() + 1)]


def reached_by_every_arm(time: Array, data: Dataset, arms: tuple[str, ...]) -> float:
    """The time at which a tenth of the thinnest arm is still followed."""
    last = min(
        np.quantile(time[rows], _LAST_QUANTILE, method="lower") for rows in _arm_rows(time, data, arms)
    )
    if not last > 0:
        raise Refusal("follow_up.times: an arm has hardly any follow-up, so list the times that you want.")
    return float(last)


def _round_step(span: float) -> float:
    magnitude = 10.0 ** np.floor(np.log10(span / _MOST_POINTS))
    return float(next(magnitude * m for m in (1, 2, 5, 10) if span / (magnitude * m) < _MOST_POINTS + 1))


def _default_times(
    time: Array, entry: Array | None, data: Dataset, arms: tuple[str, ...]
) -> tuple[float, ...]:
    """Up to ten multiples of a round step, which come after every arm has begun to enter."""
    last, first = reached_by_every_arm(time, data, arms), 0.0
    if entry is not None:
        rows_of = _arm_rows(np.where(time > entry, time, np.nan), data, arms)
        first = max(entry[rows].min() for rows in rows_of)
    if first >= last:
        raise Refusal("follow_up.times: one arm has nearly left before another enters. List the times.")
    step = _round_step(last if first < _round_step(last) else last - first)
    if (time == time.round()).all():
        step = max(step, 1)
    multiples = range(int(first / step + 1e-9) + 1, int(last / step + 1e-9) + 1)
    points = [float(f"{step * k:.12g}") for k in multiples[-_MOST_POINTS:]]
    times = tuple(int(point) if point.is_integer() else point for point in points)
    guess(f"The horizons are the times {listed(times, _MOST_POINTS)} (follow_up.times).")
    return times


def _tied_if_too_many(time: Array, horizons: tuple[float, ...]) -> Array:
    """Gives runs of neighbouring times their mean. No run crosses a horizon, and each has few units."""
    inside = time <= horizons[-1]
    values, position, counts = np.unique(time[inside], return_inverse=True, return_counts=True)
    most = max(ALWAYS_EXACT, MAX_CELLS // len(time))
    if len(values) <= most:
        return time
    by_share = np.cumsum(counts) * most // (counts.sum() + 1)
    run = np.unique(by_share + np.searchsorted(horizons, values), return_inverse=True)[1]
    # A time that is a horizon ends its run, and rounding must not put the run's mean past it.
    ends = values[np.flatnonzero(np.diff(run, append=run[-1] + 1))]
    means = np.minimum(np.bincount(run, values * counts) / np.bincount(run, counts), ends)
    guess(
        f"The {len(values):,} distinct times are more than the limit of {most:,} for this many units, so "
        f"neighbours are tied, about {counts.sum() / len(means):,.0f} units at a time."
    )
    tied = time.copy()
    tied[inside] = means[run[position]]
    return tied
