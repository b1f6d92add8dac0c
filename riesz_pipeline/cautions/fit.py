"""Warnings about a fit, and about the estimates and intervals that come of it."""

from riesz_pipeline.cautions.caution import Caution

OF_THE_FIT = {
    "no_cross_fitting": Caution(
        "`folds` is 1, and a fit other than the two-phase `regression` uses a learner other than `mean`, "
        "`cells` or `glm`",
        "Use 2 folds or more.",
        {
            "": "With folds: 1, a flexible learner predicts the rows that it was fitted on, so intervals "
            "can be too narrow."
        },
    ),
    "unequal_allocation": Caution(
        "The arms' shares differ between the strata of `randomisation`, by more than unfilled blocks explain",
        "Check that the design did allocate so. A custom estimand needs the strata in its own `given`.",
        {
            "custom": "The arms' shares differ between the strata of {strata}, so a custom estimand is "
            "confounded unless it adjusts for them.",
            "stated": "The arms' shares differ between the strata of {strata}, so one `propensity` can't be "
            "right for all. Each stratum's own share is used in its place, and the fits adjust for it.",
        },
    ),
    "removed_rows_unknown": Caution(
        "The design's columns can't be worked out for the rows that `keep` removes",
        "Make the strata, clusters and arms before `keep`, or give the rows outside a subpopulation a "
        "weight of zero.",
        {
            "": "The clusters and units that `keep` removes are left out of the variance, which may make "
            "it too small: {reason}"
        },
    ),
    "unseen_cells": Caution(
        "`cells` is asked about inputs that no training row has",
        "Use coarser columns, or a learner that smooths.",
        {"": "`cells` met inputs that no training row has, and gave them the overall value."},
    ),
    "clipped_predictions": Caution(
        "The logit link holds over 2% of predictions to the response's range",
        "Compare with `targeting: {link: identity}`.",
        {"": "Over 2% of predictions lie outside the response's range, and the logit link holds them to it."},
    ),
    "learners_disagree": Caution(
        "The learners of the outcome, and those of the weights, "
        "[disagree](learners.md#when-the-learners-disagree) enough to allow a bias of 1.25 standard errors",
        "Give the learners features that you know to matter, and compare scenarios with single learners.",
        {
            "": "The answer depends on the model. The learners disagree so much, about both the outcome and "
            "the weights, that the interval may well miss."
        },
    ),
    "unsolved_score": Caution(
        "The mean influence value exceeds the standard error over ln n",
        "Compare with the one_step estimator.",
        {
            "": "The score is not solved: the mean influence value is {score:.2g}, against a standard error "
            "of {error:.2g}."
        },
    ),
    "estimate_out_of_range": Caution(
        "An estimate lies outside the outcome's range",
        "Prefer tmle, with the logit link.",
        {"": "An estimate by {estimator} lies outside the outcome's range, {low:g} to {high:g}."},
    ),
    "undefined": Caution(
        "A contrast or function has no value",
        "Report its parts, or their difference.",
        {
            "": "An estimate is undefined, as when a ratio divides by zero or odds are taken of what is no "
            "probability, and is left empty."
        },
    ),
    "negative_moment": Caution(
        "An estimate of σ² or ν², which are mean squares, is negative or infinite, so a row gets no bound",
        "Try a smoother representer learner, or set max_weight.",
        {
            "": "The mean square {name} is estimated as {value:.3g}, so there is no bound on unmeasured "
            "confounding, and no robustness value. The weights are poorly estimated."
        },
    ),
    "unbounded_interval": Caution(
        "A row divides by something that can't be told from zero, or rests on one unit or cluster",
        "In place of a ratio, report the difference or the parts. One unit gives an estimate, and nothing to "
        "test it with.",
        {
            "": "The interval is unbounded, since the row divides by something that may be zero, or takes "
            "its logarithm. Its infinite limits are left empty.",
            "one unit": "One of the row's means rests on a single unit or cluster, which can't show its own "
            "variance. The standard error and the limits are left empty.",
        },
    ),
}
