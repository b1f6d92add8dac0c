"""Warns when the order of censoring and events inside a period matters.

Both checks compare two crude risk curves, without covariates or weights: the one that the periods give, and
one that counts the censored for the part of a period that they saw.
"""

from typing import NamedTuple

import numpy as np

from riesz_pipeline.arrays import Array
from riesz_pipeline.cohort.risk_sets import RiskSets
from riesz_pipeline.dataset.time_axis import COMPETING, EVENT
from riesz_pipeline.notes import warn
from riesz_pipeline.study.timeline import risk_set

_SHARE_OF_ERROR = 0.5
# Wide and long data may truly be censored between periods, so a gap there is only a possibility.
_SHARE_OF_RISK, _SHARE_OF_RISK_IF_KNOWN = 0.05, 0.01


class LifeTable(NamedTuple):
    """A life table, with one entry for each period or distinct time."""

    at_risk: Array
    events: Array
    competing: Array

    def risk(self) -> Array:
        """Aalen and Johansen's F(t) = Σ_{s≤t} S(s−) · d(s) / n(s)."""
        at_risk = np.maximum(self.at_risk, 1)
        survival = np.cumprod(1 - (self.events + self.competing) / at_risk)
        return np.cumsum(np.append(1, survival[:-1]) * self.events / at_risk)


class Gap(NamedTuple):
    """The two crude risks by the end of one period."""

    period: int
    risk: float
    other: float


def check_order(risk_sets: RiskSets) -> None:
    """Compares censoring at each period's start with censoring halfway through, for wide and long events."""
    timeline, columns, gaps = risk_sets.timeline, risk_sets.columns, risk_sets.gaps
    if not timeline.events or timeline.width:
        return
    units = gaps.due(timeline.outcome, ~gaps.dropped)
    periods = timeline.periods[: timeline.horizons[-1]]

    def sizes(name: str) -> Array:
        markers = (columns.get(risk_set(name, t), 1) for t in range(1, len(periods) + 1))
        return np.array([np.count_nonzero(units & (marker == 1)) for marker in markers])

    def new_cases(role: str) -> Array:
        so_far = [sum(columns[name][units].sum() for name in getattr(period, role)) for period in periods]
        return np.diff(so_far, prepend=0)

    at_start = LifeTable(sizes("followed"), new_cases("outcome"), new_cases("competing"))
    halfway = at_start._replace(at_risk=(sizes("at risk") + at_start.at_risk) / 2)
    gap = _notable_gap(at_start.risk(), halfway.risk(), timeline.horizons, int(units.sum()), _SHARE_OF_RISK)
    if gap:
        warn("coarse_periods", period=gap.period, risk=gap.risk, other=gap.other)


def check_cut(time: Array, followed_until: Array, cause: Array, horizons: tuple[int, ...]) -> None:
    """Compares start-stop rows, cut into periods, with their exact times. Both are counted in periods."""
    ends = np.arange(1, horizons[-1] + 1)
    risk, exact = (_risk_by(ends, times, cause) for times in (followed_until, time))
    gap = _notable_gap(risk, exact, horizons, len(time), _SHARE_OF_RISK_IF_KNOWN)
    if gap:
        warn("coarse_periods", "cut", period=gap.period, risk=gap.risk, other=gap.other)


def _risk_by(ends: Array, time: Array, cause: Array) -> Array:
    times, position, leaving = np.unique(time, return_inverse=True, return_counts=True)
    at_risk = np.cumsum(leaving[::-1])[::-1]
    counts = LifeTable(
        at_risk, np.bincount(position, cause == EVENT), np.bincount(position, cause == COMPETING)
    )
    return np.append(0, counts.risk())[np.searchsorted(times, ends, side="right")]


def _notable_gap(
    risk: Array, other: Array, horizons: tuple[int, ...], units: int, share: float
) -> Gap | None:
    """The horizons' largest gap, of those that exceed `share` of the risk and half its standard error."""
    at = np.array(horizons) - 1
    risk, other = risk[at], other[at].clip(0, 1)
    gap = np.abs(risk - other)
    error = np.sqrt(other * (1 - other) / max(units, 1))
    notable = (gap > _SHARE_OF_ERROR * error) & (gap > share * other)
    worst = int(np.argmax(gap * notable))
    return Gap(horizons[worst], risk[worst], other[worst]) if notable.any() else None
