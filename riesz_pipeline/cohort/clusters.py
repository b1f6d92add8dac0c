"""Clusters that a covariate identifies. Its effects can be learned only within them, so folds split them."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from riesz_pipeline.arrays import Array
from riesz_pipeline.cells.column_types import Kind
from riesz_pipeline.cohort.table import MAX_LEVELS
from riesz_pipeline.dataset.dataset import CLUSTER, FOLD_GROUP, Dataset, distinct
from riesz_pipeline.errors import Refusal, listed
from riesz_pipeline.notes import guess

# A flexible learner can tell clusters of this size apart by any number that each has to itself.
_LARGE = 20


def with_clusters(
    data: Dataset,
    name: str,
    covariates: Collection[str],
    treatments: Collection[str],
    sampled_by: Collection[str] = (),
) -> Dataset:
    """Adds the clusters' codes and, where they differ, the groups that folds keep whole.

    `sampled_by` are the columns of two-phase sampling, whose fits need their levels as any other does.
    """
    _, first, codes = np.unique(data[name], return_index=True, return_inverse=True)
    if len(first) < 2:
        raise Refusal(f"columns.cluster: '{name}' has one cluster, and a variance needs two.")
    clusters = np.argsort(np.argsort(first))[codes]
    columns, kinds = data.columns | {CLUSTER: clusters.astype(float)}, data.kinds
    treated_within = not treatments or any(varies_within(data[n], clusters) for n in treatments)
    if treated_within:
        covariates = dict.fromkeys([*covariates, *sampled_by])
    if name in covariates and treated_within and len(first) <= min(MAX_LEVELS, data.size // 2):
        kinds = kinds | {name: _as_levels(data, name)}
    data = Dataset(columns, kinds, data.size)

    # Where whole clusters are treated, a number that describes them is an ordinary confounder.
    by_numbers = treated_within and data.size >= _LARGE * len(first)
    identified = {n: _identified(data, n, clusters, by_numbers=by_numbers) for n in covariates}
    identifying = [covariate for covariate, found in identified.items() if found.any()]
    if not identifying:
        return data
    split = np.any([identified[covariate] for covariate in identifying], axis=0)
    most = split.mean() > 0.5
    if not treated_within:
        if most and len(first) < data.size:
            raise Refusal(
                f"the covariate {listed(identifying)} identifies the clusters of '{name}', and the treatment "
                "never varies within a cluster, so their effects can't be told apart. Take it out of the "
                "covariates: columns.cluster already allows for the clusters."
            )
        return data
    # Indicator columns leave out one cluster, which the others then identify.
    split |= most
    own = len(first) + np.arange(data.size)
    data.columns[FOLD_GROUP] = np.where(split[clusters], own, clusters).astype(float)
    guess(
        f"The covariate {listed(identifying)} identifies {split.sum():,} of the clusters of '{name}', so "
        "folds split those. The variance stays clustered.",
    )
    return data


def _as_levels(data: Dataset, name: str) -> Kind:
    kind = data.kind(name)
    if kind.categorical or kind.flag or kind.continuous:
        return kind
    guess(f"'{name}' names the clusters, so as a covariate it is levels (columns.continuous).")
    return replace(kind, categorical=True)


def varies_within(values: Array, groups: Array) -> bool:
    """Whether any group has two values. Gaps are left out."""
    known = ~np.isnan(values)
    one_each = np.zeros(groups.max() + 1)
    one_each[groups[known]] = values[known]
    return bool((values[known] != one_each[groups[known]]).any())


def _identified(data: Dataset, name: str, clusters: Array, *, by_numbers: bool) -> Array:
    """The clusters in which most units have a level of the column that no other cluster has.

    With `by_numbers`, the values of a column that is constant within clusters count as levels.
    """
    sizes, kind = np.bincount(clusters), data.kind(name)
    levels = data.levels(name) or ()
    if not (kind.categorical or len(levels) == 2):
        of_clusters = by_numbers and not kind.continuous and not varies_within(data[name], clusters)
        levels = (distinct(data[name], None) or ()) if of_clusters else ()
    if not levels:
        return np.zeros(len(sizes), bool)
    known = ~np.isnan(data[name])
    level, cluster = np.searchsorted(levels, data[name][known]), clusters[known]
    some_cluster = np.zeros(len(levels), np.int64)
    some_cluster[level] = cluster
    shared = np.bincount(level, cluster != some_cluster[level], len(levels)) > 0
    private = np.bincount(cluster, ~shared[level], len(sizes))
    return np.asarray((private > sizes / 2) & (sizes > 1))
