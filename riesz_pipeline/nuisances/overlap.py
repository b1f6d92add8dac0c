"""How much of a target rests on extreme weights, and how much variance the sample then fails to show."""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from riesz_pipeline import kernels
from riesz_pipeline.arrays import Array, constant, is_constant, multiply
from riesz_pipeline.nuisances.base import Predictions
from riesz_pipeline.nuisances.maps import coefficients
from riesz_pipeline.nuisances.weighting import Weighting, capped

# A weight this many times the typical one is extreme: with two equal arms, a propensity of 0.025.
EXTREME = 20
# Overlap is poor when more than this share of the target would carry one.
POOR = 0.01


class StageWeights(NamedTuple):
    """One stage's representer on held-out rows."""

    uncapped: Array
    cap: float
    omega: Array
    # For each term: the uncapped ω_t at its point, and the target's weight on that point, ω_{t−1} c_tj.
    at_terms: list[Array]
    target_weights: list[Array]
    # The share of the target that would carry an extreme weight if it were observed.
    share_extreme: float
    # What the stage's residuals are multiplied by for the interval. Nothing else uses it.
    inflation: float


def stage_weights(weighting: Weighting, source: Predictions) -> Iterator[StageWeights]:
    """Yields each stage's weights, from the first stage to the last."""
    # Each propensity is read at several points. It is pooled once, and let go before targeting starts.
    source = Predictions(source.data, source.weights, cache(source.read))
    uncapped = weighting.uncapped(source)
    previous = constant(1, source.data.size)
    for t, (stage, raw) in enumerate(zip(weighting.stages, uncapped, strict=True)):
        cap = weighting.cap(source, t, raw)
        omega = capped(raw, cap)
        at_terms = weighting.at_terms(source, t, uncapped)
        target_weights = [multiply(previous, c) for c in coefficients(stage, source)]
        # A small target, such as the few treated of an ATT, has weights far below 1 that are not extreme.
        typical = max(weighting.typical(source, t, raw), _own_weight(weighting, source))
        share = _share_beyond(at_terms, target_weights, EXTREME * typical, source.weights)
        found = StageWeights(raw, cap, omega, at_terms, target_weights, share, inflation=1.0)
        if share > POOR and weighting.max_weight == "auto":
            found = found._replace(inflation=_inflation(found, source.weights))
        yield found
        previous = omega


def total_size(values: Array) -> float:
    """Σ |values|."""
    return float(abs(values[0]) * len(values) if is_constant(values) else np.abs(values).sum())


def _own_weight(weighting: Weighting, source: Predictions) -> float:
    """The weight of a unit that stands for itself alone: the mean size of the non-zero c_1."""
    first = coefficients(weighting.stages[0], source)
    counted = sum(len(c) * bool(c[0]) if is_constant(c) else np.count_nonzero(c) for c in first)
    return sum(map(total_size, first)) / max(1, int(counted))


def _share_beyond(omegas: list[Array], target_weights: list[Array], limit: float, weights: Array) -> float:
    beyond, target_weights = 0.0, [multiply(weights, target) for target in target_weights]
    for omega, target in zip(omegas, target_weights, strict=True):
        extreme = np.flatnonzero((omega > limit) | (omega < -limit))
        beyond += np.abs(target[extreme]).sum()
    return float(beyond / sum(map(total_size, target_weights))) if beyond else 0.0


def _inflation(stage: StageWeights, weights: Array) -> float:
    """√max(1, 2 E[ω_{t−1} Σ_j c_tj ω_t(X_tj)] / E[ω_t²] − 1).

    Units with extreme weights are rare, so most samples understate E[ω_t²]. Minus the Riesz loss of any
    function is a lower bound on it. That is a mean over the whole target, which they need not turn up in.
    """
    seen = kernels.mean(stage.omega**2, weights)
    expected = 0.0
    for target, omega in zip(stage.target_weights, stage.at_terms, strict=True):
        expected += kernels.mean(multiply(target, omega.clip(-stage.cap, stage.cap)), weights)
    return float(np.sqrt(max(1, 2 * expected / seen - 1))) if seen else 1.0
