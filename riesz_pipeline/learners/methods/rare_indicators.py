"""Indicators that too few units have for a logistic regression to estimate their coefficients.

Of two units with some code, one in each arm, a fold may train on the treated one alone. The likelihood then
gives the other a propensity of 1, and an enormous weight. A standard normal prior on the log odds ratio keeps
it near the others'.
"""

from dataclasses import replace
from functools import reduce

import numpy as np

from riesz_pipeline.arrays import Array, take
from riesz_pipeline.learners.design import Design

# An indicator is rare if its holders have under `_SEEN` of either response, and would be expected to have
# under `_EXPECTED`. A large group that all have one response lacks overlap, and no prior should hide that.
_SEEN, _EXPECTED = 5, 10
_FIRST_ROWS = 512


def _first_look(design: Design) -> Design:
    """Some evenly spaced rows. They settle most columns, so that a large fit reads few of them again."""
    return design.take(np.arange(0, len(design), len(design) // _FIRST_ROWS + 1))


def _may_be_rare(held: Array, looked_at: int, rarer_responses: float) -> Array:
    return (held - 5).clip(0) * rarer_responses / looked_at < 3 * _EXPECTED


def _codes(design: Design, group: list[int]) -> Array:
    """Each row's level, where 0 is the reference."""
    codes = np.zeros(len(design), int)
    for code, j in enumerate(group, 1):
        codes[take(design.columns[j], design.rows) != 0] = code
    return codes


def rare_priors(design: Design, y: Array, exempt: tuple[int, ...] = ()) -> list[float]:
    """Each slope's penalty in the mean loss, or none at all if no column is rare.

    A column's holders are the rows that lack its usual value, so a count that is mostly 0 has them too.
    """
    rarer = min(y.mean(), 1 - y.mean())
    first = np.sort(_first_look(design).dense(), axis=0)
    usual = first[len(first) // 2]
    held = np.count_nonzero(first != usual, axis=0)
    doubtful = (held <= len(first) / 2) & _may_be_rare(held, len(first), rarer * len(design))
    priors = np.zeros(len(design.columns))
    for j in set(np.flatnonzero(doubtful).tolist()) - set(exempt):
        distances = take(design.columns[j], design.rows) - usual[j]
        holders = np.flatnonzero(distances)
        ones = y[holders].sum()
        if 0 < len(holders) * rarer < _EXPECTED and min(ones, len(holders) - ones) < _SEEN:
            priors[j] = np.mean(distances[holders] ** 2) / len(design)
    return priors.tolist() if priors.any() else []


class Rebased:
    """A design in which each covariate's commonest level is the reference, however its levels are labelled.

    A prior draws a rare level towards the reference, and can't reach the reference itself.
    """

    def __init__(self, design: Design, y: Array, levels: tuple[list[int], ...]) -> None:
        columns, self._swaps = list(design.columns), []
        first = _first_look(design)
        for group in levels:
            held = np.bincount(_codes(first, group), minlength=len(group) + 1)
            if not _may_be_rare(held, len(first), min(y.sum(), len(y) - y.sum())).any():
                continue
            codes = _codes(design, group)
            # Of levels that are equally common, this takes the one that comes first in the rows.
            if commonest := codes[np.bincount(codes)[codes].argmax()]:
                self._swaps.append((group[commonest - 1], group))
                columns[group[commonest - 1]] = 1 - reduce(np.add, (columns[j] for j in group))
        self.design = replace(design, columns=columns)

    def converted(self, coefficients: list[float]) -> list[float]:
        """An intercept and slopes for either design, as those that give the same fit in the other."""
        intercept, *slopes = coefficients
        for swapped, group in self._swaps:
            gap = slopes[swapped]
            intercept += gap
            for j in group:
                slopes[j] = -gap if j == swapped else slopes[j] - gap
        return [intercept, *slopes]
