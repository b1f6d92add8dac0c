"""Whether anyone takes the doses that a policy assigns.

A dose with many values may be a count, a continuum, or a continuum with common values such as zero. What
matters is not which, but whether each value on which the policy puts many units is one that units take.
"""

from typing import NamedTuple

import numpy as np

from riesz_pipeline.arrays import Array
from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.dataset.formulas import Formula
from riesz_pipeline.errors import Refusal, listed
from riesz_pipeline.notes import warn

# A value is common if this many units share it, and they are this share of all unless the dose is a count.
_COMMON_UNITS, _COMMON_SHARE = 10, 0.01
# A value is unsupported if the policy sends it this many times the units that take it.
_UNSUPPORTED = 20


class Frequencies(NamedTuple):
    """A column's distinct values, in order, and how many units have each."""

    values: Array
    counts: Array

    @classmethod
    def of(cls, values: Array) -> "Frequencies":
        """Counts the distinct values, and leaves gaps out."""
        return cls(*np.unique(values[~np.isnan(values)], return_counts=True))

    @property
    def whole(self) -> bool:
        """Whether the values are whole numbers, as a count's are."""
        return bool((self.values == self.values.round()).all())

    def common(self, *, of_a_count: bool = False) -> "Frequencies":
        """The values that have a probability of their own, and not only a density."""
        counted = of_a_count or self.whole
        least = _COMMON_UNITS if counted else max(_COMMON_UNITS, _COMMON_SHARE * self.counts.sum())
        return Frequencies(self.values[self.counts >= least], self.counts[self.counts >= least])

    def at(self, wanted: Array) -> Array:
        """How many units have each wanted value, but for rounding error."""
        slack = 1e-9 * np.abs(self.values).max(initial=0)
        up_to = np.append(0, np.cumsum(self.counts))
        low = np.searchsorted(self.values, wanted - slack)
        high = np.searchsorted(self.values, wanted + slack, side="right")
        return np.asarray(up_to[high] - up_to[low])


def describe_support(data: Dataset, name: str) -> str:
    """A treatment's support in a few words."""
    levels, kind = data.levels(name), data.kind(name)
    if levels is not None:
        return f"{len(levels)} levels: {listed(map(kind.level, levels))}"
    taken = Frequencies.of(data[name])
    if taken.whole and not kind.continuous:
        return f"a count with {len(taken.values):,} values"
    common = taken.common()
    if not len(common.values):
        return "continuous"
    commonest = common.values[np.argsort(-common.counts, kind="stable")]
    return f"continuous, with common values {listed(commonest.tolist(), 3)}"


def check_dose(data: Dataset, name: str, policy: Formula, counted: Array, seen: Array, where: str) -> None:
    """Checks the new values of a many-valued dose for the `counted` rows, against the `seen` rows' doses."""
    dose, new = data[name], policy.evaluate(data, name)
    taken = Frequencies.of(dose[seen])
    # A policy that gives the same value to doses that are a hair apart piles a continuum on a point.
    nudge = 1e-6 * np.ptp(dose[counted])
    piled = counted & (new != dose)
    for side in (1, -1):
        piled &= policy.evaluate(data.replacing({name: dose + side * nudge}), name) == new
    if piled.any():
        # A rule may send a few units to the rare end of a count, as it may for a dose with few levels.
        often_taken = Frequencies(*(part[taken.counts >= _COMMON_UNITS] for part in taken))
        supported = (often_taken if name in policy.reads else taken.common()).at(new[piled]) > 0
        allowed = 0.05 if taken.whole else 0.002
        if np.count_nonzero(~supported) > allowed * counted.sum():
            raise Refusal(
                f"'{name}' is continuous, and {where} sets it to a point that few or none take, for "
                f"{np.count_nonzero(~supported):,} units. Such a policy can't be estimated. Use a shift, "
                "with lower and upper if it needs bounds, or `kind: dose_response`. "
                "If its values are levels, list it under columns.categorical."
            )
    if not data.kind(name).continuous:
        _check_arrivals(taken, Frequencies.of(new[counted]), name, where)


def _check_arrivals(taken: Frequencies, assigned: Frequencies, name: str, where: str) -> None:
    """A shift moves a common dose as a lump, to where the data may have only a density, or nothing."""
    values, arriving = assigned.common(of_a_count=taken.whole)
    inside = (values > taken.values[0]) & (values < taken.values[-1])
    unsupported = inside & (arriving > _UNSUPPORTED * taken.at(values))
    share = arriving[unsupported].sum() / assigned.counts.sum()
    if share >= _COMMON_SHARE:
        warn("unsupported_policy", stage=where, share=share, name=name)
