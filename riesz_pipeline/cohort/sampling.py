"""Whether phase two can stand for the whole cohort: every stratum needs some chance of being sampled."""

from collections.abc import Iterator
from itertools import combinations, islice
from typing import NamedTuple

import numpy as np

from riesz_pipeline.arrays import Array
from riesz_pipeline.cohort.clusters import varies_within
from riesz_pipeline.dataset.dataset import FOLD_GROUP, SAMPLED, Dataset
from riesz_pipeline.errors import Problem, Refusal, listed
from riesz_pipeline.notes import warn

# With this many sampled units expected, finding none has a chance of e⁻⁷, or under one in a thousand.
_NOT_CHANCE = 7
# An unsampled part of the cohort that may be chance is worth a warning from this share on.
_NOTABLE = 0.02
_MOST_PAIRS = 200


class _Strata(NamedTuple):
    columns: tuple[str, ...]
    # For each stratum: one of its rows, its number of units, and how many of them are sampled.
    row: Array
    units: Array
    sampled: Array


def check_sampling(data: Dataset, indicator: str, given: tuple[str, ...]) -> None:
    """Refuses a stratum that was left out by design, and warns of one that may have been by chance."""
    data = data if data.weights.min() > 0 else data.take(np.flatnonzero(data.weights))
    if data[SAMPLED].all():
        return
    partitions = [_strata(data, columns) for columns in _partitions(data, indicator, given)]
    # The thinnest sampling anywhere gives a low, and so a safe, count to expect.
    fractions = [(s.sampled / s.units)[s.sampled > 0].min(initial=1) for s in partitions]
    fraction = min([data[SAMPLED].mean(), *fractions])
    doubtful = False
    for strata in partitions:
        unsampled = np.where(strata.sampled == 0, strata.units, 0)
        largest = unsampled.argmax()
        if unsampled[largest] * fraction >= _NOT_CHANCE and not _may_be_drawn(data, strata, given):
            levels = [f"{name} = {_level(data, name, strata.row[largest])}" for name in strata.columns]
            text = (
                f"two_phase: none of the {unsampled[largest]:,} units in one stratum of "
                f"{listed(strata.columns)} is in phase two, so nothing stands for them. Leave them out of "
                "the data, which changes the population."
            )
            raise Refusal(Problem(text, listed(levels)))
        if not doubtful and unsampled[largest] >= max(_NOTABLE * data.size, 3 / fraction):
            warn("unsampled_stratum", "stratum", count=unsampled[largest], columns=listed(strata.columns))
            doubtful = True
    for name in given:
        beyond = _beyond_the_sample(data, name)
        if beyond >= max(_NOTABLE * data.size, _NOT_CHANCE / fraction):
            warn("unsampled_stratum", "tail", count=beyond, name=name)


def _may_be_drawn(data: Dataset, strata: _Strata, given: tuple[str, ...]) -> bool:
    """Whether these are whole clusters, which phase two may have drawn by chance and no fit tells apart."""
    (name, *_), clusters = strata.columns, data.clusters
    if clusters is None or name in given or FOLD_GROUP in data.columns:
        return False
    return not varies_within(data[name], clusters)


def _partitions(data: Dataset, indicator: str, given: tuple[str, ...]) -> Iterator[tuple[str, ...]]:
    """Each discrete column that the whole cohort has, and those of `given` in pairs and all together."""
    outside = data[indicator] == 0
    for name in data.kinds:
        everyone_has = name in given or not data.has_gaps(name)
        # A column that is filled with one code outside phase two is no stratum, and nor is the indicator.
        placeholder = name not in given and len(np.unique(data[name][outside])) <= 1
        if everyone_has and not placeholder and data.levels(name):
            yield (name,)
    discrete = tuple(name for name in given if data.levels(name))
    yield from islice(combinations(discrete, 2), _MOST_PAIRS)
    if len(discrete) > 2:
        yield discrete


def _strata(data: Dataset, columns: tuple[str, ...]) -> _Strata:
    stratum = np.zeros(data.size, np.int64)
    for name in columns:
        levels = data.levels(name) or ()
        # NaN sorts after every level, and so is a level of its own.
        joined = stratum * (len(levels) + 1) + np.searchsorted(levels, data[name])
        _, row, stratum = np.unique(joined, return_index=True, return_inverse=True)
    return _Strata(columns, row, np.bincount(stratum), np.bincount(stratum, data[SAMPLED]))


def _level(data: Dataset, name: str, row: int) -> object:
    value = float(data[name][row])
    return "empty" if np.isnan(value) else data.kind(name).level(value)


def _beyond_the_sample(data: Dataset, name: str) -> int:
    """The number of units in the longer tail of a continuous column that phase two doesn't reach."""
    values = data[name]
    seen = values[(data[SAMPLED] == 1) & ~np.isnan(values)]
    if data.levels(name) is not None or len(seen) == 0:
        return 0
    return int(max(np.sum(values < seen.min()), np.sum(values > seen.max())))
