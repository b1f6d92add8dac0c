"""What the native scikit-learn estimators share: input checks, the family, and prediction."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from riesz_pipeline import threads
from riesz_pipeline.arrays import Array, constant, expit
from riesz_pipeline.learners.design import Design
from riesz_pipeline.learners.models.base import Model, Sample


def _per_row(values: Any, default: float, rows: int, name: str) -> Array:
    """An optional argument that is one number or one for each row, as a column."""
    if values is None or np.isscalar(values):
        return constant(default if values is None else float(values), rows)  # type: ignore[arg-type]
    values = check_array(values, ensure_2d=False, dtype=np.float64, input_name=name)
    if values.shape != (rows,):
        raise ValueError(f"{name} has shape {values.shape}, and should have {(rows,)}")
    return values


class NativeRegressor(Model, RegressorMixin, BaseEstimator):
    """A native model with scikit-learn's `fit` and `predict`, which check their input."""

    def fit(self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None) -> Any:
        """Fit the model.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The inputs, with no missing values.
        y : array-like of shape (n_samples,)
            The response. Under the binomial family, any value from 0 to 1.
        sample_weight : float or array-like of shape (n_samples,), default=None
            Non-negative weights. A row of weight zero is left out.
        offset : float or array-like of shape (n_samples,), default=None
            A known part of the linear predictor.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        if self.family not in ("auto", "gaussian", "binomial"):
            raise ValueError(f"family must be auto, gaussian or binomial, not {self.family!r}")
        X, y = validate_data(self, X, y, dtype=np.float64, y_numeric=True)
        weights = _per_row(sample_weight, 1, len(y), "sample_weight")
        if (weights < 0).any() or not weights.any():
            raise ValueError("sample_weight must not be negative, and must hold a weight above zero")
        sample = Sample(Design.of(X), y.astype(float), weights, _per_row(offset, 0, len(y), "offset"))
        threads.share_idle_cores()
        binary = bool(np.isin(y, (0, 1)).all())
        logistic = self.family == "binomial" or (self.family == "auto" and binary)
        return self._fit(sample.take(np.flatnonzero(weights)), logistic=logistic)

    def predict(self, X: Any, offset: Any = None) -> Array:
        """Predict the mean of the response.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The inputs.
        offset : float or array-like of shape (n_samples,), default=None
            Added to the linear predictor. The offset of `fit` is not remembered.

        Returns
        -------
        mean : ndarray of shape (n_samples,)
            Under the binomial family, a probability.
        """
        check_is_fitted(self, "coef_")
        design = Design.of(validate_data(self, X, dtype=np.float64, reset=False))
        linear = self._basis(design).linear(self._coefficients) + _per_row(offset, 0, len(design), "offset")
        return expit(linear) if self.logistic_ else linear
