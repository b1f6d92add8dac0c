"""Multivariate adaptive regression splines."""

import math
from typing import Self

import numpy as np

from riesz_pipeline import _core
from riesz_pipeline.arrays import Array, take
from riesz_pipeline.kernels import full
from riesz_pipeline.learners.design import Design
from riesz_pipeline.learners.models.base import Model, Sample

# Terms are chosen on at most this many evenly spaced rows. Their coefficients use every row.
_SEARCH_ROWS = 50_000


class HingeModel(Model):
    """Adaptive hinge functions. `MARS` describes the parameters."""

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

    def _fit(self, sample: Sample, *, logistic: bool) -> Self:
        self.terms_ = self._select_terms(sample, logistic=logistic)
        # A hinge often separates a few rows. A standard normal prior on its effect keeps it sensible.
        ridge = 1 / len(sample.y) if logistic else 0.0
        on_terms = sample._replace(design=self._basis(sample.design))
        coefficients = _core.fit_glm(on_terms.problem(logistic=logistic), ridge, None)
        return self._keep(coefficients, logistic=logistic)

    def _select_terms(self, sample: Sample, *, logistic: bool) -> list[list[tuple[int, float, int]]]:
        """The forward and backward passes, by least squares on what the offset leaves unexplained."""
        stride = math.ceil(len(sample.y) / _SEARCH_ROWS)
        searched = sample.take(np.arange(0, len(sample.y), stride))
        explained = 0.5 + 0.5 * np.tanh(0.5 * searched.offset) if logistic else searched.offset
        columns, rows, _, _, offset, _ = searched.problem(logistic=False)
        # This kernel needs a response and a weight for every row, even where they are constant.
        problem = (columns, rows, full(searched.y - explained), full(searched.weights), offset, False)
        most = self.max_terms or min(100, max(20, 2 * len(columns))) + 1
        return _core.mars_terms(problem, self.degree, most, self.penalty, self.threshold)

    def _basis(self, design: Design) -> Design:
        used = {column for term in self.terms_ for column, _, _ in term}
        inputs = {column: take(design.columns[column], design.rows) for column in used}
        products = []
        for term in self.terms_:
            factors = [_hinge(inputs[column], knot, direction) for column, knot, direction in term]
            products.append(np.prod(factors, axis=0) if len(factors) > 1 else factors[0])
        return Design(products, np.arange(len(design)))


def _hinge(x: Array, knot: float, direction: int) -> Array:
    return np.maximum(direction * (x - knot), 0) if direction else x - knot
