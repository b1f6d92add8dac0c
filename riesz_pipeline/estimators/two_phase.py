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
        cohort = folds[0][0].data
        sampled = cohort.sampled_rows
        assert sampled is not None
        if len(sampled) == cohort.size and (chances == 1).all():
            return inner
        values, inverse, expected = np.zeros((3, cohort.size))
        values[sampled], inverse[sampled] = inner.uncentred, 1 / chances[sampled]
        for fold, held in folds:
            rows = fold.required_rows(column(SAMPLED))
            loss = fold.squared_error(rows, values, binomial=False)
            expected[held] = fold.regress(self.library, self.given, rows, loss)[0](OBSERVED, held)
        if targeted:
            expected += kernels.Submodel(None, weighted=True).solve(values, expected, inverse, cohort.weights)
        uncentred = kernels.influence_values([expected, values], [inverse], [expected])
        return Solution(kernels.mean(expected if targeted else uncentred, cohort.weights), uncentred)
