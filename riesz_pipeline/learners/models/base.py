"""What the native regressions share."""

from typing import Any, NamedTuple, Self

import numpy as np

from riesz_pipeline.arrays import Array, take
from riesz_pipeline.learners.design import Design


class Sample(NamedTuple):
    """The data of one regression, with a response, a weight and an offset for each row of the design."""

    design: Design
    y: Array
    weights: Array
    offset: Array

    def take(self, positions: Array) -> "Sample":
        """The same sample with only some of its rows."""
        y, weights, offset = (take(values, positions) for values in (self.y, self.weights, self.offset))
        return Sample(self.design.take(positions), y, weights, offset)

    def problem(self, *, logistic: bool) -> Any:
        """The sample as the Rust kernels take it."""
        return self.design.problem(self.y, self.weights, self.offset, logistic=logistic)


class Model:
    """The model link(E[y | x]) = offset + β_0 + Σ_j β_j b_j(x), where a subclass chooses the basis b.

    A stack has checked its input already, and calls `_fit` and `_predict`.
    """

    family: str
    intercept_: float
    coef_: Array

    def _fit(self, sample: Sample, *, logistic: bool) -> Self:
        raise NotImplementedError

    def _basis(self, design: Design) -> Design:
        """The columns b_j(x) that the coefficients multiply."""
        return design

    def _predict(self, design: Design) -> Array:
        basis = self._basis(design)
        if design.offset is None:
            return basis.linear(self._coefficients, logistic=self.logistic_)
        return design.mean_at(basis.linear(self._coefficients))

    def _keep(self, coefficients: Any, *, logistic: bool) -> Self:
        """Stores a kernel's coefficients, of which the intercept is the first."""
        self.intercept_ = float(coefficients[0])
        self.coef_ = np.array(coefficients[1:])
        self.logistic_ = logistic
        return self

    @property
    def _coefficients(self) -> list[float]:
        return [self.intercept_, *self.coef_.tolist()]
