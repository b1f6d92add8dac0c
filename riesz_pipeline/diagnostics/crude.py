"""The crude risk of a policy's followers: Aalen and Johansen's estimator, which adjusts for nothing.

A unit follows a policy for as long as it gets the treatment that the policy assigns, and is then censored.
"""

from collections.abc import Sequence

import numpy as np

from riesz_pipeline.arrays import Array
from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.dataset.formulas import Point
from riesz_pipeline.dataset.time_axis import ENTRY, TIME, TimeAxis
from riesz_pipeline.estimands.adherence import under_policy
from riesz_pipeline.estimands.chain import Term
from riesz_pipeline.estimands.reachable_rows import lands_on_observed
from riesz_pipeline.estimands.rows import Fields
from riesz_pipeline.estimands.setting import Setting
from riesz_pipeline.records import CrudeCurve

# A curve is read on an even grid with this many steps, so that it shows no unit's own time.
GRID_STEPS = 100


def crude_curve(
    setting: Setting, policy: Sequence[Point], horizons: Sequence[Fields], *, weights: Array
) -> CrudeCurve | None:
    """`policy` has a point for each period. Units without weight, as outside a subgroup, don't count.

    A policy that moves the natural treatment, as a shift does, has no followers and so no curve.
    """
    if any(set(point.reads) & set(point.columns) for point in policy):
        return None
    if "period" in horizons[0]:
        return _by_period(setting, policy, horizons, weights=weights)
    (point,) = policy
    following = lands_on_observed(point, setting.data, setting.data)
    times = [float(horizon["time"]) for horizon in horizons]
    return _on_exact_times(setting.data, times, weights=weights * following)


def aalen_johansen(event_hazard: Array, competing_hazard: Array) -> Array:
    """F(t) = Σ_{s ≤ t} S(s−) λ(s), where S(t) = Π_{s ≤ t} (1 − λ(s) − λ_competing(s))."""
    survival = np.cumprod(1 - event_hazard - competing_hazard)
    survival_before = np.append(1, survival)[:-1]
    return np.cumsum(survival_before * event_hazard)


def _on_exact_times(data: Dataset, horizons: list[float], *, weights: Array) -> CrudeCurve:
    axis = TimeAxis.of(data, horizons[-1])
    length = len(axis.times)
    hazards = []
    for process in (axis.process("event"), axis.process("competing event")):
        events = process.counts(weights, length)
        at_risk = process.at_risk(weights, length)
        hazards.append(np.divide(events, at_risk, out=np.zeros(length), where=events > 0))
    risk = np.append(0, aalen_johansen(*hazards))

    grid = np.union1d(np.linspace(0, horizons[-1], GRID_STEPS + 1), horizons)
    counted_at = sorted({0.0, *horizons})
    return CrudeCurve(
        times=grid.tolist(),
        risks=risk[np.searchsorted(axis.times, grid, side="right")].tolist(),
        at_risk_times=counted_at,
        at_risk=[np.count_nonzero(weights[_in_risk_set(data, time)]) for time in counted_at],
    )


def _in_risk_set(data: Dataset, time: float) -> Array:
    """Who is at risk at a time: from just after entry, but always at the exit, and at 0 if entry is 0."""
    still_followed = data[TIME] >= time
    if ENTRY not in data.columns:
        return still_followed
    entered = (data[ENTRY] < time) | (data[ENTRY] == 0) | (data[TIME] == time)
    return still_followed & entered


def _by_period(
    setting: Setting, policy: Sequence[Point], horizons: Sequence[Fields], *, weights: Array
) -> CrudeCurve:
    """Within a period, censoring comes first, then the competing event, and then the outcome."""
    setting, data = under_policy(setting, [(Term(point),) for point in policy]), setting.data
    following = weights > 0
    event_hazards, competing_hazards, at_risk = [], [], []
    for period, point in enumerate(policy, 1):
        following = following & setting.risk_set("adherent", period, setting.followed(period)).holds(data)
        following &= lands_on_observed(point, data, data)
        competed = np.zeros(data.size, bool)
        for name in setting.timeline[period].competing:
            competed |= (data[name] == 1) & setting.risk_set("not deferred", period).holds(data)
        seen = following & ~competed & setting.risk_set("seen", period).holds(data)
        happened = setting.outcome(period).evaluate(data) == 1

        competing_hazard = _share(competed, among=following, weights=weights)
        competing_hazards.append(competing_hazard)
        event_hazards.append((1 - competing_hazard) * _share(happened, among=seen, weights=weights))
        at_risk.append(np.count_nonzero(following))
    risk = aalen_johansen(np.array(event_hazards), np.array(competing_hazards))

    positions = [int(horizon["period"]) - 1 for horizon in horizons]
    times = [float(horizon.get("time", horizon["period"])) for horizon in horizons]
    return CrudeCurve(
        times=times,
        risks=[risk[position] if at_risk[position] else None for position in positions],
        at_risk_times=times,
        at_risk=[at_risk[position] for position in positions],
    )


def _share(happens: Array, *, among: Array, weights: Array) -> float:
    """A weighted hazard, which is zero where nobody is at risk."""
    return float(np.average(happens[among], weights=weights[among])) if among.any() else 0.0
