"""Two-phase sampling (Algorithm 3), as one wrapper around any estimator's solution on the sample."""

import numpy as np

from riesz_pipeline import kernels
from riesz_pipeline.arrays import Array
from riesz_pipeline.data.dataset import SAMPLED
from riesz_pipeline.data.formulas import OBSERVED, column
from riesz_pipeline.estimators.chain import Solution
from riesz_pipeline.learners.library import Library
from riesz_pipeline.nuisances.base import Fold
from riesz_pipeline.values import Value


class Projection(Value):
    """The regression of the sample's influence values on the phase-one columns."""

    given: tuple[str, ...]
    library: Library

    def solve(
        self, inner: Solution, chances: Array, folds: list[tuple[Fold, Array]], targeted: bool
    ) -> Solution:
        """`folds` holds each fold of the cohort with its held-out rows."""
        if folds[0][0].data.sample.size == len(chances) and (chances == 1).all():
            return inner
        solution = self._project(inner.uncentred, chances, folds, targeted)
        if inner.unwidened is None:
            return solution
        # Widening is for the standard error. In the estimate it would only amplify the sampling noise.
        estimate = self._project(inner.unwidened, chances, folds, targeted).estimate
        return Solution(estimate, solution.uncentred + (estimate - solution.estimate))

    def _project(
        self, inner: Array, chances: Array, folds: list[tuple[Fold, Array]], targeted: bool
    ) -> Solution:
        cohort = folds[0][0].data
        sampled = cohort.sampled_rows
        values, inverse, expected = np.zeros((3, cohort.size))
        values[sampled], inverse[sampled] = inner, 1 / chances[sampled]
        for fold, held in folds:
            rows = fold.required_rows(column(SAMPLED))
            loss = fold.squared_error(rows, values, binomial=False)
            expected[held] = fold.regress(self.library, self.given, rows, loss)[0](OBSERVED, held)
        if targeted:
            expected += kernels.Submodel(None, weighted=True).solve(values, expected, inverse, cohort.weights)
        uncentred = kernels.influence_values([expected, values], [inverse], [expected])
        return Solution(kernels.mean(expected if targeted else uncentred, cohort.weights), uncentred)
