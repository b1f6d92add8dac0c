"""Start-stop rows cut into periods, with one row a person.

Period t is ((t − 1) · width, t · width]. Its covariates and treatment are those in force at its start.
`changes.py` records the treatment's changes inside it.

An event counts in its own period. Censoring is moved to the nearer end of its period, so on average the
censored count for the half that they saw, as in a life table. The hazard's bias is then of second order in
the width, where moving them all to one end leaves a bias of first order.
"""

from dataclasses import replace
from math import ceil
from typing import NamedTuple

import numpy as np

from riesz_pipeline.arrays import Array
from riesz_pipeline.cells.source import Places
from riesz_pipeline.cohort.changes import changes
from riesz_pipeline.cohort.follow_up import reached_by_every_arm
from riesz_pipeline.cohort.intervals import Intervals, intervals
from riesz_pipeline.cohort.layout import layout
from riesz_pipeline.cohort.panel import Panel, add_columns
from riesz_pipeline.cohort.period_order import check_cut
from riesz_pipeline.cohort.risk_sets import GONE_BY
from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.dataset.time_axis import CENSORED, COMPETING, EVENT
from riesz_pipeline.errors import Refusal, listed
from riesz_pipeline.notes import guess
from riesz_pipeline.study.follow_up import FollowUp
from riesz_pipeline.study.model import Study
from riesz_pipeline.study.timeline import (
    MAX_PERIODS,
    LongLayout,
    Names,
    indicator,
    long_columns,
    repeated_columns,
    wide_name,
)

# Each horizon is a chain of its own, so a default has few.
_MOST_HORIZONS = 5


class Exits(NamedTuple):
    """How each person's follow-up ends. Times are counted in periods."""

    time: Array
    cause: Array

    @property
    def period(self) -> Array:
        """The period in which it ends. Time 0 belongs to the first."""
        return np.maximum(np.ceil(self.time), 1)

    @property
    def followed_until(self) -> Array:
        """The last period whose outcome counts as seen."""
        return np.where(self.cause == CENSORED, np.floor(self.time + 0.5), self.period)


def cut(study: Study, data: Dataset, places: Places) -> tuple[Dataset, LongLayout, Array]:
    """The people in the order of their ids, their periods up to the last horizon, and their first rows."""
    spec, long = study.follow_up, study.long_format
    assert spec and long
    roles = long_columns(study.columns)
    spans = intervals(spec, data, places)
    exits = Exits(spans.stop[spans.is_last], spans.cause[spans.is_last])
    first_rows = spans.rows[spans.is_first]

    subgroups = [name for spec in study.estimands.values() for name in spec.by_columns]
    horizons = _horizons(spec, exits, data.take(first_rows), (*roles["treatment"], *subgroups))
    count = horizons[-1]

    panel = Panel(_in_force(spans, count), spans.in_input(spans.person), np.arange(len(first_rows)))
    wide = panel.widened(
        data, repeated_columns(study.columns), skipped=spec.columns().values(), places=places
    )
    # The time and the status are those of each person's last row.
    last = {name: data[name][spans.rows[spans.is_last]] for name in (spec.time, spec.status)}
    add_columns(wide, last | _indicators(spec.status, exits, count))
    wide.kinds.update({name: data.kind(name) for name in last})
    varying = roles["treatment"] if spec.treatment != "baseline" else ()
    inside = changes(spans, data, varying, roles["time_varying"], count)
    # Those who are carried into a period have no row in force there.
    for name, values in inside.columns.items():
        wide.columns[name] = np.fmax(values, wide.columns.get(name, np.nan))
    wide.kinds.update({name: data.kind(source) for name, source in inside.sources.items()})
    if inside.columns:
        long = long.model_copy(update={"treatment": "varying"})

    _describe(spec, exits, count)
    _describe_changes(spans, data, varying, count)
    check_cut(exits.time, exits.followed_until, exits.cause, horizons)
    periods = layout(long, roles, wide, count, study.long_key)
    competing = bool((exits.cause == COMPETING).any())
    periods = replace(periods, competing=competing, horizons=horizons, midway=inside.midway)
    return wide, periods, first_rows


def _horizons(spec: FollowUp, exits: Exits, at_baseline: Dataset, arms: Names) -> tuple[int, ...]:
    """The periods that end at `times`, or else a few evenly spaced ones that every arm reaches."""
    assert spec.width
    if spec.times:
        horizons = tuple(dict.fromkeys(round(time / spec.width) for time in spec.times))
    else:
        last = int(reached_by_every_arm(exits.time, at_baseline, arms))
        if last == 0:
            raise Refusal("follow_up.width: hardly anyone in an arm is followed for one period. Narrow it.")
        step = ceil(last / _MOST_HORIZONS)
        horizons = tuple(range(step, last + 1, step))
        times = listed(f"{period * spec.width:.12g}" for period in horizons)
        guess(f"The horizons are the times {times} (follow_up.times).")
    if horizons[-1] > exits.time.max():
        raise Refusal(
            f"follow_up.times: the time {horizons[-1] * spec.width:g} is past everyone's last follow-up. "
            "Choose earlier times."
        )
    if horizons[-1] > MAX_PERIODS:
        raise Refusal(
            f"follow_up.width: the last horizon needs {horizons[-1]:,} periods, more than the limit of "
            f"{MAX_PERIODS}. Choose a larger width, or earlier follow_up.times."
        )
    return horizons


def _in_force(spans: Intervals, count: int) -> Array:
    """For each period and person, the data's row with start ≤ the period's start < stop, or else −1."""
    rows = np.full((count, spans.person[-1] + 1), -1)
    # Someone who leaves at time 0 has no such row, and still belongs to the first period.
    rows[0] = spans.rows[spans.is_last]
    # An interval lasts until the next one starts, so that rounding error opens no gap.
    stop = np.where(spans.is_last, spans.stop, np.roll(spans.start, -1))
    for beginning in range(count):
        holds = (spans.start <= beginning) & (beginning < stop)
        rows[beginning, spans.person[holds]] = spans.rows[holds]
    return rows


def _indicators(status: str, exits: Exits, count: int) -> dict[str, Array]:
    """Each period's `observed`, `competing` and `outcome`, and who is censored between two periods."""
    period, followed_until = exits.period, exits.followed_until
    # These have no covariates or treatment in the next period. Carrying theirs forward would invent data.
    between = (exits.cause == CENSORED) & (followed_until == period)
    columns = {GONE_BY: np.where(between, period + 1, 0.0)}
    for t in range(1, count + 1):
        by_role = {
            "observed": t <= followed_until,
            "competing": (exits.cause == COMPETING) & (t == period),
            "outcome": (exits.cause == EVENT) & (t == period),
        }
        for role, values in by_role.items():
            columns[wide_name(indicator(status, role), t)] = np.where(t <= period, values, np.nan)
    return columns


def _describe(spec: FollowUp, exits: Exits, count: int) -> None:
    inside = (exits.cause == CENSORED) & (exits.time < count) & (exits.time % 1 > 0)
    through = np.count_nonzero(inside & (exits.followed_until == exits.period))
    guess(
        f"The start-stop rows are cut into {count} periods of {spec.width:g}, each with the covariates and "
        "treatment in force at its start (follow_up.width)."
    )
    guess(
        f"Of the {inside.sum():,} people who are censored inside a period, the {through:,} who saw at least "
        "half of it count as followed through it, and the rest as censored at its start. Every event counts "
        "in its own period (follow_up.width)."
    )


def _describe_changes(spans: Intervals, data: Dataset, treatments: Names, count: int) -> None:
    for name in treatments:
        values = data[name][spans.rows]
        changes = ~spans.is_first & (np.abs(values - np.roll(values, 1)) > 0) & (spans.start < count)
        if changes.any():
            inside = np.count_nonzero(changes & (spans.start % 1 > 0))
            guess(
                f"Of the {changes.sum():,} changes of '{name}', {inside:,} fall inside a period. One that "
                "leaves a policy is censoring for that policy: at the period's start if it comes in the "
                "first half, and else at its end. No later event counts for the treatment that was left "
                "(follow_up.width)."
            )
