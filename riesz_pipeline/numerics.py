"""The numerical routines that several layers share: roots, Newton's method, and the pieces of splines."""

from collections.abc import Callable
from typing import Any

import numpy as np

from riesz_pipeline.arrays import Array

_MOST_STEPS = 200


def falling_roots(
    score: Callable[[Array], tuple[Array, Array]], start: Array, low: Any, high: Any, *, solved: float = 0.0
) -> Array:
    """The roots of several falling functions, each between its `low` and `high`, which may be infinite.

    `score` gives their values, and how fast they fall. A step is Newton's, unless that would leave the
    interval that is known to hold the root, which is then halved. A value within `solved` of zero is a root.
    """
    x = start
    for _ in range(_MOST_STEPS):
        value, fall = score(x)
        if (np.abs(value) <= solved).all():
            break
        low, high, farthest = np.where(value > 0, x, low), np.where(value < 0, x, high), 1 + 9 * np.abs(x)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            moved = x + np.where(fall > 0, value / fall, np.sign(value) * farthest).clip(-farthest, farthest)
            moved = np.where((moved == x) | ((low < moved) & (moved < high)), moved, (low + high) / 2)
        change, x = np.abs(moved - x).max(), moved
        # A root at infinity, as for a risk with no events, ends far out.
        if change < 1e-12 or np.abs(x).max() > 1e12:
            break
    return x


def newton(
    step_at: Callable[[Array], Array],
    start: Array,
    basis: Array,
    *,
    settled: float,
    most: int,
    longest: float = np.inf,
) -> tuple[Array, bool]:
    """The coefficients β at which the steps end, and whether they did within `most` steps.

    A step's length is its largest change to basis · β. One that is over `longest` is shortened.
    """
    beta = start
    for _ in range(most):
        step = step_at(beta)
        length = np.abs(basis @ step).max()
        beta = beta + step / max(1, length / longest)
        if not length >= settled:
            return beta, bool(length < settled)
    return beta, False


def truncated_powers(x: Array, knots: Array, degree: int) -> Array:
    """(x − knot)₊ to the power `degree`, with a row for each knot. Every spline here is a sum of these."""
    beyond = np.maximum(x - np.asarray(knots)[:, None], 0)
    powers = beyond * beyond
    return np.asarray(powers * beyond if degree == 3 else powers)


def natural_splines(knots: Array) -> Array:
    """The weights of the truncated cubes in each curved term of a spline that is straight beyond its knots.

    Term k has its own knot's cube, and the last two knots' in the amounts that cancel x³ and x² (Harrell).
    """
    *inner, before, last = knots
    tails = np.array([[own - last, before - own] for own in inner]) / (last - before)
    return np.hstack([np.eye(len(inner)), tails])
