"""Bell and McCaffrey's correction, for means that rest on few units or few clusters."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from riesz_pipeline.arrays import Array
from riesz_pipeline.inference.variance import Variance

# A mean over fewer units than this takes Student's t. At this many, t is within 2.5% of the normal.
FEW_UNITS = 50
# Beyond this many degrees of freedom, t is within a tenth of a per cent of the normal.
_MANY = 1500
_MOST_LEVERAGE = 0.9
# A learned representer leaves weights of under this share of the largest where it should be zero.
_DUST = 0.01
# Weights of one sign make a mean of their own if they have this share of all the weight.
_A_MEAN = 0.2


class Correction(NamedTuple):
    """What the variance is multiplied by, and its degrees of freedom."""

    factor: float = 1.0
    df: float = np.inf


def means_of(weights: Array) -> list[Array]:
    """The weights of each mean that they make. A contrast in one chain has two, of opposite signs."""
    if weights.min() >= 0:
        return [weights] if weights.any() else []
    sides = [weights.clip(0), (-weights).clip(0)]
    total = sum(side.sum() for side in sides)
    return [side for side in sides if side.sum() >= _A_MEAN * total]


def fewest_units(weights: Array) -> int:
    """The number of units in the smallest of those means."""
    return min((int(np.count_nonzero(w > _DUST * w.max())) for w in means_of(weights)), default=len(weights))


def for_clusters(
    design: Variance, influence: Array, followers: Sequence[Array], risks: Sequence[float] = ()
) -> Correction:
    """A variance that allows for leverage, with Satterthwaite's degrees of freedom.

    `followers` has the units' weights in each mean that the estimate is made of, times its slope in that
    mean. A cluster with the share h of one pulls it towards itself, which shrinks its expected S_g² by 1 − h.
    `risks` has each of those means, if they are risks with few events.
    """
    if _rests_on_one(design, followers, share=1 - 1e-6):
        return Correction(df=0)
    totals = design.totals(influence)
    plain = design.sum_of_squares(totals)
    if not plain > 0:
        return Correction()
    sizes = [np.abs(weights) for weights in followers if weights.any()] or [np.ones(design.data.size)]
    leverage = _leverage(design, sizes).clip(max=_MOST_LEVERAGE)
    # Each cluster's expected S_g²: its units' own variance, and a shared part that grows with its weight.
    own = design.totals(design.data.weights * influence**2)
    if risks:
        # Any unit might have had the event. Going by the few that did would leave as few degrees of freedom.
        binomial = design.totals(
            design.data.weights * sum(a**2 * p * (1 - p) for a, p in zip(followers, risks, strict=True))
        )
        own = binomial * own.sum() / binomial.sum()
    expected = own + max(0.0, plain - own.sum()) * leverage**2 / np.sum(leverage**2)
    df = expected.sum() ** 2 / np.sum(expected**2) * design.share_free
    if df > _MANY:
        return Correction()
    return Correction(_factor(design, totals, leverage), float(max(df, 1.0)))


def for_units(design: Variance, influence: Array, followers: Sequence[Array]) -> Correction:
    """The correction for independent units, if one of the means has few. For two arms it is Welch's.

    With a_i a unit's weight in the estimate, and outcomes of equal variance, there are
    (Σ a_i²)² / Σ (a_i⁴ / (1 − h_i)) degrees of freedom. For two equal arms that is n − 2.
    """
    if not any(fewest_units(weights) < FEW_UNITS for weights in followers):
        return Correction()
    if _rests_on_one(design, followers, share=_MOST_LEVERAGE):
        return Correction(df=0)
    totals, squares = design.totals(influence), design.totals(np.sum(followers, axis=0)) ** 2
    if not (design.sum_of_squares(totals) > 0 and squares.any()):
        return Correction()
    leverage = _leverage(design, [w for each in followers for w in means_of(each)]).clip(max=_MOST_LEVERAGE)
    df = min(squares.sum() ** 2 / np.sum(squares**2 / (1 - leverage)), design.most_df)
    # Within blocks, each arm's variance is taken about its own mean, and has its correction already.
    factor = _factor(design, totals, leverage) if design.block is None else 1.0
    return Correction() if df > _MANY else Correction(factor, float(max(df, 1.0)))


def _leverage(design: Variance, means: Sequence[Array]) -> Array:
    """h: each cluster's largest share of any of the means."""
    totals = [design.totals(weights) for weights in means]
    return np.asarray(np.max([total / max(total.sum(), 1e-300) for total in totals], axis=0))


def _factor(design: Variance, totals: Array, leverage: Array) -> float:
    # The plain formula's G / (G − 1) is the same correction for G equal clusters, and is replaced.
    unshrunk = totals * np.sqrt((1 - 1 / len(totals)) / (1 - leverage))
    return max(design.sum_of_squares(unshrunk) / design.sum_of_squares(totals), 1.0)


def _rests_on_one(design: Variance, followers: Sequence[Array], *, share: float) -> bool:
    """Whether one cluster has this share of a mean that matters. Its residual then hides its error."""
    means = [weights for each in followers for weights in means_of(each)]
    if not means:
        return False
    squares = design.totals(np.sum(followers, axis=0)) ** 2
    return bool(squares[_leverage(design, means) > share].sum() > squares.sum() / 4)
