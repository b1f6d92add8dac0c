"""Indicators that too few units have for a logistic regression to estimate their coefficients.

Of two units with some code, one in each arm, a fold may train on the treated one alone. The likelihood then
gives the other a propensity of 1, and an enormous weight. A standard normal prior on the log odds ratio keeps
it near the others'.
"""

import numpy as np

from riesz_pipeline.arrays import Array, take
from riesz_pipeline.learners.design import Design

# An indicator is rare if its holders have under `_SEEN` of either response, and would be expected to have
# under `_EXPECTED`. A large group that all have one response lacks overlap, and no prior should hide that.
_SEEN, _EXPECTED = 5, 10
_FIRST_ROWS = 512


def rare_priors(design: Design, y: Array, exempt: tuple[int, ...] = ()) -> list[float]:
    """Each slope's penalty in the mean loss, or none at all if no column is rare.

    A column's holders are the rows that lack its usual value, so a count that is mostly 0 has them too.
    """
    rarer = 0.5 - abs(y.mean() - 0.5)
    # Some evenly spaced rows settle most columns, so that a large fit reads few of them again.
    first = np.sort(design.take(np.arange(0, len(design), len(design) // _FIRST_ROWS + 1)).dense(), axis=0)
    usual = first[len(first) // 2]
    held = np.count_nonzero(first != usual, axis=0)
    least_expected = (held - 5).clip(0) / len(first) * rarer * len(design)
    doubtful = (held <= len(first) / 2) & (least_expected < 3 * _EXPECTED)
    priors = np.zeros(len(design.columns))
    for j in set(np.flatnonzero(doubtful).tolist()) - set(exempt):
        distances = take(design.columns[j], design.rows) - usual[j]
        holders = np.flatnonzero(distances)
        ones = y[holders].sum()
        if 0 < len(holders) * rarer < _EXPECTED and min(ones, len(holders) - ones) < _SEEN:
            priors[j] = np.mean(distances[holders] ** 2) / len(design)
    return priors.tolist() if priors.any() else []
