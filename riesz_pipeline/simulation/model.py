"""The model behind a simulated study: the data's own units, a treatment and an outcome."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xxhash

from riesz_pipeline.arrays import Array
from riesz_pipeline.cells.column_types import Kind
from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.errors import Refusal, listed
from riesz_pipeline.notes import guess
from riesz_pipeline.simulation.outcomes import OutcomeLaw, law_of
from riesz_pipeline.simulation.prognosis import prognosis, tendency
from riesz_pipeline.simulation.sampling import Resampler
from riesz_pipeline.simulation.scope import outcome_columns
from riesz_pipeline.simulation.treatment import Allocation
from riesz_pipeline.study.model import Study
from riesz_pipeline.values import digest_of

_ICC = 0.05
_FEWEST_UNITS = 4


class DrawnUnits(NamedTuple):
    """A data set, with the unit of the real data and the arm behind each of its rows."""

    data: Dataset
    units: Array
    arms: Array


@dataclass(frozen=True)
class StudyModel:
    """The population is the rows of `data`, each of which counts for its survey weight."""

    data: Dataset
    sampling: Resampler
    allocation: Allocation
    law: OutcomeLaw
    # Each unit's index as a control, and what each effect adds to it in any other arm.
    index: Array
    shifts: dict[float, float]
    shared_noise: float
    cluster: str | None
    observed: tuple[str, ...]
    # The correlation of the prognosis with the log odds of treatment.
    confounding: float

    @classmethod
    def of(cls, study: Study, data: Dataset) -> "StudyModel":
        """Fits the model to the study's columns, and refuses settings that no model has."""
        spec, roles = study.simulation, study.columns
        assert spec is not None
        data = _in_the_design(study, data)
        weights, sampling, law = _weights(study, data), Resampler.of(study, data), law_of(study)
        allocation = Allocation.of(study, data, sampling, weights)
        score = prognosis(study, data, allocation, weights)
        index = law.control_index(score, weights)
        drawn = (allocation.name, *outcome_columns(study))
        kept = {name: values for name, values in data.columns.items() if name not in drawn}
        return cls(
            Dataset(kept, {name: data.kind(name) for name in kept}, data.size),
            sampling,
            allocation,
            law,
            index,
            {effect: law.shift(index, weights, effect) for effect in spec.effects},
            law.shared_noise(index, weights, _icc(study)),
            roles.cluster,
            roles.observed,
            float(np.average(score * tendency(allocation, weights), weights=weights)),
        )

    @property
    def digest(self) -> str:
        """A digest of all that a draw depends on, beside the study, the size and the effect."""
        arrays = (self.index, self.allocation.chances, self.allocation.codes)
        hashes = [xxhash.xxh3_128_hexdigest(np.ascontiguousarray(array).data) for array in arrays]
        stated = (self.law.spec.model_dump(), self.law.explained, self.shared_noise)
        return digest_of(
            self.data.digest, hashes, stated, self.allocation.to_clusters, self.allocation.kind.labels
        )

    def indices(self, units: Array, arms: Array, effect: float) -> Array:
        """The outcome's index for these units in these arms."""
        return self.index[units] + self.shifts[effect] * (arms != self.allocation.control)

    def draw(self, size: int, effect: float, rng: np.random.Generator) -> DrawnUnits:
        """One data set. The same generator gives the same units, arms and noise for every effect."""
        sample = self.sampling.draw(size, rng)
        arms = self.allocation.draw(sample, rng)
        own, shared = rng.standard_normal((2, len(arms)))
        noise = np.sqrt(1 - self.shared_noise) * own + np.sqrt(self.shared_noise) * shared[sample.clusters]
        columns = self.law.draw(self.indices(sample.rows, arms, effect), noise, rng)
        columns |= dict.fromkeys(self.observed, 1.0 - self.law.lose(columns, rng))
        labels = {self.cluster: sample.clusters, self.sampling.block_column: sample.blocks}
        columns |= {name: codes.astype(float) for name, codes in labels.items() if name}
        return DrawnUnits(self._table(sample.rows, arms, columns), sample.rows, arms)

    def every_arm(self) -> DrawnUnits:
        """Each unit once in each arm, with an outcome that only has the right form."""
        count = len(self.allocation.codes)
        units, arms = np.repeat(np.arange(self.data.size), count), np.tile(np.arange(count), self.data.size)
        # The noise runs from sure events to sure survivors in each arm and subgroup of any size.
        noise = 6 * np.sin(2.4 * np.arange(len(units)))
        columns = self.law.draw(np.zeros(len(units)), noise, np.random.default_rng(0))
        columns |= dict.fromkeys(self.observed, np.ones(len(units)))
        return DrawnUnits(self._table(units, arms, columns), units, arms)

    def _table(self, units: Array, arms: Array, drawn: dict[str, Array]) -> Dataset:
        allocation = self.allocation
        columns = self.data.take(units).columns | drawn | {allocation.name: allocation.codes[arms]}
        kinds = self.data.kinds | dict.fromkeys(drawn, Kind()) | self.law.kinds
        return Dataset(columns, kinds | {allocation.name: allocation.kind}, len(units))


def _in_the_design(study: Study, data: Dataset) -> Dataset:
    """The rows that have a weight, a cluster and a stratum wherever the study needs one."""
    gaps = [name for name in study.design_columns() if data.has_gaps(name)]
    if gaps and study.missing.other == "refuse":
        raise Refusal(f"the design's column {listed(gaps)} has empty cells. Fill them, or set missing.other.")
    if gaps:
        kept = np.flatnonzero(~np.any([np.isnan(data[name]) for name in gaps], axis=0))
        guess(f"The {data.size - len(kept):,} rows that lack {listed(gaps)} are never drawn (missing.other).")
        data = data.take(kept)
    if data.size < _FEWEST_UNITS:
        raise Refusal(f"the data has too few rows to draw from: {data.size}.")
    return data


def _weights(study: Study, data: Dataset) -> Array:
    name = study.columns.weights
    if name is None:
        return np.ones(data.size)
    if data.kind(name).text or data[name].min() < 0 or not 0 < data[name].sum() < np.inf:
        raise Refusal(f"columns.weights: '{name}' must be numbers from 0, with a positive, finite sum.")
    return data[name] / data[name].mean()


def _icc(study: Study) -> float:
    assert study.simulation is not None
    stated = study.simulation.icc
    if not study.columns.cluster:
        if stated:
            raise Refusal("simulation.icc needs columns.cluster.")
        return 0.0
    if stated is None:
        guess(f"Outcomes in one cluster have a correlation of {_ICC}. Power depends on it (simulation.icc).")
    return _ICC if stated is None else stated
