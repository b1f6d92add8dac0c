"""Follow-up on the exact times: who is at risk at each, of an event, of censoring and of entering."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from riesz_pipeline.arrays import Array
from riesz_pipeline.dataset.dataset import Dataset

# Derived columns: each unit's time of exit, why it left, and its time of entry if any unit enters late.
TIME, CAUSE, ENTRY = "@@time", "@@cause", "@@entry"
CENSORED, EVENT, COMPETING = 0, 1, 2
ProcessName = Literal["event", "competing event", "censoring", "entry"]


class Process(NamedTuple):
    """A counting process. A unit is at risk at the positions from `start` to just before `stop`."""

    start: Array
    stop: Array
    # Whether it happens, at the unit's last position.
    happens: Array

    def counts(self, weights: Array, length: int) -> Array:
        """The weighted dN(t) at each position."""
        return np.bincount(self.stop[self.happens] - 1, weights[self.happens], length)

    def at_risk(self, weights: Array, length: int) -> Array:
        """The weighted size of the risk set at each position."""
        changes = np.bincount(self.stop, weights, length + 1) - np.bincount(self.start, weights, length + 1)
        # Summed from the end, where risk sets are small, so that rounding error stays small beside them.
        return np.cumsum(changes[:0:-1])[::-1]

    def take(self, rows: Array) -> "Process":
        """The same process for some of the units."""
        return Process(self.start[rows], self.stop[rows], self.happens[rows])


@dataclass(frozen=True)
class TimeAxis:
    """The distinct times of exit up to the last horizon, and each unit's positions among them."""

    times: Array
    start: Array
    stop: Array
    # Why each unit left, or −1 if it is followed beyond the last horizon.
    cause: Array

    @classmethod
    def of(cls, data: Dataset, until: float) -> "TimeAxis":
        """Made once for the data. A unit without a time is never at risk."""
        if ("time axis", until) not in data.memo:
            time = data[TIME]
            times = np.unique(time[time <= until])
            stop = np.where(np.isnan(time), 0, np.searchsorted(times, time, side="right"))
            start = np.zeros(data.size, np.int64)
            if ENTRY in data.columns:
                # At risk from just after entry, but always at the time of exit, and at 0 if entry is 0.
                after_entry = np.where(data[ENTRY] > 0, np.searchsorted(times, data[ENTRY], side="right"), 0)
                start = np.minimum(after_entry, stop - (time <= until))
            data.memo["time axis", until] = cls(times, start, stop, np.where(time <= until, data[CAUSE], -1))
        return data.memo["time axis", until]

    def process(self, name: ProcessName) -> Process:
        """At a tied time, events come before censoring."""
        length = len(self.times)
        if name == "entry":
            return Process(np.zeros_like(self.start), np.minimum(self.start + 1, length), self.start < length)
        if name != "censoring":
            return Process(self.start, self.stop, self.cause == (EVENT if name == "event" else COMPETING))
        # Censoring at the last time hides nothing, and is often the end of the study for everyone.
        stop = np.minimum(self.stop - (self.cause > CENSORED), max(length - 1, 0))
        happens = (self.cause == CENSORED) & (self.stop < length)
        return Process(np.minimum(self.start, stop), stop, happens)
