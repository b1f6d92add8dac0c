"""A stage's linear map, h(f) = b + Σ_j c_j · f(X_j), and the ranges that it carries from stage to stage."""

from collections.abc import Iterable
from functools import reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from riesz_pipeline.arrays import Array, is_constant, multiply
from riesz_pipeline.dataset.dataset import Dataset, distinct
from riesz_pipeline.estimands.chain import Chain, Stage
from riesz_pipeline.nuisances.base import Derived, Need, Predictions


class ResponseRange(NamedTuple):
    """The range of a response."""

    low: float
    high: float

    @property
    def finite(self) -> bool:
        """Whether there is a range for a logit link to work in."""
        return bool(np.isfinite(self.high - self.low))


UNIT, UNBOUNDED = ResponseRange(0.0, 1.0), ResponseRange(-np.inf, np.inf)


def coefficient_needs(stage: Stage) -> list[Need]:
    """The predictions that the stage's coefficients read."""
    fitted = [term.fitted_multiplier for term in stage.terms if isinstance(term.fitted_multiplier, Derived)]
    return [need for factor in fitted for need in factor.needs()]


def coefficients(stage: Stage, source: Predictions, *, given_history: bool = False) -> list[Array]:
    """c_j for each term, or its mean given the history."""
    made = []
    for term in stage.terms:
        values = stage.coefficient(term).evaluate(source.data)
        if isinstance(fitted := term.fitted_multiplier, Derived):
            values = multiply(
                values, fitted.given_history(source) if given_history else fitted.values(source)
            )
        made.append(values)
    return made


def apply_map(stage: Stage, source: Predictions, at_points: Iterable[Array]) -> Array:
    """h(f), from f at each term's point."""
    return _combined(stage, source.data, coefficients(stage, source), at_points)


def map_given_history(stage: Stage, source: Predictions, at_points: Iterable[Array]) -> Array | None:
    """E[h(f) | history], or None if that is h(f). A coefficient that reads a fitted g also reads A."""
    if not coefficient_needs(stage):
        return None
    return _combined(stage, source.data, coefficients(stage, source, given_history=True), at_points)


def _combined(stage: Stage, data: Dataset, factors: list[Array], at_points: Iterable[Array]) -> Array:
    total = reduce(np.add, (multiply(c, f) for c, f in zip(factors, at_points, strict=True)))
    return total if stage.plus is None else total + stage.plus.evaluate(data)


def response_bounds(
    chain: Chain, data: Dataset, innermost: ResponseRange | None = None
) -> list[ResponseRange]:
    """The range of each stage's response, if the innermost regression stays in its own range."""
    if not chain.stages:
        return []
    y = chain.outcome.evaluate(data)
    bounds = [innermost or _range(y, y, chain.stages[-1].rows.holds(data))]
    for outer, stage in reversed(list(pairwise(chain.stages))):
        # The horizons of a risk curve share their stages, and so their ranges.
        slot = (stage, outer.rows, bounds[0])
        if slot not in data.memo:
            data.memo[slot] = _map_range(stage, data, bounds[0], outer.rows.holds(data))
        bounds.insert(0, data.memo[slot])
    return bounds


def _map_range(stage: Stage, data: Dataset, inner: ResponseRange, rows: Array) -> ResponseRange:
    if not inner.finite or any(term.fitted_multiplier for term in stage.terms):
        return UNBOUNDED
    factors = [stage.coefficient(term).evaluate(data) for term in stage.terms]
    lowest = [np.where(c > 0, inner.low, inner.high) for c in factors]
    highest = [np.where(c > 0, inner.high, inner.low) for c in factors]
    return _range(_combined(stage, data, factors, lowest), _combined(stage, data, factors, highest), rows)


def _range(low: Array, high: Array, rows: Array) -> ResponseRange:
    if is_constant(rows):
        return ResponseRange(float(low.min()), float(high.max()))
    return ResponseRange(float(low[rows].min()), float(high[rows].max()))


def binary_scales(chain: Chain, data: Dataset) -> list[ResponseRange | None]:
    """For each stage whose response is a probability in disguise, the values that stand for 0 and 1.

    That is an outcome with two values, whatever they are, and each pseudo-outcome that stays between them.
    """
    if not chain.stages:
        return []
    y, rows = chain.outcome.evaluate(data), chain.stages[-1].rows.holds(data)
    levels = distinct(y if is_constant(rows) else y[rows], 2) or (np.nan,)
    if set(levels) <= {0, 1}:
        scale = UNIT
    elif len(levels) == 2:
        scale = ResponseRange(*levels)
    else:
        return [None] * len(chain.stages)
    slack = 1e-12 * (scale.high - scale.low)
    ranges = response_bounds(chain, data, scale)
    within = [low >= scale.low - slack and high <= scale.high + slack for low, high in ranges]
    return [scale if all(within[t:]) else None for t in range(len(within))]
