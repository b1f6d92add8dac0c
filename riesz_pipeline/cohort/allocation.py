"""A trial whose strata allocate in different ratios. The stratum then confounds, unless the fits know it.

Each arm's share of its stratum is the propensity, and so a balancing score. It becomes a baseline covariate,
which serves however many strata there are.
"""

from dataclasses import replace

import numpy as np

from riesz_pipeline.arrays import Array
from riesz_pipeline.cohort.removed import arm_counts
from riesz_pipeline.dataset.dataset import ARM, BLOCK, Dataset
from riesz_pipeline.errors import listed
from riesz_pipeline.notes import guess, warn
from riesz_pipeline.study.model import Study
from riesz_pipeline.study.policies import leaves
from riesz_pipeline.study.references import declares_stages
from riesz_pipeline.study.timeline import Names, Timeline

# An unfilled block of up to ten leaves an arm no further than this from its planned size.
_UNFILLED = 2.5
# In standard errors of a coin's allocation. Blocks stay far below, even when a fifth of the units are lost.
_FAR = 1.5
# Small strata, such as matched sets of two and of three, differ if they explain this much of the allocation.
_EXPLAINED = 0.015


def share_column(treatment: str, level: object) -> str:
    """The name of the column that has an arm's share of each unit's stratum."""
    return f"stratum's share of {treatment} = {level}"


def share_columns(timeline: Timeline) -> Names:
    """The baseline covariates that hold a stratum's share of each arm."""
    return tuple(name for name in timeline.baseline if name.startswith("stratum's share of "))


def with_allocation(study: Study, timeline: Timeline, data: Dataset, removed: Dataset | None) -> Timeline:
    """Adds the shares to the data and to the baseline, if they differ between the strata."""
    if study.randomisation is None or not study.randomisation.strata:
        return timeline
    stated = (
        study.propensity[0] if isinstance(study.propensity, tuple) and study.propensity else study.propensity
    )
    # An expression can give each stratum its own chance.
    if stated is not None and any(isinstance(chance, str) for chance in leaves(stated)):
        return timeline
    shares = shares_by_stratum(arm_counts(data, removed))
    if shares is None:
        return timeline
    treatments, names = timeline[1].treatment, []
    for arm, row in enumerate(np.unique(data[ARM], return_index=True)[1]):
        levels = (str(data.kind(name).level(data[name][row].item())) for name in treatments)
        names.append(share_column(" and ".join(treatments), " and ".join(levels)))
        data.columns[names[-1]] = shares[data[BLOCK].astype(int), arm]
    strata = listed(f"'{name}'" for name in study.randomisation.strata)
    if stated is not None:
        warn("unequal_allocation", "stated", strata=strata)
    if declares_stages(study):
        warn("unequal_allocation", "custom", strata=strata)
    guess(
        f"The arms' shares differ between the strata of {strata}, so the propensity is each stratum's own "
        "share, and the fits adjust for it (propensity)."
    )
    return replace(timeline, baseline=(*timeline.baseline, *names[1:]))


def shares_by_stratum(counts: Array) -> Array | None:
    """Each arm's share of each stratum, or None if one ratio explains them all."""
    sizes, overall = counts.sum(axis=1, keepdims=True), counts.sum(axis=0) / counts.sum()
    gaps = counts - sizes * overall
    variances = sizes * overall * (1 - overall)
    beyond_a_block = np.abs(gaps) > _UNFILLED
    far = beyond_a_block & (gaps**2 > _FAR**2 * variances * (1 - sizes / counts.sum()))
    complete = (counts > 0).all(axis=1)
    explained = np.sum(gaps**2 / variances.clip(1e-12), axis=0).max() / counts.sum()
    if not (far.any() or (complete.all() and explained > _EXPLAINED)):
        return None
    # A few units may lack an arm because their block is unfilled. Many that lack one never had its chance.
    own = complete | beyond_a_block.any(axis=1)
    return np.where(own[:, None], counts / sizes, overall)
