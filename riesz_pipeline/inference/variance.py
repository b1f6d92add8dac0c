"""The covariance of estimates from their influence values, under the study's design.

With weights w of mean 1, let S_g = Σ_{i∈g} w_i φ_i for each of G clusters, or of G = n units. Then

    Var = G / (G − 1) · Σ_g S_g² / n²

Survey strata and stratified randomisation fix part of the S_g by design, and take that part out.
"""

from collections.abc import Sequence

import numpy as np

from riesz_pipeline import kernels
from riesz_pipeline.arrays import Array
from riesz_pipeline.cohort.removed import of_clusters
from riesz_pipeline.dataset.dataset import ARM, BLOCK, STRATUM, Dataset
from riesz_pipeline.study.model import Study


class Variance:
    """One dataset's design. `removed` are its clusters that are not analysed, whose S_g are zero."""

    def __init__(self, study: Study, data: Dataset, removed: Dataset | None = None) -> None:
        self.data, self.lone, self.removed = data, study.lone_clusters, removed
        self.count = data.size if data.clusters is None else int(data.clusters.max()) + 1
        self.count += removed.size if removed else 0
        self.stratum, self.block, self.arm = (self._of_clusters(name) for name in (STRATUM, BLOCK, ARM))

    def covariance(self, influences: Sequence[Array]) -> Array:
        """A row and a column for each set of centred influence values."""
        if self.stratum is None and self.block is None and self.removed is None:
            return kernels.covariance(influences, self.data.weights, self.data.clusters)
        scores = np.array([self._scores(self.totals(influence)) for influence in influences])
        return np.asarray(scores @ scores.T / self.data.size**2)

    def totals(self, values: Array) -> Array:
        """S_g = Σ w_i · value_i, for each cluster."""
        weighted = self.data.weights * values
        totals = weighted if self.data.clusters is None else np.bincount(self.data.clusters, weighted)
        return np.append(totals, np.zeros(self.removed.size)) if self.removed else totals

    def sum_of_squares(self, totals: Array) -> float:
        """n² · Var, from the S_g."""
        return float(np.sum(self._scores(totals) ** 2))

    @property
    def share_free(self) -> float:
        """The share of the clusters' degrees of freedom that the strata's means leave."""
        return 1 - (1 if self.stratum is None else int(self.stratum.max()) + 1) / self.count

    @property
    def most_df(self) -> int:
        """The clusters less the strata or blocks."""
        groups = self.block if self.stratum is None else self.stratum
        return self.count - (1 if groups is None else int(groups.max()) + 1)

    def _of_clusters(self, name: str) -> Array | None:
        if name not in self.data.columns:
            return None
        return np.unique(of_clusters(name, self.data, self.removed), return_inverse=True)[1]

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
