"""How well a representer meets its defining identity, E[ω_t f(X_t)] = E[ω_{t−1} Σ_j c_tj f(X_tj)]."""

from collections.abc import Iterator

import numpy as np

from riesz_pipeline import kernels
from riesz_pipeline.arrays import Array, constant, multiply
from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.estimands.chain import Stage
from riesz_pipeline.learners.encoding import indicator
from riesz_pipeline.nuisances.base import Predictions
from riesz_pipeline.nuisances.overlap import StageWeights, total_size
from riesz_pipeline.records import Balance

# Histograms and scales need no more rows than this.
ENOUGH_ROWS = 50_000


def balance(stage: Stage, name: str, found: StageWeights, source: Predictions) -> Iterator[Balance]:
    """The gap between the two sides for f = 1 and for each given column, in its standard deviations."""
    size, weights = source.data.size, source.weights
    views = [point.apply(source.data) for point in stage.points]
    target_mass = sum(total_size(multiply(weights, target)) for target in found.target_weights) or 1.0
    # Before weighting, each unit that has a weight counts alike, and they stand for as many in all.
    alike = multiply(weights, np.sign(found.omega))
    alike = alike * (total_size(multiply(weights, found.omega)) / (total_size(alike) or 1.0))
    alike_total = float(alike.sum())

    def gap(feature: str, values: list[Array], centre: float, scale: float) -> Balance:
        sides = [found.omega, *found.target_weights]
        observed, target, squares = kernels.identity_sums(values, sides, weights, centre)
        error = np.sqrt(max(squares - (observed - target) ** 2 / size, 0))
        if source.data.clusters is not None:
            error = _clustered_error(values, sides, source, centre)
        unit = scale * target_mass
        difference = (observed - target) / unit
        before = (float(alike @ values[0]) - centre * alike_total - target) / unit
        return Balance(
            target="",
            stage=name,
            feature=feature,
            difference=difference,
            std_error=error / unit,
            unweighted=before,
        )

    yield gap("(total weight)", [constant(1, size)] * len(views), 0.0, 1.0)
    for feature, values in _features(stage.given, views):
        sample = values[0][:: size // ENOUGH_ROWS + 1]
        sample = sample[~np.isnan(sample)]
        centre, scale = (float(sample.mean()), float(sample.std()) or 1.0) if len(sample) else (0.0, 1.0)
        if np.isnan(values[0].min()):
            values = [np.where(np.isnan(column), centre, column) for column in values]
        yield gap(feature, values, centre, scale)


def _clustered_error(values: list[Array], sides: list[Array], source: Predictions, centre: float) -> float:
    """The standard error of the gap's total, when a cluster's units may share a treatment or a covariate."""
    observed, *target = (multiply(side, column - centre) for side, column in zip(sides, values, strict=True))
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
