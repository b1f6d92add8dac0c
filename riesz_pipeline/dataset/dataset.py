"""The validated table. Every column is float64, with NaN where a cell is empty or not applicable."""

import json
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xxhash

from riesz_pipeline import kernels
from riesz_pipeline.arrays import Array, constant, nonzero, take
from riesz_pipeline.cells.column_types import Kind
from riesz_pipeline.errors import Problem, Refusal, did_you_mean, listed

# A numeric column with more distinct values than this is not handled level by level.
MAX_DISCRETE = 20
# Derived columns: survey weights of mean 1, cluster codes, Δ, and each unit's position in the input.
WEIGHT, CLUSTER, SAMPLED, ROW = "@@weight", "@@cluster", "@@sampled", "@@row"
# The groups that folds keep whole, where those are not the clusters.
FOLD_GROUP = "@@fold group"
# Codes of the survey's strata, and of the blocks that were randomised and the arms within them.
STRATUM, BLOCK, ARM = "@@stratum", "@@block", "@@arm"
_NUMBERS = Kind()


@dataclass(frozen=True, eq=False)
class Dataset:
    """Columns of one length, each with its `Kind`. A modified copy shares the columns that it keeps."""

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
        """How the column's numbers are meant. A derived column is plain numbers."""
        return self.kinds.get(name, _NUMBERS)

    @property
    def weights(self) -> Array:
        """The survey weights, scaled to mean 1."""
        return self.columns.get(WEIGHT, constant(1, self.size))

    @cached_property
    def counted(self) -> Array:
        """The rows that have any survey weight."""
        return nonzero(self.weights)

    @cached_property
    def clusters(self) -> Array | None:
        """Each unit's cluster, counted from 0, or None if units are independent."""
        return self[CLUSTER].astype(np.int64) if CLUSTER in self.columns else None

    @cached_property
    def fold_groups(self) -> Array | None:
        """The groups that folds keep whole: the clusters, but for those that a covariate identifies."""
        return self[FOLD_GROUP].astype(np.int64) if FOLD_GROUP in self.columns else self.clusters

    def facts(self, name: str) -> "Facts":
        """What one pass over the observed column shows."""
        if ("facts", name) not in self.memo:
            kind = self.kind(name)
            most = 0 if kind.continuous else None if kind.categorical else MAX_DISCRETE
            self.memo["facts", name] = facts_of(self[name], most)
        return self.memo["facts", name]

    def levels(self, name: str) -> tuple[float, ...] | None:
        """The distinct values, or None for a column with too many to take one by one."""
        return None if self.kind(name).continuous else self.facts(name).levels

    def levels_but_reference(self, name: str) -> tuple[float, ...]:
        """The reference is the commonest level, so that no penalised fit depends on the levels' labels.

        Of levels that are equally common, it is the one that comes first in the rows.
        """
        if ("indicated", name) not in self.memo:
            facts, levels = self.facts(name), self.levels(name) or ()
            reference = levels[:1]
            if len(levels) > 2:
                commonest = np.compress(np.equal(facts.counts, max(facts.counts)), levels)
                reference = (facts.column[np.isin(facts.column, commonest).argmax()],)
            self.memo["indicated", name] = tuple(level for level in levels if level not in reference)
        return self.memo["indicated", name]

    def has_gaps(self, name: str) -> bool:
        """Whether the observed column has any empty cell."""
        return self.facts(name).gaps > 0

    def is_indicator(self, name: str) -> bool:
        """Whether the column is as it was observed, with a 0 or a 1 in every row."""
        facts = self.facts(name)
        return facts.column is self[name] and facts.levels == (0, 1) and not facts.gaps

    def code(self, name: str, level: object, *, is_written: bool = True) -> float:
        """The number that stands for a level as a study writes it. An unknown level is refused.

        One that the study has not written, such as a function's answer, may be a cell.
        """
        code = self.kind(name).code(level)
        if code is None or not np.isfinite(code):
            if is_written:
                raise Refusal(Problem(f"column '{name}' has no level '{level}'.", self.describe_levels(name)))
            raise Refusal(Problem(f"column '{name}' is set to a level that it lacks.", f"'{level}'"))
        return code

    def describe_levels(self, name: str) -> str:
        """A column's levels in words, for `Problem.cells`. A continuous column has none."""
        levels = self.levels(name)
        return f"the levels {listed(map(self.kind(name).level, levels))}" if levels else ""

    def replacing(self, columns: dict[str, Array]) -> "Dataset":
        """The same rows with new values in some columns, as under an intervention."""
        for name in columns:
            # The memo must learn these from the observed column, not from its replacement.
            self.facts(name)
        return Dataset(self.columns | columns, self.kinds, self.size, self.memo) if columns else self

    def take(self, rows: Array) -> "Dataset":
        """The listed rows, as data in their own right."""
        columns = {name: take(values, rows) for name, values in self.columns.items()}
        return Dataset(columns, self.kinds, len(rows))

    @cached_property
    def sampled_rows(self) -> Array | None:
        """The rows of phase two, or None in a study of one phase."""
        return np.flatnonzero(self[SAMPLED]) if SAMPLED in self.columns else None

    @cached_property
    def sample(self) -> "Dataset":
        """The rows that the estimands' own fits use: phase two, or everyone."""
        if self.sampled_rows is not None:
            return self.take(self.sampled_rows)
        # Not `self`, whose cycle would keep the columns alive until the next garbage collection.
        return Dataset(self.columns, self.kinds, self.size, self.memo)

    def from_sample(self, values: Array, elsewhere: float = np.nan) -> Array:
        """One value for each row of `sample`, spread over the cohort."""
        if self.sampled_rows is None:
            return values
        spread = np.full(self.size, float(elsewhere))
        spread[self.sampled_rows] = values
        return spread

    def describe_kinds(self) -> dict[str, Any]:
        """The kinds as a checkpoint stores them."""
        return {name: _stored(kind) for name, kind in self.kinds.items()}

    @cached_property
    def digest(self) -> str:
        """A digest of the content alone, so that it is the same in another file or format."""
        digest = xxhash.xxh3_128(json.dumps([self.size, self.describe_kinds()], sort_keys=True).encode())
        for name in sorted(self.columns):
            digest.update(json.dumps(name).encode())
            digest.update(np.ascontiguousarray(self.columns[name]).data)
        return digest.hexdigest()

    def column_digest(self, name: str) -> str:
        """A digest of one observed column's values and kind."""
        if ("digest", name) not in self.memo:
            digest = xxhash.xxh3_128(json.dumps(_stored(self.kind(name)), sort_keys=True).encode())
            digest.update(np.ascontiguousarray(self.columns[name]).data)
            self.memo["digest", name] = digest.hexdigest()
        return self.memo["digest", name]

    @classmethod
    def from_columns(cls, columns: dict[str, Array], kinds: dict[str, Any]) -> "Dataset":
        """The data that a checkpoint stores, with its kinds as `describe_kinds` gives them."""
        typed = {}
        for name, stored in kinds.items():
            fields: dict[str, Any] = {k: tuple(v) if isinstance(v, list) else v for k, v in stored.items()}
            typed[name] = Kind(**fields)
        return cls(columns, typed, len(next(iter(columns.values()))))


def _stored(kind: Kind) -> dict[str, Any]:
    """Optional fields are left out where unset, so that a new one does not change the data's digest."""
    always = ("labels", "categorical", "flag")
    return {key: value for key, value in vars(kind).items() if key in always or value}


class Facts(NamedTuple):
    """A column's range and its number of gaps, and its distinct values with their numbers of rows."""

    column: Array
    low: float
    high: float
    gaps: int
    # None if there are too many.
    levels: tuple[float, ...] | None
    counts: list[int]


def facts_of(values: Array, most: int | None) -> Facts:
    """The column's facts, with its levels if there are no more than `most`."""
    # The first rows nearly always show every level, or that there are too many.
    levels = np.unique(values[:4096])
    levels = levels[~np.isnan(levels)]
    low, high, gaps, counts = kernels.tally(values, levels.tolist() if len(levels) <= MAX_DISCRETE else ())
    if gaps + sum(counts) < len(values) and (most is None or len(levels) <= most):
        levels, found = np.unique(values[~np.isnan(values)], return_counts=True)
        counts = found.tolist()
    are_few = most is None or len(levels) <= most
    return Facts(values, low, high, gaps, tuple(levels.tolist()) if are_few else None, counts)


def distinct(values: Array, most: int | None) -> tuple[float, ...] | None:
    """The sorted distinct values without NaN, or None if there are more than `most`."""
    return facts_of(values, most).levels
