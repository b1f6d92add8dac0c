"""Regressions of a response on a stage's columns, and the responses that link one stage to the next."""

from collections.abc import Iterable
from functools import reduce

import numpy as np

from riesz_pipeline.arrays import Array, is_constant, take, times
from riesz_pipeline.data.dataset import Dataset
from riesz_pipeline.data.formulas import Formula
from riesz_pipeline.estimands.chain import Chain, Stage
from riesz_pipeline.nuisances.base import Fitted, Fold, Need, Nuisance, Predictions
from riesz_pipeline.values import Value

Bounds = tuple[float, float]


class Response(Value):
    def needs(self) -> Iterable[Need]:
        return ()

    def values(self, source: Predictions) -> Array:
        raise NotImplementedError


class Recorded(Response):
    formula: Formula

    def values(self, source: Predictions) -> Array:
        return self.formula.evaluate(source.data)


def apply_map(stage: Stage, data: Dataset, at_points: Iterable[Array]) -> Array:
    """The stage's h(f), from f at each term's point."""
    terms = zip(stage.terms, at_points, strict=True)
    total = reduce(np.add, (times(stage.coefficient(term).evaluate(data), f) for term, f in terms))
    return total if stage.plus is None else total + stage.plus.evaluate(data)


class Mapped(Response):
    """A stage's map of its fitted regression, which is the pseudo-outcome of the stage before."""

    stage: Stage
    regression: Nuisance

    def needs(self) -> Iterable[Need]:
        return self.regression.at(*self.stage.points[1:])

    def values(self, source: Predictions) -> Array:
        return apply_map(
            self.stage, source.data, (source.get(self.regression, p) for p in self.stage.points[1:])
        )


class Regression(Nuisance):
    response: Response
    rows: Formula
    binomial: bool

    def needs(self) -> Iterable[Need]:
        return self.response.needs()

    def fit(self, fold: Fold) -> Fitted:
        rows = fold.required_rows(self.rows)
        loss = fold.squared_error(rows, self.response.values(fold), self.binomial)
        return fold.regress(self.library, self.given, rows, loss)[0]


class Supplied(Nuisance):
    """The user's own function, in place of a fit."""

    formula: Formula

    def fit(self, fold: Fold) -> Fitted:
        return lambda point, rows: take(self.formula.evaluate(point.apply(fold.data)), rows)


def _range(low: Array, high: Array, rows: Array) -> Bounds:
    if is_constant(rows):
        return float(low.min()), float(high.max())
    return float(low[rows].min()), float(high[rows].max())


def response_bounds(chain: Chain, data: Dataset, innermost: Bounds | None = None) -> list[Bounds]:
    """The range of each stage's response, if the innermost regression stays in its own range."""
    if not chain.stages:
        return []
    y = chain.outcome.evaluate(data)
    bounds = [innermost or _range(y, y, chain.stages[-1].rows.holds(data))]
    for outer, stage in reversed(list(zip(chain.stages, chain.stages[1:], strict=False))):
        if (stage, outer.rows, bounds[0]) not in data.memo:
            data.memo[stage, outer.rows, bounds[0]] = _map_range(
                stage, data, bounds[0], outer.rows.holds(data)
            )
        bounds.insert(0, data.memo[stage, outer.rows, bounds[0]])
    return bounds


def _map_range(stage: Stage, data: Dataset, inner: Bounds, rows: Array) -> Bounds:
    signs = [stage.coefficient(term).evaluate(data) > 0 for term in stage.terms]
    lowest, highest = ([np.where(up, a, b) for up in signs] for a, b in (inner, inner[::-1]))
    return _range(apply_map(stage, data, lowest), apply_map(stage, data, highest), rows)


def binomial_stages(chain: Chain, data: Dataset) -> list[bool]:
    """Which stages' responses are probabilities: a binary outcome, and what stays in [0, 1] from it."""
    if not chain.stages:
        return []
    y = chain.outcome.evaluate(data)
    binary = not (chain.stages[-1].rows.holds(data) & (y != 0) & (y != 1)).any()
    within = [
        binary and low >= 0 and high <= 1 + 1e-12 for low, high in response_bounds(chain, data, (0.0, 1.0))
    ]
    return [all(within[t:]) for t in range(len(within))]
