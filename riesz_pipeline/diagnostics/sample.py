"""Warnings about the sample as a whole, the learners, and the estimates."""

from riesz_pipeline.cohort.validation import Validated
from riesz_pipeline.diagnostics.counts import with_weight
from riesz_pipeline.notes import warn
from riesz_pipeline.records import Estimate, LearnerWeight

FEW_CLUSTERS, FEW_EVENTS, SMALL_PHASE_TWO = 10, 20, 300


def check_sample(validated: Validated) -> None:
    """Warns of few clusters, few sampled units or few events."""
    validated = with_weight(validated)
    summary, data = validated.summary, validated.data
    if summary.clusters and summary.clusters < FEW_CLUSTERS:
        warn("few_clusters", count=summary.clusters)
    if summary.sampled and summary.sampled < min(SMALL_PHASE_TWO, data.size):
        warn("small_phase_two", count=summary.sampled)
    levels = data.levels(validated.timeline.outcome) or ()
    if len(levels) == 2 or levels in ((0,), (1,)):
        fewest = min(data.facts(validated.timeline.outcome).counts) if len(levels) == 2 else 0
        if fewest < FEW_EVENTS:
            warn("rare_outcome", count=fewest)


def check_range(rows: list[Estimate], validated: Validated) -> None:
    """Warns of a mean or quantile that the outcome could not have."""
    outcome = validated.data.facts(validated.timeline.outcome)
    low, high = outcome.low, outcome.high
    for row in rows:
        if row.term == "trend" or row.estimate is None:
            continue
        if not low - 1e-9 * (1 + abs(low)) <= row.estimate <= high + 1e-9 * (1 + abs(high)):
            warn("estimate_out_of_range", estimator=row.estimator, low=low, high=high)


def check_cross_fitting(learner: LearnerWeight) -> None:
    """Warns of an adaptive learner that is not cross-fitted, since its residuals are too small."""
    if learner.weight > 0 and learner.learner.partition(",")[0] not in ("constant", "mean", "cells", "glm"):
        warn("no_cross_fitting")
