"""Two-phase sampling (Algorithm 3), as one wrapper around any estimator's solution on the sample.

With U = ψ + φ from the sample weighted by 1/π, and m = E[U | V] on the phase-one columns V:

    ψ = mean of m*        φ = m* − ψ + Δ/π · (U − m*)
"""

from typing import NamedTuple

import numpy as np

from riesz_pipeline import kernels
from riesz_pipeline.arrays import Array, is_constant
from riesz_pipeline.data.dataset import SAMPLED
from riesz_pipeline.data.formulas import OBSERVED, column
from riesz_pipeline.estimators.solution import Solution
from riesz_pipeline.learners.library import Library
from riesz_pipeline.nuisances.base import Fold
from riesz_pipeline.values import Value


class Cohort(NamedTuple):
    """Everyone in phase one: their held-out π, and each fold with its held-out rows."""

    chances: Array
    folds: list[tuple[Fold, Array]]


class _Projected(NamedTuple):
    estimate: float
    uncentred: Array


class Projection(Value):
    """The regression of the sample's influence values on the phase-one columns."""

    given: tuple[str, ...]
    library: Library

    def solve(self, inner: Solution, group: Array, cohort: Cohort, *, targeted: bool) -> Solution:
        """`group` is Σ_j c_1j on the sample, such as a subgroup's indicator. `targeted` moves m to m*."""
        if len(inner.uncentred) == len(cohort.chances) and (cohort.chances == 1).all():
            return inner
        estimate, uncentred = self._by_parts(inner.uncentred, group, cohort, targeted=targeted)
        # The sample's weights add up to the cohort's size, so its hidden variance is the cohort's.
        return inner._replace(estimate=estimate, uncentred=uncentred)

    def _by_parts(self, values: Array, group: Array, cohort: Cohort, *, targeted: bool) -> _Projected:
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
        return _Projected(rest.estimate + level * share.estimate, rest.uncentred + level * share.uncentred)

    def _project(self, inner: Array, cohort: Cohort, *, targeted: bool) -> _Projected:
        data = cohort.folds[0][0].data
        values, inverse, expected = np.zeros((3, data.size))
        values[data.sampled_rows] = inner
        inverse[data.sampled_rows] = 1 / cohort.chances[data.sampled_rows]
        for fold, held in cohort.folds:
            rows = fold.required_rows(column(SAMPLED))
            loss = fold.squared_error(rows, values, binomial=False)
            expected[held] = fold.regress(self.library, self.given, rows, loss)(OBSERVED, held)
        if targeted:
            expected += kernels.Submodel(None, weighted=True).solve(values, expected, inverse, data.weights)
        uncentred = kernels.influence_values([expected, values], [inverse], [expected])
        return _Projected(kernels.mean(expected if targeted else uncentred, data.weights), uncentred)
