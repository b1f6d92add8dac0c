"""The units that a design drew and the analysis leaves out. They stay in the variance, with influence 0.

A survey's cluster with no member of a subpopulation might have had some, and a trial's block is balanced
only with all whom it randomised.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from riesz_pipeline.arrays import Array
from riesz_pipeline.cells.arrow_types import floats, plain
from riesz_pipeline.dataset.dataset import ARM, BLOCK, CLUSTER, STRATUM, Dataset
from riesz_pipeline.study.model import Study
from riesz_pipeline.study.timeline import Names, long_columns, timeline


class Delivered(NamedTuple):
    """The design's columns for every row that was read, as any codes, and each analysed unit's row."""

    columns: Mapping[str, Array]
    analysed: Array


def design_sources(study: Study) -> dict[str, Names]:
    """The columns behind each of the design's codes. There are none if removing rows can't matter."""
    roles, sources = study.columns, dict[str, Names]()
    if roles.strata:
        sources[STRATUM] = (roles.strata,)
    if study.randomisation:
        first = long_columns(roles)["treatment"] if study.long_format else timeline(study)[1].treatment
        sources |= {BLOCK: study.randomisation.strata, ARM: first}
    if roles.cluster and (sources or roles.weights):
        sources[CLUSTER] = (*sources.get(STRATUM, ()), roles.cluster)
    return sources


def delivered_columns(study: Study) -> set[str]:
    """The design's columns, with those that say which rows belong to one unit."""
    sources = design_sources(study)
    names = {name for names in sources.values() for name in names}
    return {*names, *_ids(study), *filter(None, [study.columns.imputation])} if sources else names


def cell_codes(stored: pa.ChunkedArray) -> Array:
    """One number for each distinct cell as it was read, and NaN for an empty one."""
    return floats(pc.dictionary_encode(plain(stored)).indices)


def joint_codes(columns: Sequence[Array], size: int) -> Array:
    """One code for each combination of the columns' values."""
    codes = np.zeros(size, np.int64)
    for values in columns:
        own = np.unique(values, return_inverse=True)[1]
        codes = np.unique(codes * size + own, return_inverse=True)[1]
    return codes.astype(float)


def of_clusters(name: str, data: Dataset, removed: Dataset | None = None) -> Array:
    """A design's code for each cluster, or for each unit if there are none, and then for each removed one."""
    clusters = data.clusters
    own = data[name] if clusters is None else data[name][np.unique(clusters, return_index=True)[1]]
    return np.append(own, removed[name]) if removed else own


def removed_clusters(study: Study, data: Dataset, delivered: Delivered) -> Dataset | None:
    """The codes of each cluster, or else each unit, that was delivered and is not in `data`."""
    sources, (columns, analysed) = design_sources(study), delivered
    size = len(next(iter(columns.values()), ()))
    if not sources or size <= data.size:
        return None
    left_out = np.ones(size, bool)
    left_out[analysed] = False
    for name in {name for names in sources.values() for name in names}:
        left_out &= ~np.isnan(columns[name])
    if (copy := study.columns.imputation) and copy in columns:
        left_out &= columns[copy] == columns[copy][analysed[0]]
    # Several rows may be one cluster's, or one person's visits.
    whose = [columns[name] for name in sources.get(CLUSTER, _ids(study)) if name in columns]
    owner = joint_codes(whose, size) if whose else np.arange(size)
    rows = np.flatnonzero(left_out & ~np.isin(owner, owner[analysed]))
    rows = rows[np.unique(owner[rows], return_index=True)[1]]
    codes = {}
    for key in sources.keys() - {CLUSTER}:
        values = joint_codes([columns[name] for name in sources[key]], size).astype(int)
        # A value that no analysed unit has gets a new code.
        code_of_value = data[key].max() + 1 + np.arange(values.max() + 1.0)
        code_of_value[values[analysed]] = data[key]
        codes[key] = code_of_value[values[rows]]
    return _that_matter(data, Dataset(codes, {}, len(rows)))


def after_taking(before: Dataset, units: Array, after: Dataset, removed: Dataset | None) -> Dataset | None:
    """`removed`, with the clusters that are lost when `after` takes only these units of `before`."""
    keys = [key for key in (STRATUM, BLOCK, ARM) if key in before.columns]
    if not keys:
        return removed
    lost = np.ones(len(of_clusters(keys[0], before, removed)), bool)
    lost[units if before.clusters is None else before.clusters[units]] = False
    codes = {key: of_clusters(key, before, removed)[lost] for key in keys}
    return _that_matter(after, Dataset(codes, {}, int(lost.sum())))


def arm_counts(data: Dataset, removed: Dataset | None) -> Array:
    """The clusters of each block in each arm, with a row and a column for each code."""
    block, arm = (of_clusters(key, data, removed).astype(int) for key in (BLOCK, ARM))
    arms = arm.max() + 1
    return np.bincount(block * arms + arm, minlength=(block.max() + 1) * arms).reshape(-1, arms)


def _ids(study: Study) -> Names:
    return (study.long_format.id,) if study.long_format else study.columns.id


def _that_matter(data: Dataset, removed: Dataset) -> Dataset | None:
    """A stratum or an arm that is removed whole adds nothing. Nor do units whose loss unbalances no block."""
    for key in list(removed.columns):
        removed = removed.take(np.flatnonzero(np.isin(removed[key], data[key])))
    if removed.size == 0:
        return None
    if (
        BLOCK in removed.columns
        and _imbalance(arm_counts(data, None)) <= _imbalance(arm_counts(data, removed)) + 1e-12
    ):
        # So it is if the removed rows are other visits of the same people.
        return None
    return removed


def _imbalance(counts: Array) -> float:
    """The squared distance of the table's shares from those of independent blocks and arms."""
    shares = counts / counts.sum()
    return float(np.sum((shares - np.outer(shares.sum(axis=1), shares.sum(axis=0))) ** 2))
