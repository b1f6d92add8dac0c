"""Two-phase sampling (Algorithm 3), as one wrapper around any estimator's solution on the sample.

With U = ψ + φ from the sample weighted by 1/π, and m = E[U | V] on the phase-one columns V:

    ψ = mean of m*        φ = m* − ψ + Δ/π · (U − m*)
"""

from typing import NamedTuple

import numpy as np

from riesz_pipeline import kernels
from riesz_pipeline.arrays import Array, is_constant
from riesz_pipeline.dataset.dataset import SAMPLED, Dataset
from riesz_pipeline.dataset.formulas import OBSERVED, column
from riesz_pipeline.estimators.solution import Solution
from riesz_pipeline.learners.library import Library
from riesz_pipeline.learners.losses import SquaredError
from riesz_pipeline.nuisances.base import Fold
from riesz_pipeline.values import Value

# Units that are sure to be sampled add no variance, but learners must still see their cells.
_LEAST_WEIGHT = 0.01
_ROWS_FOR_A_MEAN, _ROWS_FOR_A_SLOPE = 3, 20


class Cohort(NamedTuple):
    """Everyone in phase one: their held-out π, and each fold with its held-out rows."""

    chances: Array
    folds: list[tuple[Fold, Array]]
    # Each fold's own π, which its held-out rows have not shaped.
    own_chances: list[Array]


class _CohortMean(NamedTuple):
    estimate: float
    uncentred: Array


class PhaseOneRegression(Value):
    """The regression of the sample's influence values on the phase-one columns."""

    given: tuple[str, ...]
    library: Library
    # Those of `given` whose joint levels make the cells, and the numeric outcome that has a slope in each.
    cells: tuple[str, ...] = ()
    slope: str | None = None
    # Whether the whole cohort has the outcome, and whether it has the treatments.
    knows_outcomes: bool = False
    knows_arms: bool = False

    def solve(self, inner: Solution, group: Array, cohort: Cohort, *, targeted: bool) -> Solution:
        """`group` is Σ_j c_1j on the sample, such as a subgroup's indicator. `targeted` moves m to m*."""
        if len(inner.uncentred) == len(cohort.chances) and (cohort.chances == 1).all():
            return inner
        estimate, uncentred = self._by_parts(inner.uncentred, group, cohort, targeted=targeted)
        # The sample's weights add up to the cohort's size, so its hidden variance is the cohort's.
        return inner._replace(estimate=estimate, uncentred=uncentred)

    def _by_parts(self, values: Array, group: Array, cohort: Cohort, *, targeted: bool) -> _CohortMean:
        """A constant added to Y adds a multiple of `group` to U, and learners are not linear.

        So that multiple is projected apart, exactly as the group's share is, and cancels in their ratio.
        """
        if is_constant(group) or np.ptp(group) == 0:
            return self._project(values, cohort, targeted=targeted)
        data = cohort.folds[0][0].data
        weights = data.sample.weights / cohort.chances[data.sampled_rows]
        level = kernels.mean(values * group, weights) / kernels.mean(group * group, weights)
        rest = self._project(values - level * group, cohort, targeted=targeted)
        share = self._project(group, cohort, targeted=targeted)
        return _CohortMean(rest.estimate + level * share.estimate, rest.uncentred + level * share.uncentred)

    def _project(self, inner: Array, cohort: Cohort, *, targeted: bool) -> _CohortMean:
        data = cohort.folds[0][0].data
        values, inverse, expected = np.zeros((3, data.size))
        values[data.sampled_rows] = inner
        inverse[data.sampled_rows] = 1 / cohort.chances[data.sampled_rows]
        for (fold, held), chances in zip(cohort.folds, cohort.own_chances, strict=True):
            expected[held] = self._regress(values, fold, chances, held)
        if targeted:
            expected += kernels.Submodel(None, weighted=True).solve(values, expected, inverse, data.weights)
        uncentred = kernels.influence_values([expected, values], [inverse], [expected])
        return _CohortMean(kernels.mean(expected if targeted else uncentred, data.weights), uncentred)

    def _regress(self, values: Array, fold: Fold, chances: Array, held: Array) -> Array:
        """m on the held-out rows: a line in each cell of treatment and outcome, and learners for the rest.

        U is about ω · (Y − Q), a product of treatment and outcome that main terms can't follow. What m misses
        adds E[(1 − π)/π · (U − m)²] to the variance, so the sample's rows are weighted by (1 − π)/π².
        """
        rows = fold.required_rows(column(SAMPLED))
        pi = chances[rows]
        weights = fold.weights[rows] * (1 - pi + _LEAST_WEIGHT) / pi**2
        lines = self._lines_in_cells(values, fold.data, rows, weights)
        loss = SquaredError(weights / weights.mean(), (values - lines)[rows])
        return lines[held] + fold.regress(self.library, self.given, rows, loss)(OBSERVED, held)

    def _lines_in_cells(self, values: Array, data: Dataset, rows: Array, weights: Array) -> Array:
        """Predicts for the whole cohort, by least squares on `rows`. A cell with too few gets the mean."""
        cell = _cell_of_row(data, self.cells)
        x = data[self.slope] if self.slope else np.zeros(data.size)
        # Units that were censored before the outcome make cells of their own.
        cell, x = 2 * cell + np.isnan(x), np.nan_to_num(x)
        lines = np.full(data.size, np.average(values[rows], weights=weights))
        for k in np.flatnonzero(np.bincount(cell[rows]) >= _ROWS_FOR_A_MEAN):
            members, among = cell == k, cell[rows] == k
            u, z, w = values[rows[among]], x[rows[among]], weights[among]
            level, centre = np.average(u, weights=w), np.average(z, weights=w)
            lines[members] = level
            if len(u) >= _ROWS_FOR_A_SLOPE and np.ptp(z) > 0:
                slope = (w * (z - centre)) @ (u - level) / (w @ (z - centre) ** 2)
                lines[members] += slope * (x[members].clip(z.min(), z.max()) - centre)
        return lines


def _cell_of_row(data: Dataset, columns: tuple[str, ...]) -> Array:
    """Numbers the joint levels of discrete columns. An empty cell is a level too."""
    cell = np.zeros(data.size, np.int64)
    for name in columns:
        levels, level = np.unique(data[name], return_inverse=True)
        _, cell = np.unique(cell * len(levels) + level, return_inverse=True)
    return cell
