"""The validated table. Every column is float64, with NaN where a cell is empty or not applicable."""

import json
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import xxhash

from riesz_pipeline.arrays import Array, constant, take
from riesz_pipeline.data.kinds import Kind
from riesz_pipeline.errors import Refusal, did_you_mean, listed

# A numeric column with more distinct values than this is continuous.
MAX_DISCRETE = 20
WEIGHT, CLUSTER, SAMPLED, ROW = "@@weight", "@@cluster", "@@sampled", "@@row"
# Marks a study whose mediators are recorded before the outcome can go missing.
LATE_CENSORING = "@@late censoring"


@dataclass(frozen=True, eq=False)
class Dataset:
    columns: dict[str, Array]
    kinds: dict[str, Kind]
    size: int
    # Shared with every modified copy: levels and row selections always describe the observed data.
    memo: dict[object, Any] = field(default_factory=dict)

    def __getitem__(self, name: str) -> Array:
        if name not in self.columns:
            raise Refusal(f"the data has no column '{name}'.{did_you_mean(name, self.kinds)}")
        return self.columns[name]

    def kind(self, name: str) -> Kind:
        return self.kinds.get(name, Kind())

    @property
    def weights(self) -> Array:
        return self.columns.get(WEIGHT, constant(1, self.size))

    @cached_property
    def clusters(self) -> Array | None:
        return self[CLUSTER].astype(np.int64) if CLUSTER in self.columns else None

    def levels(self, name: str) -> tuple[float, ...] | None:
        """The distinct values, or None for a continuous column."""
        if ("levels", name) not in self.memo:
            self.memo["levels", name] = distinct(
                self[name], None if self.kind(name).categorical else MAX_DISCRETE
            )
        return self.memo["levels", name]

    def has_gaps(self, name: str) -> bool:
        if ("gaps", name) not in self.memo:
            self.memo["gaps", name] = bool(np.isnan(self[name].min(initial=0)))
        return self.memo["gaps", name]

    def code(self, name: str, level: object) -> float:
        code = self.kind(name).code(level)
        if code is None or not np.isfinite(code):
            raise Refusal(f"column '{name}' has no level '{level}'.{self.describe_levels(name)}")
        return code

    def describe_levels(self, name: str) -> str:
        levels = self.levels(name)
        return f" Its levels are {listed(map(self.kind(name).level, levels))}." if levels else ""

    def replacing(self, columns: dict[str, Array]) -> "Dataset":
        for name in columns:
            self.levels(name), self.has_gaps(name)
        return Dataset(self.columns | columns, self.kinds, self.size, self.memo) if columns else self

    def take(self, rows: Array) -> "Dataset":
        return Dataset(
            {name: take(values, rows) for name, values in self.columns.items()}, self.kinds, len(rows)
        )

    @cached_property
    def sampled_rows(self) -> Array | None:
        return np.flatnonzero(self[SAMPLED]) if SAMPLED in self.columns else None

    @cached_property
    def sample(self) -> "Dataset":
        """The rows that the estimands' own fits use: phase two, or everyone."""
        return self.take(self.sampled_rows) if self.sampled_rows is not None else self.shallow()

    def shallow(self) -> "Dataset":
        # Not `self`, whose cycle would keep the columns alive until the next garbage collection.
        return Dataset(self.columns, self.kinds, self.size, self.memo)

    def describe_kinds(self) -> dict[str, Any]:
        return {name: asdict(kind) for name, kind in self.kinds.items()}

    @cached_property
    def digest(self) -> str:
        """Of the content alone, so the same data in another file or format has the same digest."""
        digest = xxhash.xxh3_128(json.dumps([self.size, self.describe_kinds()], sort_keys=True).encode())
        for name in sorted(self.columns):
            digest.update(json.dumps(name).encode())
            digest.update(np.ascontiguousarray(self.columns[name]).data)
        return digest.hexdigest()

    @classmethod
    def from_columns(cls, columns: dict[str, Array], kinds: dict[str, Any]) -> "Dataset":
        typed = {name: Kind(**{**kind, "labels": tuple(kind["labels"])}) for name, kind in kinds.items()}
        return cls(columns, typed, len(next(iter(columns.values()))))


def distinct(values: Array, most: int | None) -> tuple[float, ...] | None:
    """The sorted distinct values without NaN, or None if there are more than `most`."""
    # The first rows nearly always show every level, and then the rest need only be compared.
    first = np.unique(values[:4096])
    first = first[~np.isnan(first)]
    if most is not None and len(first) > most:
        return None
    unseen = ~np.isnan(values)
    for level in first[:MAX_DISCRETE]:
        unseen &= values != level
    found = np.union1d(first, values[unseen])
    return tuple(found.tolist()) if most is None or len(found) <= most else None
