"""Folds that keep clusters whole and spread rare treatments and outcomes evenly."""

import numpy as np

from riesz_pipeline.arrays import Array
from riesz_pipeline.data.dataset import SAMPLED, Dataset
from riesz_pipeline.errors import Refusal
from riesz_pipeline.study.model import Study
from riesz_pipeline.study.timeline import Timeline, followed


def deal(strata: Array, groups: Array | None, folds: int, seed: int | list[int]) -> Array:
    """Shuffles the groups within their strata, and deals them to the folds in turn.

    `strata` are small whole numbers. A group belongs to the rarest stratum among its rows.
    """
    if groups is not None:
        groups = np.unique(groups, return_inverse=True)[1]
        rarity = np.argsort(np.argsort(-np.bincount(strata), kind="stable"))[strata]
        strata = np.zeros(groups.max() + 1, np.int16)
        np.maximum.at(strata, groups, rarity.astype(np.int16))
    random = np.random.default_rng(seed)
    dealt, start = np.empty(len(strata), np.int16), 0
    for stratum in np.flatnonzero(np.bincount(strata)):
        members = np.flatnonzero(strata == stratum)
        turns = np.roll(np.arange(folds, dtype=np.int16), -start)
        hand = np.tile(turns, len(members) // folds + 1)[: len(members)]
        random.shuffle(hand)
        dealt[members] = hand
        start = (start + len(members)) % folds
    return dealt if groups is None else dealt[groups]


def stratifiers(timeline: Timeline, data: Dataset) -> tuple[str, ...]:
    binary = (SAMPLED, timeline.outcome, followed(len(timeline.periods)))
    names = [name for name in binary if name in data.columns and len(data.levels(name) or ()) == 2]
    return (*names, *(name for name in timeline[1].treatment[:1] if len(data.levels(name) or [0] * 99) <= 20))


def split(data: Dataset, by: tuple[str, ...], folds: int | str, seed: list[int]) -> Array:
    if isinstance(folds, str):
        return np.unique(data[folds], return_inverse=True)[1].astype(np.int16)
    strata = np.zeros(data.size, np.int16)
    for name in by:
        levels = data.levels(name) or ()
        strata *= len(levels) + 1
        for level in levels:
            strata += data[name] >= level
    return deal(strata, data.clusters, folds, seed)


def fold_count(study: Study, data: Dataset) -> int:
    """The number of folds, if the data can be split that way."""
    clusters, cluster = data.clusters, study.columns.cluster
    if isinstance(study.folds, str):
        given = data[study.folds]
        if not 2 <= (count := len(np.unique(given))) <= 1000:
            raise Refusal(f"folds: column '{study.folds}' has {count:,} values, and needs from 2 to 1,000.")
        if clusters is not None and np.unique(np.c_[clusters, given], axis=0).shape[0] > clusters.max() + 1:
            raise Refusal(f"folds: column '{study.folds}' splits a cluster of '{cluster}' between folds.")
        return count
    if clusters is not None and study.folds > clusters.max() + 1:
        raise Refusal(
            f"folds: {study.folds} folds need as many clusters, and '{cluster}' has {clusters.max() + 1}."
        )
    if study.folds > data.sample.size:
        raise Refusal(f"folds: {study.folds} folds need as many rows, and the data has {data.sample.size}.")
    return study.folds
