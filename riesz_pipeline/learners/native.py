"""What the native scikit-learn estimators share: input checks, the family, and prediction."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from riesz_pipeline import threads
from riesz_pipeline.arrays import Array, constant, take
from riesz_pipeline.learners.design import Design


class Sample(NamedTuple):
    design: Design
    y: Array
    weights: Array
    offset: Array

    def take(self, positions: Array) -> "Sample":
        return Sample(self.design.take(positions), *(take(part, positions) for part in self[1:]))

    def problem(self, logistic: bool) -> Any:
        return self.design.problem(self.y, self.weights, self.offset, logistic)


def _per_row(values: Any, default: float, rows: int, name: str) -> Array:
    if values is None or np.isscalar(values):
        return constant(default if values is None else float(values), rows)  # type: ignore[arg-type]
    values = check_array(values, ensure_2d=False, dtype=np.float64, input_name=name)
    if values.shape != (rows,):
        raise ValueError(f"{name} has shape {values.shape}, and should have {(rows,)}")
    return values


class NativeRegressor(RegressorMixin, BaseEstimator):
    """`predict` gives the mean: with `family="binomial"`, a probability for a response in [0, 1]."""

    family: str
    intercept_: float
    coef_: Array

    def fit(self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None) -> Any:
        if self.family not in ("auto", "gaussian", "binomial"):
            raise ValueError(f"family must be auto, gaussian or binomial, not {self.family!r}")
        X, y = validate_data(self, X, y, dtype=np.float64, y_numeric=True)
        weights = _per_row(sample_weight, 1, len(y), "sample_weight")
        if (weights < 0).any() or not weights.any():
            raise ValueError("sample_weight must not be negative, and must hold a weight above zero")
        sample = Sample(Design.of(X), y.astype(float), weights, _per_row(offset, 0, len(y), "offset"))
        threads.share_idle_cores()
        binary = self.family == "auto" and np.isin(y, (0, 1)).all()
        return self._fit(sample.take(np.flatnonzero(weights)), bool(binary) or self.family == "binomial")

    def predict(self, X: Any, offset: Any = None) -> Array:
        check_is_fitted(self, "coef_")
        design = Design.of(validate_data(self, X, dtype=np.float64, reset=False))
        linear = self._basis(design).linear(self._coefficients) + _per_row(offset, 0, len(design), "offset")
        return expit(linear) if self.logistic_ else linear

    def _fit(self, sample: Sample, logistic: bool) -> Any:
        raise NotImplementedError

    def _basis(self, design: Design) -> Design:
        return design

    def _predict(self, design: Design) -> Array:
        return self._basis(design).linear(self._coefficients, self.logistic_)

    def _keep(self, coefficients: Any, logistic: bool) -> Any:
        self.intercept_, self.coef_, self.logistic_ = (
            float(coefficients[0]),
            np.array(coefficients[1:]),
            logistic,
        )
        return self

    @property
    def _coefficients(self) -> list[float]:
        return [self.intercept_, *self.coef_.tolist()]
