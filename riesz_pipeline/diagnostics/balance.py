"""How well a representer meets its defining identity, E[ω_t f(X_t)] = E[ω_{t−1} Σ_j c_tj f(X_tj)]."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from riesz_pipeline import kernels
from riesz_pipeline.arrays import Array, constant, multiply
from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.estimands.chain import Stage
from riesz_pipeline.learners.encoding import indicator
from riesz_pipeline.nuisances.base import Predictions
from riesz_pipeline.nuisances.overlap import StageWeights
from riesz_pipeline.records import Balance

# Histograms and scales need no more rows than this.
ENOUGH_ROWS = 50_000


class _Feature(NamedTuple):
    """A function f, at the observed rows and at each term's point, with its mean and standard deviation."""

    name: str
    values: list[Array]
    centre: float
    scale: float


def balance(stage: Stage, name: str, found: StageWeights, source: Predictions) -> Iterator[Balance]:
    """The gap between the two sides for f = 1 and for each given column, in its standard deviations."""
    size, weights, sides = source.data.size, source.weights, [found.omega, *found.target_weights]
    views = [point.apply(source.data) for point in stage.points]
    features = [_Feature("(total weight)", [constant(1, size)] * len(views), 0.0, 1.0)]
    features += [_standardised(*each) for each in _features(stage.given, views)]
    sums = kernels.identity_sums([(each.values, each.centre) for each in features], sides, weights)
    target_mass = sum(kernels.sizes(target, weights).total for target in found.target_weights) or 1.0
    # Before weighting, each unit that has a weight counts alike, and they stand for as many in all.
    omega = found.observed.sizes
    alike = omega.total / (omega.share * kernels.sizes(weights).total or 1.0)
    for feature, (observed, target, squares, signed) in zip(features, sums.tolist(), strict=True):
        error = np.sqrt(max(squares - (observed - target) ** 2 / size, 0))
        if source.data.clusters is not None:
            error = _clustered_error(feature, sides, source)
        unit = feature.scale * target_mass
        yield Balance(
            target="",
            stage=name,
            feature=feature.name,
            difference=(observed - target) / unit,
            std_error=error / unit,
            unweighted=(alike * signed - target) / unit,
        )


def _standardised(name: str, values: list[Array]) -> _Feature:
    sample = values[0][:: len(values[0]) // ENOUGH_ROWS + 1].copy()
    sample = sample[~np.isnan(sample)]
    centre, scale = (float(sample.mean()), float(sample.std()) or 1.0) if len(sample) else (0.0, 1.0)
    return _Feature(name, values, centre, scale)


def _clustered_error(feature: _Feature, sides: list[Array], source: Predictions) -> float:
    """The standard error of the gap's total, when a cluster's units may share a treatment or a covariate."""
    centred = (np.nan_to_num(values - feature.centre) for values in feature.values)
    observed, *target = map(multiply, sides, centred)
    variance = kernels.covariance([observed - sum(target)], source.weights, source.data.clusters)[0, 0]
    return float(np.sqrt(variance) * source.weights.sum())


def _features(given: tuple[str, ...], views: list[Dataset]) -> Iterator[tuple[str, list[Array]]]:
    """Each column, or each level of one, with its values in every view."""
    data = views[0]
    for name in given:
        if not data.kind(name).categorical:
            yield name, [view[name] for view in views]
            continue
        for code in (data.levels(name) or ())[1:]:
            yield f"{name} = {data.kind(name).level(code)}", [indicator(view, name, code) for view in views]
