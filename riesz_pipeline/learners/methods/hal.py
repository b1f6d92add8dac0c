"""The highly adaptive lasso (Benkeser and van der Laan 2016): a lasso on steps and their products."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import chain, combinations, islice, zip_longest

import numpy as np
from pydantic import Field, NonNegativeFloat

from riesz_pipeline.arrays import Array
from riesz_pipeline.learners.design import Design, Predictor
from riesz_pipeline.learners.method import CrossValidated, Method, TrainingSet
from riesz_pipeline.learners.methods.regressions import ElasticNet

# The basis function Π_j 1(x_j ≥ knot_j), as its pairs (j, knot_j).
Corner = tuple[tuple[int, float], ...]


class _LassoOnSteps(ElasticNet):
    collinear = True


class HighlyAdaptiveLasso(Method):
    """`hal`: link(E[y | x]) = β_0 + Σ_k β_k Π_{j ∈ s_k} 1(x_j ≥ knot_kj), with a lasso penalty on β."""

    degree: int = Field(2, ge=1, le=10)
    """The most columns in a product."""
    knots: int = Field(25, ge=1, le=1000)
    """The most knots in a column."""
    max_terms: int = Field(400, ge=1, le=5000)
    """The most basis functions. The lasso's time grows with the square of this."""
    penalty: NonNegativeFloat | None = None

    def fit(self, training: TrainingSet) -> Predictor:
        expand = self._basis(training)
        fitted = _LassoOnSteps(penalty=self.penalty).fit_unless_trivial(_expanded(training, expand))
        return lambda design: fitted(expand(design))

    def cross_validate(self, training: TrainingSet) -> CrossValidated:
        """The basis does not depend on the response, so all the inner fits share it."""
        expand = self._basis(training)
        lasso = _LassoOnSteps(penalty=self.penalty).cross_validate(_expanded(training, expand))

        def refit() -> Predictor:
            fitted = lasso.refit()
            return lambda design: fitted(expand(design))

        return CrossValidated(lasso.held_out, refit)

    def _basis(self, training: TrainingSet) -> Callable[[Design], Design]:
        """Each degree in turn gets an equal share of the room that is left."""
        random = np.random.default_rng(training.seed)
        rounded = np.column_stack([_rounded_down(x, self.knots) for x in training.design.dense_columns()])
        highest = min(self.degree, rounded.shape[1])
        corners: list[Corner] = []
        for degree in range(1, highest + 1):
            room = math.ceil((self.max_terms - len(corners)) / (highest - degree + 1))
            corners += _corners(rounded, degree, room, random)
        return lambda design: _steps(design, corners)


def _expanded(training: TrainingSet, expand: Callable[[Design], Design]) -> TrainingSet:
    return replace(training, design=expand(training.design), treatments=())


def _rounded_down(x: Array, count: int) -> Array:
    """Each value's knot: itself, or among many values the quantile below it. NaN stands for the least."""
    knots = np.unique(x)
    if len(knots) > count + 1:
        quantiles = np.quantile(x, np.arange(count + 1) / (count + 1), method="lower")
        # Where nearly all rows hold the least value, the step up from it is the one that matters.
        knots = np.unique(quantiles) if quantiles[1] > knots[0] else np.union1d(quantiles, knots[:2])
    places = np.searchsorted(knots, x, side="right") - 1
    # A step at the least value is 1 for every row.
    return np.where(places > 0, knots[places], np.nan)


def _corners(rounded: Array, degree: int, room: int, random: np.random.Generator) -> list[Corner]:
    """The corners that rows sit on. If there are too many, the sets of columns take turns to draw one."""
    by_set = []
    for columns in _column_sets(rounded.shape[1], degree, room, random):
        points = rounded[:, columns]
        points = np.unique(points[~np.isnan(points).any(axis=1)], axis=0)
        drawn = random.permutation(points)[:room]
        by_set.append([tuple(zip(columns, point, strict=True)) for point in drawn])
    in_turn = chain.from_iterable(zip_longest(*by_set))
    return list(islice(filter(None, in_turn), room))


def _column_sets(columns: int, degree: int, most: int, random: np.random.Generator) -> list[tuple[int, ...]]:
    """Every set of `degree` columns, or a random choice if there are more than `most`."""
    if math.comb(columns, degree) <= most:
        return list(combinations(range(columns), degree))
    chosen: set[tuple[int, ...]] = set()
    while len(chosen) < most:
        chosen.add(tuple(sorted(random.choice(columns, degree, replace=False).tolist())))
    return sorted(chosen)


def _steps(design: Design, corners: list[Corner]) -> Design:
    inputs = design.dense_columns()
    steps = [np.all([inputs[j] >= knot for j, knot in corner], axis=0).astype(float) for corner in corners]
    # Inputs that never vary have no corners, and the lasso needs a column.
    return Design(steps or [np.zeros(len(design))], np.arange(len(design)), design.offset)
