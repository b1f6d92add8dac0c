"""How much of a target rests on extreme weights, and how much variance the sample then fails to show."""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from riesz_pipeline import kernels
from riesz_pipeline.arrays import Array, constant, is_constant, times
from riesz_pipeline.nuisances.base import Predictions
from riesz_pipeline.nuisances.weighting import Weighting, capped

# A weight this many times the typical one is extreme: with two equal arms, a propensity of 0.025.
EXTREME = 20
# Overlap is poor when more than this share of the target would carry one.
POOR = 0.01


class StageWeights(NamedTuple):
    uncapped: Array
    cap: float
    omega: Array
    # For each term: the uncapped representer at its point, and how hard the target pulls on that point.
    at_terms: list[Array]
    pulls: list[Array]
    share_extreme: float
    # What the stage's residuals are multiplied by in the influence values. The estimate doesn't use it.
    stretch: float


def stage_weights(weighting: Weighting, source: Predictions) -> Iterator[StageWeights]:
    # Each propensity is read at several points. It is pooled once, and let go before targeting starts.
    source = Predictions(source.data, source.weights, cache(source.read))
    data, uncapped = source.data, weighting.uncapped(source)
    before = constant(1, data.size)
    for t, (stage, raw) in enumerate(zip(weighting.stages, uncapped, strict=True)):
        cap, at_terms = weighting.cap(data, t, raw), weighting.at_terms(source, t, uncapped)
        pulls = [times(before, stage.coefficient(term).evaluate(data)) for term in stage.terms]
        share = _share_beyond(at_terms, pulls, EXTREME * weighting.typical(data, t, raw))
        found = StageWeights(raw, cap, before := capped(raw, cap), at_terms, pulls, share, 1.0)
        widens = share > POOR and weighting.max_weight == "auto"
        yield found._replace(stretch=_stretch(found, source.weights)) if widens else found


def total_size(values: Array) -> float:
    return float(abs(values[0]) * len(values) if is_constant(values) else np.abs(values).sum())


def _share_beyond(omegas: list[Array], pulls: list[Array], limit: float) -> float:
    """The share of the target that would carry an extreme weight if it were observed."""
    beyond = sum(
        np.abs(pull[np.flatnonzero((omega > limit) | (omega < -limit))]).sum()
        for omega, pull in zip(omegas, pulls, strict=True)
    )
    return float(beyond / sum(map(total_size, pulls))) if beyond else 0.0


def _stretch(stage: StageWeights, weights: Array) -> float:
    """Units with extreme weights are rare, so most samples understate the representer's mean square.

    Minus the Riesz loss of any function is a lower bound on that mean square. It is a mean over the whole
    target, and so doesn't need those units to have turned up.
    """
    seen = kernels.mean(stage.omega**2, weights)
    expected = sum(
        kernels.mean(times(pull, omega.clip(-stage.cap, stage.cap)), weights)
        for pull, omega in zip(stage.pulls, stage.at_terms, strict=True)
    )
    return float(np.sqrt(max(1, 2 * expected / seen - 1))) if seen else 1.0
