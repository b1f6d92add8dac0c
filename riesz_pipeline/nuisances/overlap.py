"""How much of a target rests on extreme weights, and how much variance the sample then fails to show."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from riesz_pipeline import kernels
from riesz_pipeline.arrays import Array, constant, multiply
from riesz_pipeline.nuisances.base import Predictions
from riesz_pipeline.nuisances.maps import coefficients
from riesz_pipeline.nuisances.weighting import Capped, Weighting

# A weight this many times the typical one is extreme: with two equal arms, a propensity of 0.025.
EXTREME = 20
# Overlap is poor when more than this share of the target would carry one.
POOR = 0.01


class StageWeights(NamedTuple):
    """One stage's representer on held-out rows."""

    observed: Capped
    # For each term: the uncapped ω_t at its point, and the target's weight on that point, ω_{t−1} c_tj.
    at_terms: list[Array]
    target_weights: list[Array]
    # The share of the target that would carry an extreme weight if it were observed.
    share_extreme: float
    # What the stage's residuals are multiplied by for the interval. Nothing else uses it.
    inflation: float

    @property
    def omega(self) -> Array:
        """ω_t at the observed rows, as the estimators use it."""
        return self.observed.omega

    @property
    def cap(self) -> float:
        """The largest size that ω_t may have."""
        return self.observed.cap


def stage_weights(weighting: Weighting, source: Predictions) -> Iterator[StageWeights]:
    """Yields each stage's weights, from the first stage to the last."""
    # Each propensity is read at several points. It is pooled once, and let go before targeting starts.
    source = source.remembering()
    observed, previous = weighting.cumulative(source), constant(1, source.data.size)
    for t, stage in enumerate(weighting.stages):
        at_terms = [weighting.at(source, t, term.point, observed) for term in stage.terms]
        target_weights = [multiply(previous, c) for c in coefficients(stage, source)]
        # A small target, such as the few treated of an ATT, has weights far below 1 that are not extreme.
        typical = max(observed[t].typical, _own_weight(weighting, source))
        share = _share_beyond(at_terms, target_weights, EXTREME * typical, source.weights)
        found = StageWeights(observed[t], at_terms, target_weights, share, inflation=1.0)
        if share > POOR and weighting.max_weight == "auto":
            found = found._replace(inflation=_inflation(found, source.weights))
        if weighting.unscreened:
            found = found._replace(
                inflation=max(found.inflation, _unscreened(weighting.unscreened, found, source))
            )
        yield found
        previous = found.omega


def _own_weight(weighting: Weighting, source: Predictions) -> float:
    """The weight of a unit that stands for itself alone: the mean size of the non-zero c_1."""
    first = [kernels.sizes(c) for c in coefficients(weighting.stages[0], source)]
    return sum(c.total for c in first) / max(1, sum(c.rows for c in first))


def _share_beyond(omegas: list[Array], target_weights: list[Array], limit: float, weights: Array) -> float:
    beyond = 0.0
    for omega, target in zip(omegas, target_weights, strict=True):
        extreme = np.flatnonzero((omega > limit) | (omega < -limit))
        beyond += kernels.sizes(target[extreme], weights[extreme]).total
    return beyond and beyond / sum(kernels.sizes(target, weights).total for target in target_weights)


def _unscreened(whole: Weighting, found: StageWeights, source: Predictions) -> float:
    """What makes the residuals' variance that under the weights on all the covariates.

    A screen can miss a weak confounder. The data can't rule out a bias as large as the precision gained.
    """
    (full,) = stage_weights(whole, source)
    wide, narrow = (kernels.mean(each.omega**2, source.weights) for each in (full, found))
    return full.inflation * float(np.sqrt(wide / narrow)) if narrow else 1.0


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
