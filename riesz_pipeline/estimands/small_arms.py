"""The arms that so few units have that holding one out leaves a fit with none, and an effect of 0."""

from collections.abc import Iterable, Iterator

import numpy as np

from riesz_pipeline.arrays import both
from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.dataset.formulas import Constant, Match
from riesz_pipeline.estimands.chain import Stage
from riesz_pipeline.notes import warn

# An arm is small if it has fewer units, or clusters, than this.
FEW = 5


def set_levels(stages: Iterable[Stage]) -> Iterator[tuple[str, float]]:
    """Each column that a term sets to one level for everyone, with that level."""
    for stage in stages:
        for term in stage.terms:
            yield from ((name, new.value) for name, new in term.point.changes if isinstance(new, Constant))


def small_arms(data: Dataset, stages: Iterable[Stage]) -> tuple[Match, ...]:
    """The small arms among those that the stages set, each with a warning."""
    small, groups = [], data.fold_groups
    for name, code in sorted(set(set_levels(stages))):
        members = both(data[name] == code, data.counted)
        count = np.count_nonzero(members if groups is None else np.bincount(groups[members]))
        if 0 < count < FEW:
            small.append(Match((name,), ((code,),)))
            units = "units" if groups is None else "clusters"
            warn("few_units", count=count, units=units, name=name, level=data.kind(name).level(code))
    return tuple(small)
