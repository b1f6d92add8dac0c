"""Folds that keep clusters whole, and spread rare treatments, outcomes and levels evenly."""

import numpy as np

from riesz_pipeline import kernels
from riesz_pipeline.arrays import Array
from riesz_pipeline.dataset.dataset import MAX_DISCRETE, SAMPLED, Dataset
from riesz_pipeline.errors import Refusal, listed
from riesz_pipeline.notes import warn
from riesz_pipeline.study.model import Study
from riesz_pipeline.study.timeline import Names, Timeline, risk_set

# Beyond this share of the units, levels that their fold's training rows lack leave real confounding.
_UNSEEN = 0.02


def deal(strata: Array, groups: Array | None, folds: int, seed: int | list[int]) -> Array:
    """Shuffles the groups within their strata, and deals them to the folds in turn.

    `strata` are small whole numbers. A group belongs to the rarest stratum among its rows.
    """
    if groups is not None:
        groups = np.unique(groups, return_inverse=True)[1]
        rarity = np.argsort(np.argsort(-np.bincount(strata), kind="stable"))[strata]
        strata = np.zeros(groups.max() + 1, np.int16)
        np.maximum.at(strata, groups, rarity.astype(np.int16))
    dealt = kernels.deal(strata, folds, np.random.default_rng(seed))
    return dealt if groups is None else dealt[groups]


def stratifiers(timeline: Timeline, data: Dataset, set_columns: Names = ()) -> Names:
    """The columns to spread evenly: sampling, a binary outcome, censoring and the first treatment.

    If the study declares no treatment, a column that its estimands set stands for one.
    """
    candidates = (SAMPLED, timeline.outcome, risk_set("followed", len(timeline.periods)))
    names = [name for name in candidates if name in data.columns and len(data.levels(name) or ()) == 2]
    for name in (timeline[1].treatment or set_columns)[:1]:
        if 0 < len(data.levels(name) or ()) <= MAX_DISCRETE:
            names.append(name)
    return tuple(names)


def split(data: Dataset, by: Names, factors: Names, folds: int | str, seed: list[int]) -> Array:
    """Each unit's fold. `factors` are the categorical covariates, whose levels the training rows need."""
    if isinstance(folds, str):
        assigned = _given(data, folds)
    else:
        assigned = deal(_strata(data, by), data.fold_groups, folds, seed)
    if folds == 1 or not factors:
        return assigned
    unseen, worst = _most_unseen(data, factors, assigned)
    if unseen > _UNSEEN and not isinstance(folds, str):
        # Small levels, or levels of a few clusters, fall in one fold by chance unless they are dealt out.
        spread = deal(_strata(data, (worst,)), data.fold_groups, folds, seed)
        if _most_unseen(data, factors, spread)[0] < unseen / 2:
            assigned = spread
            unseen, worst = _most_unseen(data, factors, assigned)
    if unseen > _UNSEEN:
        warn("unseen_levels", share=unseen, name=worst)
    return assigned


def fold_count(study: Study, data: Dataset, needed: Names) -> int:
    """The number of folds, if the data can be split that way. Each fit must see the levels of `needed`."""
    groups, cluster = data.fold_groups, study.columns.cluster
    group_count = data.size if groups is None else len(np.unique(groups))
    if isinstance(study.folds, int):
        if groups is not None and study.folds > group_count:
            raise Refusal(
                f"folds: {study.folds} folds need as many clusters, and '{cluster}' has {group_count}."
            )
        if study.folds > data.sample.size:
            raise Refusal(
                f"folds: {study.folds} folds need as many rows, and the data has {data.sample.size}."
            )
        return study.folds
    count = len(np.unique(data[study.folds]))
    if not 2 <= count <= 1000:
        raise Refusal(f"folds: column '{study.folds}' has {count:,} values, and needs from 2 to 1,000.")
    assigned = _given(data, study.folds)
    if groups is not None and len(np.unique(groups * count + assigned)) > group_count:
        raise Refusal(f"folds: column '{study.folds}' splits a cluster of '{cluster}' between folds.")
    hidden = [name for name in needed if _share_unseen(data, name, assigned) > 0.1]
    if hidden:
        raise Refusal(
            f"folds: column '{study.folds}' keeps whole levels of {listed(hidden)} in one fold, so the fits "
            "for that fold never see them. Give a number of folds, or a column that splits each level."
        )
    return count


def _given(data: Dataset, name: str) -> Array:
    return np.unique(data[name], return_inverse=True)[1].astype(np.int16)


def _strata(data: Dataset, by: Names) -> Array:
    strata = np.zeros(data.size, np.int16)
    for name in by:
        levels = data.levels(name) or ()
        strata *= len(levels) + 1
        for level in levels:
            strata += data[name] >= level
    return strata


def _most_unseen(data: Dataset, factors: Names, assigned: Array) -> tuple[float, str]:
    return max((_share_unseen(data, name, assigned), name) for name in factors)


def _share_unseen(data: Dataset, name: str, assigned: Array) -> float:
    """The share of the units whose level of the column occurs in their own fold alone."""
    levels, count = data.levels(name) or (), int(assigned.max()) + 1
    # NaN sorts after every level, into a row of the table that is left out.
    cell = np.searchsorted(levels, data[name]) * count + assigned
    table = np.bincount(cell, minlength=(len(levels) + 1) * count).reshape(-1, count)[:-1]
    return float(table[np.count_nonzero(table, axis=1) == 1].sum() / data.size)
