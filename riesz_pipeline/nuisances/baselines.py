"""A hazard's baseline on the exact times, from the pooled held-out relative hazards (Breslow's estimator).

    baseline(t) = Σ_i w_i dN_i(t) / Σ_i w_i 1(i at risk at t) · relative_i(t)

Each stratum has its own, so the hazards of a treatment's arms need not be proportional.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from riesz_pipeline.arrays import Array
from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.dataset.formulas import OBSERVED, Formula, Point
from riesz_pipeline.dataset.time_axis import ProcessName, TimeAxis
from riesz_pipeline.estimands.chain import Names
from riesz_pipeline.kernels import Hazard
from riesz_pipeline.nuisances.base import Need, Predictions
from riesz_pipeline.nuisances.hazards import RelativeHazard
from riesz_pipeline.values import Value, remembered


class HazardModel(Value):
    """One process's hazard. Without `relative` it is each stratum's Nelson–Aalen hazard."""

    process: ProcessName
    rows: Formula
    until: float
    # Discrete columns, each combination of which has a baseline of its own.
    strata: Names
    relative: RelativeHazard | None

    def needs(self, *points: Point) -> Iterable[Need]:
        """The baseline reads the observed rows, whatever else is asked for."""
        return self.relative.at(OBSERVED, *points) if self.relative else ()


def stratum_keys(data: Dataset, strata: Names) -> Array:
    """One number for each combination of the columns' levels. A value that is no level counts as a gap."""
    keys = np.zeros(data.size, np.int64)
    for name in strata:
        levels = np.append(data.levels(name) or (), np.nan)
        position = np.searchsorted(levels, data[name]).clip(max=len(levels) - 1)
        keys = keys * len(levels) + np.where(levels[position] == data[name], position, len(levels) - 1)
    return keys


@dataclass(frozen=True)
class HazardAt:
    """A fitted hazard for every unit at one point."""

    fitted: "FittedHazard"
    keys: Array
    relative: Array

    def baseline(self, units: Array) -> Array:
        """The baseline hazard of units that share a stratum."""
        return self.fitted.baseline(int(self.keys[units[0]]))

    def of(self, units: Array, times: Array) -> Hazard:
        """The kernel's arrays, for units that share a stratum and for some positions on the time axis."""
        columns = [self.relative[units, k] for k in range(self.relative.shape[1])]
        return Hazard(self.baseline(units)[times], self.fitted.interval[times], columns)


class FittedHazard:
    """A `HazardModel` with its held-out predictions. Baselines are made as they are asked for."""

    def __init__(self, model: HazardModel, source: Predictions) -> None:
        self.model, self.source = model, source
        axis = TimeAxis.of(source.data, model.until)
        self.process, self.length = axis.process(model.process), len(axis.times)
        self.edges = model.relative.edges(source.data) if model.relative else np.array([0, self.length])
        self.interval = np.repeat(np.arange(len(self.edges) - 1), np.diff(self.edges))
        self.counted = model.rows.holds(source.data) & (source.weights > 0)
        self.observed = self.at(OBSERVED)

    def at(self, point: Point) -> HazardAt:
        """Each unit's stratum and relative hazards at the point."""
        model, data = self.model, self.source.data
        relative = self.source.get(model.relative, point) if model.relative else np.ones((data.size, 1))
        return HazardAt(self, stratum_keys(point.apply(data), model.strata), relative.reshape(data.size, -1))

    @remembered
    def baseline(self, key: int) -> Array:
        """A stratum's baseline, which every arm and horizon shares."""
        return self.source.shared((self.model, key), 0, lambda: self._baseline(key))

    def _baseline(self, key: int) -> Array:
        """Where a stratum has nobody at risk, a model carries on with the baseline of all."""
        rows = np.flatnonzero(self.counted & (self.observed.keys == key))
        own, empty = self._breslow(rows)
        borrows = empty.any() and (self.model.relative is not None or len(rows) == 0)
        return np.where(empty, self._overall, own) if borrows else own

    @cached_property
    def _overall(self) -> Array:
        return self._breslow(np.flatnonzero(self.counted))[0]

    def _breslow(self, rows: Array) -> tuple[Array, Array]:
        """The baseline of some rows, and the times at which none of them is at risk."""
        process, weights = self.process.take(rows), self.source.weights[rows]
        events, exposure = process.counts(weights, self.length), np.zeros(self.length)
        for k in range(len(self.edges) - 1):
            during = slice(self.edges[k], self.edges[k + 1])
            exposure[during] = process.at_risk(weights * self.observed.relative[rows, k], self.length)[during]
        empty = process.at_risk(np.ones(len(rows)), self.length) == 0
        return np.divide(events, exposure, out=np.zeros(self.length), where=events > 0), empty
