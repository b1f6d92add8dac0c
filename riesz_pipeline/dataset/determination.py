"""Finds covariates that were computed from the outcome, or it from them.

Each search screens a few hundred rows. Only what passes there is tried on every row.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations
from math import lgamma, log

import numpy as np

from riesz_pipeline.arrays import Array
from riesz_pipeline.dataset.dataset import MAX_DISCRETE, Dataset, distinct

_SCREENED = 200
# Sums are sought among this many columns and indicators of levels, and pairs among this many measurements.
MAX_SUMMED, MAX_PAIRED = 500, 30
# The rows that a sum must fit beyond twice its columns, so that it can't fit by their number alone.
_SPARE_ROWS = 20
# An order of the outcomes that a shuffle would give more often than this is no evidence.
_LOG_CHANCE = log(1e-9)


def determining(data: Dataset, outcome: Array, names: Sequence[str]) -> list[str]:
    """The columns among `names` of which the outcome is a function. Rows where it is NaN are left out."""
    rows = np.flatnonzero(~np.isnan(outcome))
    if not names or len(rows) < _SPARE_ROWS:
        return []
    few = _screened(outcome, rows, _SCREENED)
    few = few[np.argsort(outcome[few])]
    y = _rounded(outcome[few])
    if y[0] == y[-1]:
        return []
    for found, values, fits in _candidates(data, names):
        if fits(values(few), y) is not None:
            ordered = rows[np.argsort(outcome[rows])]
            log_chance = fits(values(ordered), _rounded(outcome[ordered]))
            if log_chance is not None and log_chance < _LOG_CHANCE:
                return found
    whole = [name for name in names if not data.has_gaps(name) or not np.isnan(data[name][rows]).any()]
    found = _summed(data, outcome, rows, whole)
    if found or len(whole) == len(names):
        return found
    for name in set(names) - set(whole):
        rows = rows[~np.isnan(data[name][rows])]
    return _summed(data, outcome, rows, names)


def cut_from(data: Dataset, outcome: Array, names: Sequence[str]) -> str | None:
    """A covariate whose levels are bands of a continuous outcome, as a flag for responders is."""
    if not names or distinct(outcome, MAX_DISCRETE) is not None:
        return None
    rows = np.flatnonzero(~np.isnan(outcome))
    few = _screened(outcome, rows, _SCREENED)
    for name in names:
        if data.levels(name) and all(_are_bands(data[name][own], outcome[own]) for own in (few, rows)):
            return name
    return None


def _are_bands(x: Array, y: Array) -> bool:
    order = np.argsort(y)
    order = order[~np.isnan(x[order])]
    x, y = x[order], y[order]
    cuts = np.flatnonzero(np.diff(x)) + 1
    if not len(cuts) or len(cuts) >= len(np.unique(x)) or (y[cuts] == y[cuts - 1]).any():
        return False
    # Groups that merely lie far apart have thin tails between them. A cut runs through the thick of the data.
    bands, reach = np.split(y, cuts), max(len(y) // 25, 5)
    cuts = cuts[(cuts >= 2 * reach) & (cuts <= len(y) - 2 * reach)]
    within = np.sqrt(sum(len(band) * band.var() for band in bands) / len(y))
    return bool((y[cuts + reach] - y[cuts - reach] < within).any())


def _screened(outcome: Array, rows: Array, count: int) -> Array:
    """Picks `count` or more rows, if there are so many, and among them some that have a rare outcome."""

    def spread(among: Array) -> Array:
        return among[:: max(len(among) // count, 1)]

    few = spread(rows)
    usual = np.sort(outcome[few])[len(few) // 2]
    # Only a rare outcome calls for a look at every row.
    if np.count_nonzero(outcome[few] != usual) >= count / 10:
        rows = rows[:: max(len(rows) // (20 * count), 1)]
    return np.union1d(few, spread(rows[outcome[rows] != usual]))


def _rounded(values: Array) -> Array:
    """Rounds to ten digits or so, since 0.3 − 0.1 is not 0.5 − 0.3 in floating point."""
    size = np.abs(values[np.isfinite(values)]).max(initial=0)
    return values.round(9 - int(np.log10(size))) if 1e-100 < size < 1e100 else values


def _candidates(
    data: Dataset, names: Sequence[str]
) -> Iterator[tuple[list[str], Callable[[Array], Array], Callable[[Array, Array], float | None]]]:
    """Each column, and each difference and ratio of two measurements, with the test that suits it."""

    def combined(operation: np.ufunc, a: str, b: str) -> Callable[[Array], Array]:
        def values(rows: Array) -> Array:
            with np.errstate(all="ignore"):
                return _rounded(operation(data[a][rows], data[b][rows]))

        return values

    for name in names:
        yield [name], data[name].__getitem__, _by_level if data.levels(name) else _in_order
        if data.has_gaps(name):
            # A date of death is recorded for exactly those who died.
            yield [name], np.isnan(data[name]).__getitem__, _by_level
    measured = [n for n in names if not data.kind(n).categorical and len(data.levels(n) or range(3)) > 2]
    for a, b in combinations(measured if len(measured) <= MAX_PAIRED else (), 2):
        for operation in (np.subtract, np.divide):
            yield [a, b], combined(operation, a, b), _in_order


def _log_arrangements(y: Array) -> float:
    """The log of the number of ways to deal the outcomes to the rows: n! / Π n_k!."""
    counts = np.unique(y, return_counts=True)[1]
    return lgamma(len(y) + 1) - sum(lgamma(count + 1) for count in counts[counts > 1].tolist())


def _in_order(x: Array, y: Array) -> float | None:
    """If the sorted y is a monotone function of x, the log of the chance of that. Otherwise None."""
    x, y = x[~np.isnan(x)], y[~np.isnan(x)]
    if not len(y):
        return None
    starts = np.flatnonzero(np.concatenate([[True], y[1:] != y[:-1]]))
    low, high = np.minimum.reduceat(x, starts), np.maximum.reduceat(x, starts)
    if (high[:-1] < low[1:]).all() or (low[:-1] > high[1:]).all():
        return log(2) - _log_arrangements(y)
    return None


def _by_level(x: Array, y: Array) -> float | None:
    """If each level of x has one value of y, the log of a bound on the chance of that. Otherwise None."""
    x, y = x[~np.isnan(x)], y[~np.isnan(x)]
    _, first, level = np.unique(x, return_index=True, return_inverse=True)
    if not len(y) or (y != y[first][level]).any():
        return None
    return len(first) * log(len(np.unique(y))) - _log_arrangements(y)


def _summed(data: Dataset, outcome: Array, rows: Array, names: Sequence[str]) -> list[str]:
    """The columns of a linear combination that is the outcome, exactly or but for rounding."""
    terms: list[tuple[str, float | None]] = []
    for name in names:
        levels = (data.levels(name) or ())[1:] if data.kind(name).categorical else (None,)
        terms += [(name, level) for level in levels]
    if len(terms) > MAX_SUMMED:
        terms = [(name, level) for name, level in terms if level is None]
    needed = 2 * len(terms) + _SPARE_ROWS
    if not 0 < len(terms) <= MAX_SUMMED or len(rows) < needed:
        return []

    def columns(among: Array) -> Iterator[Array]:
        return (data[name][among] if level is None else data[name][among] == level for name, level in terms)

    few = _screened(outcome, rows, max(needed, _SCREENED))
    x, y = np.column_stack(list(columns(few))).astype(float), outcome[few]
    centres, scales = x.mean(axis=0), np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), np.inf)
    x = (x - centres) / scales
    if not np.isfinite(x).all():
        return []
    slopes = np.linalg.lstsq(x, y - y.mean(), rcond=1e-10)[0]
    if not _is_negligible(y - y.mean() - x @ slopes, y):
        return []
    fitted = sum(
        b * (values - c) for b, values, c in zip(slopes / scales, columns(rows), centres, strict=True)
    )
    used = [name for (name, _), slope in zip(terms, slopes, strict=True) if abs(slope) > 0.01 * y.std()]
    # As many columns as there are rare outcomes can pick those out one by one.
    unusual = np.count_nonzero(y != np.median(y))
    if unusual < len(used) + 5 or not _is_negligible(outcome[rows] - y.mean() - fitted, outcome[rows]):
        return []
    return list(dict.fromkeys(used))


def _is_negligible(residuals: Array, y: Array) -> bool:
    """Whether they are nothing beside the outcome's spread, or small and within its last decimal or two."""
    deviations = np.abs(y - np.median(y))
    # The median, since a few huge outcomes that are well predicted would make any residual look small.
    spread, size = np.median(deviations) or deviations.mean(), np.sqrt(np.mean(residuals**2))
    step = next((10.0**-digits for digits in range(7) if (y.round(digits) == y).all()), 0.0)
    return bool(size <= 1e-4 * spread or (size <= 0.03 * spread and np.abs(residuals).max() <= 2 * step))
