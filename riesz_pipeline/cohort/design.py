"""How the units were sampled and randomised: survey weights, strata, clusters and blocks."""

import numpy as np

from riesz_pipeline.arrays import Array
from riesz_pipeline.cohort.clusters import with_clusters
from riesz_pipeline.cohort.removed import Delivered, joint_codes, of_clusters, removed_clusters
from riesz_pipeline.cohort.sampling import check_sampling
from riesz_pipeline.dataset.dataset import ARM, BLOCK, CLUSTER, STRATUM, WEIGHT, Dataset
from riesz_pipeline.errors import Refusal, listed
from riesz_pipeline.study.model import Study
from riesz_pipeline.study.references import columns_read
from riesz_pipeline.study.timeline import Names, Timeline


def with_design(
    study: Study, timeline: Timeline, data: Dataset, delivered: Delivered
) -> tuple[Dataset, Dataset | None]:
    """The data with the design's derived columns, and the design's clusters that are not analysed.

    It also checks that phase two can stand for the cohort.
    """
    roles = study.columns
    sampled_by = timeline.at_end(study.two_phase.given) if study.two_phase else ()
    if roles.weights:
        if not 0 < data[roles.weights].sum() < np.inf:
            raise Refusal(f"columns.weights: '{roles.weights}' must add up to a positive, finite number.")
        data.columns[WEIGHT] = data[roles.weights] / data[roles.weights].mean()
    if roles.cluster:
        name = _nested(data, roles.cluster, roles.strata) if roles.strata else roles.cluster
        data = with_clusters(data, name, covariates(study, timeline, data), timeline.treatments, sampled_by)
    if roles.strata:
        data.columns[STRATUM] = _codes(data, (roles.strata,))
    if study.randomisation:
        _add_blocks(data, study.randomisation.strata, timeline[1].treatment)
    removed = removed_clusters(study, data, delivered)
    if roles.strata and study.lone_clusters == "refuse":
        _refuse_lone_clusters(of_clusters(STRATUM, data, removed), roles.strata)
    if study.two_phase:
        check_sampling(data, study.two_phase.indicator, sampled_by)
    return data, removed


def covariates(study: Study, timeline: Timeline, data: Dataset) -> list[str]:
    """The columns that fits may condition on, beside the treatments and what follows them."""
    names = [column.name for column in timeline.columns()] + list(columns_read(study))
    before_treatment = (name for name in names if timeline.place(name).role in ("baseline", "time_varying"))
    return [name for name in dict.fromkeys(before_treatment) if name in data.columns]


def _codes(data: Dataset, names: Names) -> Array:
    return joint_codes([data[name] for name in names], data.size)


def _nested(data: Dataset, cluster: str, strata: str) -> str:
    """The column that tells clusters apart. Surveys number them afresh in each stratum."""
    joint = _codes(data, (strata, cluster))
    if joint.max() == _codes(data, (cluster,)).max():
        return cluster
    name = f"{cluster} within {strata}"
    data.columns[name] = joint
    return name


def _refuse_lone_clusters(stratum: Array, strata: str) -> None:
    lone = int(np.sum(np.bincount(stratum.astype(int)) == 1))
    if lone:
        raise Refusal(
            f"columns.strata: {lone:,} of the strata of '{strata}' have one cluster, and a variance needs "
            "two. Merge each with a similar stratum, or set lone_clusters to `centre` (measure it against "
            "the overall mean, which errs on the wide side) or `certainty` (it was sure to be sampled)."
        )


def _add_blocks(data: Dataset, strata: Names, treatments: Names) -> None:
    if not treatments or any(data.levels(name) is None or data.has_gaps(name) for name in treatments):
        raise Refusal("randomisation needs a first treatment that has a few arms, and that everyone has.")
    data.columns[BLOCK], data.columns[ARM] = _codes(data, strata), _codes(data, treatments)
    if CLUSTER in data.columns and _codes(data, (CLUSTER, BLOCK, ARM)).max() > data[CLUSTER].max():
        raise Refusal(
            f"randomisation: {listed(treatments + strata)} must be the same throughout a cluster. If people "
            "were randomised within sites, list the site under randomisation.strata, and not as the cluster."
        )
