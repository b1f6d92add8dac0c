"""The covariates as standardised main terms, and the one regression that the model of a study needs."""

from collections.abc import Sequence

import numpy as np

from riesz_pipeline.arrays import Array
from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.learners.encoding import indicators


def standardised(values: Array, weights: Array) -> Array:
    """The values with mean 0 and variance 1, or all 0 if they don't vary. A gap gets the mean."""
    known = ~np.isnan(values) & (weights > 0)
    if not known.any() or np.ptp(values[known]) <= 1e-9 * np.abs(values[known]).max():
        return np.zeros(len(values))
    centred = np.nan_to_num(values - np.average(values[known], weights=weights[known]))
    return centred / np.sqrt(np.average(centred**2, weights=weights))


def main_terms(data: Dataset, names: Sequence[str], weights: Array) -> Array:
    """A standardised column for each number, and for each level of a category but its reference."""
    columns: list[Array] = []
    for name in names:
        columns += indicators(data, name) if data.kind(name).categorical else [data[name]]
    scaled = [standardised(column, weights) for column in columns]
    return np.column_stack([np.empty((data.size, 0)), *(column for column in scaled if column.any())])


def coefficients(terms: Array, response: Array, weights: Array) -> tuple[float, Array]:
    """The intercept and slopes of a linear regression, or of a logistic one for a response of 0 and 1."""
    # It brings scikit-learn, which a trial's simulation has no use for.
    from riesz_pipeline.learners.glm import GLM

    # This ridge is a standard normal prior on each slope. It keeps a rare level's chance off 0 and 1.
    model = GLM(ridge=1 / len(response)).fit(terms, response, sample_weight=weights / weights.mean())
    return float(model.intercept_), model.coef_
