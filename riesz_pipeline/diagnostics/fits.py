"""Summaries of what is inside a fit: calibration, overlap, and the units that matter most."""

import numpy as np

from riesz_pipeline.arrays import Array
from riesz_pipeline.cohort.validation import Validated
from riesz_pipeline.dataset.dataset import ROW
from riesz_pipeline.diagnostics.balance import ENOUGH_ROWS
from riesz_pipeline.nuisances.base import Predictions
from riesz_pipeline.nuisances.regression import Regression
from riesz_pipeline.records import Calibration, Influential, Overlap

# A group's mean goes to the Prefect server in a plot, so no group is a handful of people.
_MOST_GROUPS, _LEAST_IN_A_GROUP = 10, 20
_OVERLAP_BINS = 25
_MOST_INFLUENTIAL = 5


def _held_out(fit: Regression, source: Predictions) -> tuple[Array, Array, Array]:
    """The predictions, responses and weights of enough of the rows that the fit is about."""
    rows = np.flatnonzero(fit.rows.holds(source.data) & (source.weights > 0))
    if len(rows) > ENOUGH_ROWS:
        # Files can alternate their arms, so every k-th row would not do.
        rows = rows[np.random.default_rng(0).integers(len(rows), size=ENOUGH_ROWS)]
    return source.get(fit)[rows], fit.response.values(source)[rows], source.weights[rows]


def held_out_error(fit: Regression, source: Predictions, held: Array, predicted: Array) -> float | None:
    """The mean squared error of `predicted`, for the rows `held`. None if it would tell of a few people."""
    weights = source.weights[held] * fit.rows.holds(source.data)[held]
    inside = np.flatnonzero(weights > 0)
    if len(inside) < _LEAST_IN_A_GROUP:
        return None
    residuals = fit.response.values(source)[held[inside]] - predicted[inside]
    return float(np.average(residuals**2, weights=weights[inside]))


def calibration(fit: Regression, source: Predictions) -> Calibration | None:
    """Groups the held-out predictions, if there are enough rows. Equal predictions stay in one group."""
    predicted, observed, weights = _held_out(fit, source)
    count = min(_MOST_GROUPS, len(predicted) // _LEAST_IN_A_GROUP)
    edges = np.quantile(np.sort(predicted), np.arange(1, count) / max(count, 1))
    group = (predicted > edges[:, None]).sum(axis=0)
    large = np.flatnonzero(np.bincount(group) >= _LEAST_IN_A_GROUP)
    if not len(large):
        return None

    def totals(values: Array) -> Array:
        return np.bincount(group, weights * values)

    mass = np.maximum(totals(np.ones(len(group))), 1e-300)
    means = totals(observed) / mass
    errors = np.sqrt(totals(weights * (observed - means[group]) ** 2)) / mass
    return Calibration(
        nuisance=fit.title,
        predicted=(totals(predicted) / mass)[large].tolist(),
        observed=means[large].tolist(),
        std_errors=errors[large].tolist(),
    )


def overlap(propensity: Regression, source: Predictions) -> Overlap:
    """Each group's shares add up to 1."""
    chances, treated, weights = _held_out(propensity, source)

    def shares(members: Array) -> list[float]:
        counts, _ = np.histogram(chances.clip(0, 1), _OVERLAP_BINS, range=(0, 1), weights=weights * members)
        return list((counts / (counts.sum() or 1)).tolist())

    edges = np.linspace(0, 1, _OVERLAP_BINS + 1).tolist()
    return Overlap(
        nuisance=propensity.title, edges=edges, treated=shares(treated), others=shares(1 - treated)
    )


def influential(name: str, influence: Array, std_error: float, validated: Validated) -> Influential:
    """To first order, leaving unit i out changes the estimate by −w_i φ_i / n."""
    data = validated.data
    sizes = np.abs(influence * data.weights)
    # The largest of some rows give a floor that few of the rest pass, which saves sorting them.
    floor = np.sort(sizes[:: len(sizes) // 2000 + 1])[-_MOST_INFLUENTIAL:][0]
    candidates = np.flatnonzero(sizes >= floor)
    units = candidates[np.argsort(-sizes[candidates], kind="stable")[:_MOST_INFLUENTIAL]]
    positions = data[ROW][units] if ROW in data.columns else units
    changes = -influence[units] * data.weights[units] / data.size
    return Influential(
        row=name,
        input_rows=validated.row_numbers(positions).tolist(),
        changes=changes.tolist(),
        std_error=std_error,
    )
