"""Resamples a study's rows as they were sampled: by whole clusters or small blocks, within survey strata."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from riesz_pipeline.arrays import Array
from riesz_pipeline.cohort.removed import joint_codes
from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.errors import Refusal
from riesz_pipeline.study.model import Study
from riesz_pipeline.study.references import columns_read
from riesz_pipeline.study.timeline import timeline

# Randomisation's strata of at most this many are blocks or matched sets. A larger trial has more of them.
_LARGEST_BLOCK = 12


class Resample(NamedTuple):
    """Rows of the data, each with its new cluster and block. A cluster that is drawn twice is two."""

    rows: Array
    clusters: Array
    blocks: Array


def codes_of(data: Dataset, *names: str | None) -> Array:
    """A number from 0 for each combination of the columns that are named."""
    return joint_codes([data[name] for name in names if name], data.size).astype(np.int64)


@dataclass(frozen=True)
class Resampler:
    """Each row's place in the design. Without clusters, a row is its own."""

    clusters: Array
    blocks: Array
    # The column that numbers the blocks, if they are drawn whole.
    block_column: str | None
    # The rows in the order of the groups that are drawn whole, and where each group starts among them.
    order: Array
    starts: Array
    # Each survey stratum's groups.
    strata: list[Array]

    @classmethod
    def of(cls, study: Study, data: Dataset) -> "Resampler":
        """Reads the design from its columns."""
        roles, balanced = study.columns, study.randomisation.strata if study.randomisation else ()
        clusters = codes_of(data, roles.strata, roles.cluster) if roles.cluster else np.arange(data.size)
        blocks = codes_of(data, *balanced)
        block_sizes = np.bincount(blocks[np.unique(clusters, return_index=True)[1]])
        meaningful = (*timeline(study).history(1), *columns_read(study), roles.cluster)
        labels = [name for name in balanced if name not in meaningful]
        is_small = len(block_sizes) > 1 and np.median(block_sizes) <= _LARGEST_BLOCK
        block_column = labels[0] if labels and is_small else None
        groups = blocks if block_column else clusters
        order = np.argsort(groups, kind="stable")
        starts = np.append(0, np.cumsum(np.bincount(groups)))
        stratum = codes_of(data, roles.strata)[order[starts[:-1]]]
        strata = np.split(np.argsort(stratum, kind="stable"), np.cumsum(np.bincount(stratum))[:-1])
        return cls(clusters, blocks, block_column, order, starts, strata)

    def group_count(self, size: int) -> int:
        """How many groups have `size` units on average."""
        return round(size * (len(self.starts) - 1) / len(self.order))

    def check(self, size: int) -> None:
        """Refuses a size that leaves some stratum too few groups for a variance."""
        counts = np.array([len(groups) for groups in self.strata])
        needed = np.minimum(counts, 2) if len(counts) > 1 else np.array([2])
        if (self.group_count(size) * counts < needed * counts.sum()).any():
            least = np.ceil(np.max(needed * counts.sum() / counts)) * len(self.order) / counts.sum()
            raise Refusal(
                f"simulation.sizes: {size:,} units are too few for two clusters, blocks or units in each "
                f"stratum of the design. The least is {int(np.ceil(least)):,}."
            )

    def draw(self, size: int, rng: np.random.Generator) -> Resample:
        """Groups drawn with replacement. Each stratum gets its share of them, rounded at random."""
        counts = np.cumsum([len(groups) for groups in self.strata])
        ends = (counts * self.group_count(size) + rng.integers(counts[-1])) // counts[-1]
        quotas = np.diff(ends, prepend=0)
        chosen = np.concatenate([rng.choice(own, n) for own, n in zip(self.strata, quotas, strict=True)])
        lengths = np.diff(self.starts)[chosen]
        group = np.repeat(np.arange(len(chosen)), lengths)
        within = np.arange(len(group)) - (np.cumsum(lengths) - lengths)[group]
        rows = self.order[self.starts[chosen][group] + within]
        if self.block_column is None:
            return Resample(rows, group, self.blocks[rows])
        clusters = np.unique(group * len(self.order) + self.clusters[rows], return_inverse=True)[1]
        return Resample(rows, clusters, group)
