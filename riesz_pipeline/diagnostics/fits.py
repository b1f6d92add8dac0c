"""Summaries of what is inside a fit: calibration, overlap, and the units that matter most."""

from typing import NamedTuple

import numpy as np

from riesz_pipeline import kernels
from riesz_pipeline.arrays import Array, both, count, is_all, multiply, nonzero, take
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


class HeldOut(NamedTuple):
    """Some rows' held-out predictions, with their responses and weights."""

    predicted: Array
    observed: Array
    weights: Array


def held_out(fit: Regression, source: Predictions) -> HeldOut:
    """Enough of the rows that the fit is about."""
    inside = both(fit.rows.holds(source.data), nonzero(source.weights))
    rows = np.arange(min(len(inside), ENOUGH_ROWS)) if is_all(inside, True) else np.flatnonzero(inside)
    if (size := count(inside)) > ENOUGH_ROWS:
        # Files can alternate their arms, so every k-th row would not do.
        drawn = np.random.default_rng(0).integers(size, size=ENOUGH_ROWS)
        rows = drawn if size == len(inside) else rows[drawn]
    return HeldOut(*kernels.gather([source.get(fit), fit.response.values(source), source.weights], rows))


def held_out_error(fit: Regression, source: Predictions, held: Array, predicted: Array) -> float | None:
    """The mean squared error of `predicted`, for the rows `held`. None if it would tell of a few people."""
    weights = multiply(take(source.weights, held), take(fit.rows.evaluate(source.data), held))
    if count(nonzero(weights)) < _LEAST_IN_A_GROUP:
        return None
    residuals = np.nan_to_num(take(fit.response.values(source), held) - predicted, copy=False)
    return kernels.mean(residuals**2, weights)


def calibration(fit: Regression, held: HeldOut) -> Calibration | None:
    """Groups the held-out predictions, if there are enough rows. Equal predictions stay in one group."""
    predicted, observed, weights = held
    groups = min(_MOST_GROUPS, len(predicted) // _LEAST_IN_A_GROUP)
    edges = np.quantile(np.sort(predicted), np.arange(1, groups) / max(groups, 1))
    group = (predicted > edges[:, None]).sum(axis=0, dtype=np.int8).astype(np.intp)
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


def overlap(propensity: Regression, held: HeldOut) -> Overlap:
    """Each group's shares add up to 1."""
    chances, treated, weights = held
    bins = (chances * _OVERLAP_BINS).astype(np.intp).clip(0, _OVERLAP_BINS - 1)

    def shares(members: Array) -> list[float]:
        counts = np.bincount(bins, weights * members, _OVERLAP_BINS)
        return list((counts / (counts.sum() or 1)).tolist())

    edges = np.linspace(0, 1, _OVERLAP_BINS + 1).tolist()
    return Overlap(
        nuisance=propensity.title, edges=edges, treated=shares(treated), others=shares(1 - treated)
    )


def influential(name: str, influence: Array, std_error: float, validated: Validated) -> Influential:
    """To first order, leaving unit i out changes the estimate by −w_i φ_i / n."""
    data = validated.data
    sizes = np.abs(multiply(data.weights, influence))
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
