"""Multivariate adaptive regression splines."""

from typing import Self

import numpy as np

from riesz_pipeline import _core
from riesz_pipeline.arrays import take
from riesz_pipeline.kernels import full
from riesz_pipeline.learners.design import Design
from riesz_pipeline.learners.native import NativeRegressor, Sample

# Terms are chosen on at most this many evenly spaced rows. Their coefficients use every row.
_SEARCH_ROWS = 50_000


class MARS(NativeRegressor):
    """Hinge functions and their products, grown by least squares and pruned by generalised cross-validation.

    `degree` is the most columns in a product, and `penalty` the degrees of freedom charged for a
    knot. Growth stops at `max_terms`, or when a step explains less than `threshold` of the variance.
    With the binomial family the kept terms are refitted by logistic regression. `terms_` lists each
    term's (column, knot, direction) factors, where direction 0 is a straight line.
    """

    def __init__(
        self,
        family: str = "auto",
        degree: int = 2,
        max_terms: int | None = None,
        penalty: float = 3.0,
        threshold: float = 5e-4,
    ) -> None:
        self.family = family
        self.degree = degree
        self.max_terms = max_terms
        self.penalty = penalty
        self.threshold = threshold

    def _fit(self, sample: Sample, logistic: bool) -> Self:
        rows = len(sample.y)
        design, y, weights, offset = sample.take(np.arange(0, rows, -(-rows // _SEARCH_ROWS)))
        unexplained = y - (0.5 + 0.5 * np.tanh(0.5 * offset) if logistic else offset)
        problem = design.problem(y, weights, offset, False)
        problem = (problem[0], problem[1], full(unexplained), full(weights), *problem[4:])
        most = self.max_terms or min(100, max(20, 2 * len(design.columns))) + 1
        self.terms_ = _core.mars_terms(problem, self.degree, most, self.penalty, self.threshold)
        # A hinge often separates a few rows. A standard normal prior on its effect keeps it sensible.
        ridge = 1 / rows if logistic else 0.0
        basis = sample._replace(design=self._basis(sample.design))
        return self._keep(_core.fit_glm(basis.problem(logistic), ridge, None), logistic)

    def _basis(self, design: Design) -> Design:
        used = {j: take(design.columns[j], design.rows) for term in self.terms_ for j, _, _ in term}
        columns = []
        for term in self.terms_:
            factors = [
                np.maximum(side * (used[j] - knot), 0) if side else used[j] - knot for j, knot, side in term
            ]
            columns.append(np.prod(factors, axis=0) if len(factors) > 1 else factors[0])
        return Design(columns, np.arange(len(design)))
