"""Fitted hazards as the kernel's arrays, from which come each unit's risk and its martingale residual."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from riesz_pipeline import kernels
from riesz_pipeline.arrays import Array
from riesz_pipeline.dataset.formulas import Point
from riesz_pipeline.dataset.time_axis import CENSORED, TimeAxis
from riesz_pipeline.estimands.follow_up import TimedOutcome
from riesz_pipeline.kernels import Hazard, Measure, Observed
from riesz_pipeline.nuisances.base import Need, Predictions
from riesz_pipeline.nuisances.baselines import FittedHazard, HazardAt, HazardModel
from riesz_pipeline.values import Value

# Stands for no cap, which keeps an unweighted term from being zero times infinity.
_LARGEST_WEIGHT = 1e12


class HazardModels(Value):
    """A timed outcome, with the hazards behind it."""

    outcome: TimedOutcome
    event: HazardModel
    # None where the data has no competing events, no censoring, or no delayed entry.
    competing: HazardModel | None
    censoring: HazardModel | None
    entry: HazardModel | None

    def needs(self, *points: Point) -> Iterable[Need]:
        """Every hazard at the observed rows, and the events' at the points too."""
        for model in filter(None, (self.event, self.competing)):
            yield from model.needs(*points)
        for model in filter(None, (self.censoring, self.entry)):
            yield from model.needs()


@dataclass(frozen=True)
class _Stratum:
    """Units that share every baseline, and the positions of the times at which anything happens to them."""

    units: Array
    times: Array
    measure: Measure


class Hazards:
    """The arrays of the `wanted` units, gathered once. A restricted mean is worked out as a share of τ."""

    def __init__(self, planned: HazardModels, source: Predictions, wanted: Array) -> None:
        self.outcome = outcome = planned.outcome
        self.source, self.axis = source, TimeAxis.of(source.data, planned.event.until)
        self.length = int(np.searchsorted(self.axis.times, outcome.time, side="right"))
        self.unit = float(outcome.time) if outcome.restricted else 1.0
        models = (planned.event, planned.competing, planned.censoring, planned.entry)
        self.hazards = [FittedHazard(model, source) if model else None for model in models]
        observed = [hazard.observed if hazard else None for hazard in self.hazards]
        strata = self._strata(observed, wanted, with_exits=True)
        self.strata = [(stratum, self._seen(stratum, *observed[2:])) for stratum in strata]
        self._last: tuple[float, Array] | None = None
        self.least_chance, self.least_at_risk = np.ones((2, source.data.size))
        for stratum, seen in self.strata:
            chances = kernels.least_chances(stratum.measure, seen)
            self.least_chance[stratum.units], self.least_at_risk[stratum.units] = chances

    def residuals(self, epsilon: float) -> Array:
        """Each wanted unit's Σ_t 1(T ≥ t) / G(t−) · Σ_j H_j (dN_j − λ_j), and zero for other units."""
        if self._last is None or self._last[0] != epsilon:
            residuals = np.zeros(self.source.data.size)
            for stratum, seen in self.strata:
                residuals[stratum.units] = kernels.hazard_residuals(stratum.measure, seen, epsilon)
            self._last = epsilon, residuals
        return self._last[1]

    def values(self, point: Point, wanted: Array, epsilon: float) -> Array:
        """The risk or restricted mean at the point, for the wanted units."""
        values = np.zeros(self.source.data.size)
        causes = [hazard.at(point) if hazard else None for hazard in self.hazards[:2]]
        for stratum in self._strata(causes, wanted, with_exits=False):
            values[stratum.units] = kernels.hazard_values(stratum.measure, epsilon)
        return values

    def _strata(self, hazards: list[HazardAt | None], rows: Array, *, with_exits: bool) -> Iterator[_Stratum]:
        present, units = [hazard for hazard in hazards if hazard], np.flatnonzero(rows)
        stratum = np.zeros(len(units), np.int64)
        for hazard in present:
            codes = np.unique(hazard.keys[units], return_inverse=True)[1]
            stratum = np.unique(stratum * len(units) + codes, return_inverse=True)[1]
        # The kernel is fastest on units in the order of their exits.
        ordered = units[np.lexsort((self.axis.stop[units], stratum))]
        for members in np.split(ordered, np.cumsum(np.bincount(stratum))[:-1]) if len(units) else ():
            matters = np.any([hazard.baseline(members) > 0 for hazard in present], axis=0)
            if with_exits:
                # A unit without survey weight has an event that no baseline shows.
                matters[self.axis.stop[members][self.axis.cause[members] > CENSORED] - 1] = True
            times = np.flatnonzero(matters[: self.length])
            event, competing = (_arrays(hazard, members, times) for hazard in hazards[:2])
            yield _Stratum(members, times, Measure(event, competing, *self._reward_and_gains(times)))

    def _reward_and_gains(self, times: Array) -> tuple[float, Array]:
        """A risk counts the event. A restricted mean counts the time that passes before any."""
        if not self.outcome.restricted:
            return 1.0, np.zeros(len(times) + 1)
        return 0.0, np.diff(self.axis.times[times], prepend=0, append=self.unit) / (self.unit or 1.0)

    def _seen(self, stratum: _Stratum, censoring: HazardAt | None, entry: HazardAt | None) -> Observed:
        units, times, axis = stratum.units, stratum.times, self.axis
        start, stop = (np.searchsorted(times, position[units]) for position in (axis.start, axis.stop))
        cause = np.where(axis.stop[units] <= self.length, axis.cause[units], CENSORED)
        cap = np.full(len(units), _LARGEST_WEIGHT)
        entering = entry.of(units, times) if entry else None
        return Observed(start, stop, cause, cap, _arrays(censoring, units, times), entering)

    def cap_weights(self, caps: Array) -> None:
        """Holds each unit's 1 / G(t−) to its cap."""
        for stratum, seen in self.strata:
            seen.cap[:] = caps[stratum.units]
        self._last = None


def _arrays(hazard: HazardAt | None, units: Array, times: Array) -> Hazard:
    if hazard is not None:
        return hazard.of(units, times)
    return Hazard(np.zeros(len(times)), np.zeros(len(times), np.int64), [np.zeros(len(units))])
