"""Hazards on exact times, as λ(t | x) = baseline(t) · relative(interval of t, x).

A few intervals carry the covariates' effects, which the learners fit once a fold. The baseline then comes
from the exact risk sets, in `baselines.py`, so nobody is rounded into a period.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from riesz_pipeline.arrays import Array, constant, logit, take
from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.dataset.formulas import OBSERVED, Formula, Point
from riesz_pipeline.dataset.time_axis import Process, ProcessName, TimeAxis
from riesz_pipeline.learners.design import Design
from riesz_pipeline.learners.encoding import Encoder
from riesz_pipeline.learners.losses import SquaredError
from riesz_pipeline.learners.stack import fit_stack
from riesz_pipeline.nuisances.base import Fitted, Fold, Nuisance

_INTERVAL = "@@interval"
_MOST_INTERVALS, _EVENTS_AN_INTERVAL = 5, 60
# The baseline divides by sums of relative hazards, so none may be zero.
_LEAST_RELATIVE = 1e-3


class _Interval(NamedTuple):
    """One interval's life table, for the training rows that are at risk in it."""

    position: int
    rows: Array
    happens: Array
    weights: Array
    # The chance of the event in the interval, whatever the covariates.
    chance: float
    # How many equally likely times it is worth: 1 for a single time, and very many for a continuum.
    times: float

    def rate(self, chance: Array | float) -> Array:
        """The hazard at each of its times that gives this chance over them all."""
        return np.asarray(-np.expm1(np.log1p(-np.minimum(chance, 1 - 1e-9)) / self.times))


class RelativeHazard(Nuisance):
    """Each unit's hazard in each interval, relative to that of all. Predictions have a column an interval."""

    process: ProcessName
    rows: Formula
    # The last horizon. Later follow-up is not used.
    until: float

    def edges(self, data: Dataset) -> Array:
        """The intervals' first positions, and the axis's length. They hold equal numbers of events."""
        slot = ("edges", self.process, self.rows, self.until)
        if slot not in data.memo:
            data.memo[slot] = self._edges(data)
        return data.memo[slot]

    def _edges(self, data: Dataset) -> Array:
        axis = TimeAxis.of(data, self.until)
        counted = self.rows.holds(data) & (data.weights > 0)
        events = axis.process(self.process).counts(counted.astype(float), len(axis.times))
        count = int(np.clip(events.sum() // _EVENTS_AN_INTERVAL, 1, _MOST_INTERVALS))
        ends = np.searchsorted(np.cumsum(events), events.sum() * np.arange(1, count) / count) + 1
        # A time with an interval's worth of its own, such as a planned end of follow-up, stands alone.
        heavy = np.flatnonzero(events > events.sum() / max(count, 2))
        return np.unique(np.concatenate([[0], ends, heavy, heavy + 1, [len(axis.times)]]))

    def starting_point(self, fold: Fold) -> Fitted:
        """The log odds ratios that the learners add to, with a column an interval. Here there are none."""
        count = len(self.edges(fold.data)) - 1
        return lambda point, wanted: np.broadcast_to(0.0, (len(wanted), count))

    def fit(self, fold: Fold) -> Fitted:
        edges, rows = self.edges(fold.data), fold.required_rows(self.rows)
        process = TimeAxis.of(fold.data, self.until).process(self.process).take(rows)
        intervals = list(_life_table(process, rows, take(fold.weights, rows), edges))
        if not intervals:
            return lambda point, wanted: np.ones((len(wanted), len(edges) - 1))

        # The time is an input, so that learners can let effects change with it.
        given = (*self.given, _INTERVAL) if len(intervals) > 1 else self.given
        encoder = Encoder(_during(fold.data, 0), given, self.library, rows, take(fold.weights, rows))
        design = Design.stacked([encoder.design(_during(fold.data, i.position), i.rows) for i in intervals])
        start = self.starting_point(fold)
        loss = SquaredError(
            np.concatenate([i.weights for i in intervals]),
            np.concatenate([i.happens for i in intervals]).astype(float),
            binomial=True,
            offset=np.concatenate(
                [logit(i.chance) + start(OBSERVED, i.rows)[:, i.position] for i in intervals]
            ),
        )
        units = fold.groups(np.concatenate([i.rows for i in intervals]), repeated=True)
        stack = fit_stack(self.library, encoder, design, loss, units, fold.seed)
        fold.reports = stack.report

        def predict(point: Point, wanted: Array) -> Array:
            moved, relative = point.apply(fold.data), np.ones((len(wanted), len(edges) - 1))
            started = start(point, wanted)
            for interval in intervals:
                design = encoder.design(_during(moved, interval.position), wanted)
                chance = stack(design, offset=logit(interval.chance) + started[:, interval.position])
                relative[:, interval.position] = interval.rate(chance) / interval.rate(interval.chance)
            return np.maximum(relative, _LEAST_RELATIVE)

        return predict


def _during(data: Dataset, interval: int) -> Dataset:
    return Dataset(
        data.columns | {_INTERVAL: constant(interval, data.size)}, data.kinds, data.size, data.memo
    )


def _life_table(process: Process, rows: Array, weights: Array, edges: Array) -> Iterator[_Interval]:
    """The intervals in which some have the event and some don't.

    A unit that is at risk for part of one without the event counts for that part of its cumulative hazard.
    """
    events, at_risk = process.counts(weights, edges[-1]), process.at_risk(weights, edges[-1])
    hazard = np.divide(events, at_risk, out=np.zeros(len(events)), where=events > 0)
    cumulative = np.append(0, np.cumsum(hazard))
    for position, (first, end) in enumerate(pairwise(edges)):
        if not events[first:end].any():
            continue
        exposure = cumulative[process.stop.clip(first, end)] - cumulative[process.start.clip(first, end)]
        total = cumulative[end] - cumulative[first]
        happens = process.happens & (process.stop > first) & (process.stop <= end)
        counted = weights * np.where(happens, 1, exposure / total)
        inside = np.flatnonzero(counted > 0)
        if not happens[inside].all():
            chance = float(np.average(happens[inside], weights=counted[inside]))
            times = float(total**2 / np.sum(hazard[first:end] ** 2))
            yield _Interval(position, rows[inside], happens[inside], counted[inside], chance, times)
