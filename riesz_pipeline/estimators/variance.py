"""The covariance of estimates from their influence values, under the study's design.

With weights w of mean 1, let S_g = Σ_{i∈g} w_i φ_i for each of G clusters, or of G = n units. Then

    Var = G / (G − 1) · Σ_g S_g² / n²

Survey strata and stratified randomisation fix part of the S_g by design, and take that part out.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from riesz_pipeline import kernels
from riesz_pipeline.arrays import Array, take
from riesz_pipeline.data.dataset import ARM, BLOCK, STRATUM, Dataset
from riesz_pipeline.study.model import Study

# Beyond this many degrees of freedom, t is within a tenth of a per cent of the normal.
_MANY = 1500
_MOST_LEVERAGE = 0.9


class Correction(NamedTuple):
    """For few or unequal clusters: what the variance is multiplied by, and its degrees of freedom."""

    factor: float = 1.0
    df: float = np.inf


class Variance:
    """One dataset's design."""

    def __init__(self, study: Study, data: Dataset) -> None:
        self.data, self.lone = data, study.lone_clusters
        self.stratum, self.block, self.arm = (self._of_clusters(name) for name in (STRATUM, BLOCK, ARM))

    def covariance(self, influences: Sequence[Array]) -> Array:
        """A row and a column for each set of centred influence values."""
        if self.stratum is None and self.block is None:
            return kernels.covariance(influences, self.data.weights, self.data.clusters)
        scores = np.array([self._scores(self._totals(influence)) for influence in influences])
        return np.asarray(scores @ scores.T / self.data.size**2)

    def correction(self, influence: Array, followers: Sequence[Array]) -> Correction:
        """Bell and McCaffrey's: a variance that allows for leverage, with Satterthwaite's degrees of freedom.

        `followers` has the units' weights in each mean that the estimate is made of. A cluster with the
        share h of one pulls that mean towards itself, which shrinks its expected S_g² by 1 − h.
        """
        totals = self._totals(influence) if self.data.clusters is not None else np.empty(0)
        plain = np.sum(self._scores(totals) ** 2) if len(totals) else 0
        if not plain > 0:
            return Correction()
        count = len(totals)
        shares = [self._totals(np.abs(weights)) for weights in followers] or [
            self._totals(np.ones(self.data.size))
        ]
        leverage = np.max([share / share.sum() for share in shares], axis=0).clip(max=_MOST_LEVERAGE)
        # The plain formula's G / (G − 1) is the same correction for G equal clusters, and is replaced.
        unshrunk = totals * np.sqrt((1 - 1 / count) / (1 - leverage))
        factor = float(np.sum(self._scores(unshrunk) ** 2) / plain)

        # Each cluster's expected S_g²: its units' own variance, and a shared part that grows with its weight.
        own = self._totals(self.data.weights * influence**2)
        shared = max(0.0, plain - own.sum()) * leverage**2 / np.sum(leverage**2)
        expected = own + shared
        fixed = 1 if self.stratum is None else self.stratum.max() + 1
        df = expected.sum() ** 2 / np.sum(expected**2) * (count - fixed) / count
        return Correction() if df > _MANY else Correction(max(factor, 1.0), float(max(df, 1.0)))

    def _totals(self, values: Array) -> Array:
        weighted = self.data.weights * values
        return weighted if self.data.clusters is None else np.bincount(self.data.clusters, weighted)

    def _of_clusters(self, name: str) -> Array | None:
        if name not in self.data.columns:
            return None
        clusters = self.data.clusters
        values = (
            self.data[name]
            if clusters is None
            else take(self.data[name], np.unique(clusters, return_index=True)[1])
        )
        return np.unique(values, return_inverse=True)[1]

    def _scores(self, totals: Array) -> Array:
        """Numbers whose sum of squares is n² · Var."""
        if self.stratum is not None:
            return self._within_strata(totals, self.stratum)
        if self.block is not None and self.arm is not None:
            return _within_blocks(totals, self.block, self.arm)
        return np.asarray(totals * np.sqrt(len(totals) / (len(totals) - 1)))

    def _within_strata(self, totals: Array, stratum: Array) -> Array:
        """Var = Σ_h G_h / (G_h − 1) · Σ_g (S_g − the stratum's mean)² / n²."""
        scores, lone = _deviations(totals, stratum)
        # The mean of all the S_g is zero, so a lone cluster's own total is its distance from that.
        return np.where(lone, totals, scores) if self.lone == "centre" else scores


def _deviations(totals: Array, group: Array) -> tuple[Array, Array]:
    """√(m / (m − 1)) · (S_g − its group's mean), for groups of m, and which clusters are alone in theirs."""
    sizes = np.bincount(group)[group]
    centred = totals - np.bincount(group, totals)[group] / sizes
    return centred * np.sqrt(sizes / np.maximum(sizes - 1, 1)), sizes == 1


def _within_blocks(totals: Array, block: Array, arm: Array) -> Array:
    """Each block's arms have their planned sizes, so the differences of the arms' mean S_g add no variance.

    What is left is the variance within each arm of a block, and that of the blocks' means (Wang, Susukida,
    Mojtabai, Amin-Esmaeili and Rosenblum 2023). A block too small to show the former, such as a matched
    pair, counts as one cluster.
    """
    cell = np.unique(block * (arm.max() + 1) + arm, return_inverse=True)[1]
    within, lone = _deviations(totals, cell)
    sizes, sums = np.bincount(block), np.bincount(block, totals)
    small = np.bincount(block, lone) > 0
    # A block's mean holds 1 / m of its within-arm variance already.
    within = np.where(small[block], 0, within * np.sqrt(1 - 1 / sizes[block]))
    return np.concatenate([within, np.where(small, sums, sums / np.sqrt(sizes))])
