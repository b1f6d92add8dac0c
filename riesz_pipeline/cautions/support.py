"""Warnings that the data has too little to say about the target: overlap, censoring and sampling."""

from riesz_pipeline.cautions.caution import Caution

OF_SUPPORT = {
    "poor_overlap": Caution(
        "Over 1% of the target would need over 20 times the typical weight",
        "Restrict the population with `trim`, or ask what needs no positivity: `kind: ato`, `kind: "
        "odds_curve` "
        "or the policy `odds`.",
        {
            "": "Poor overlap: in {stage}, {share:.0%} of the target would need over {times} times the "
            "typical weight, so the estimate leans on extrapolation.",
            "widened": "Poor overlap: in {stage}, {share:.0%} of the target would need over {times} times "
            "the typical weight, so the estimate leans on extrapolation. The interval allows for "
            "that, with residuals scaled by up to {inflation:.2f}.",
            "stratum": "Poor overlap: in {stage}, nobody with '{name}' = {level} follows the policy, and "
            "they are {share:.0%} of the target, so the estimate leans on extrapolation.",
            "cells": "The estimand evaluates cells that no training row is in, for {share:.0%} of its "
            "target.",
        },
    ),
    "capped_weights": Caution(
        "`max_weight` changed any weight",
        "Compare with `max_weight: null`.",
        {
            "": "{share:.2%} of the weights in {stage} are capped at {cap:.3g} (max_weight). This steadies "
            "the estimate and can bias it.",
            "fitting": "Some products of weights are capped while fitting (max_weight).",
        },
    ),
    "degenerate_weights": Caution(
        "The effective sample size is below a tenth of both the followers and the target, or below both 30 "
        "and a fifth of the target",
        "Use fewer periods, or a policy that more units follow.",
        {
            "": "The weights have degenerated: in {stage} the effective sample size is {size:.0f}, of "
            "{at_risk:,} units at risk. Don't trust the interval."
        },
    ),
    "imbalance": Caution(
        "A balance gap exceeds 0.1 by four standard errors",
        "Try a more flexible representer learner, or `representers: direct`.",
        {
            "": "In {stage} the weights miss the target on '{feature}' by {gap:.2f} standard units: poor "
            "overlap, or a poor representer learner."
        },
    ),
    "outside_range": Caution(
        "A policy moves a dose outside its observed values",
        "Bound the shift with lower and upper, or shift by less.",
        {
            "": "In {stage}, '{name}' is moved outside its observed values for {count:,} of {units:,} "
            "units. Their outcomes are extrapolated."
        },
    ),
    "unsupported_policy": Caution(
        "A policy sends many units to a dose that hardly anyone takes, such as just beside a common one",
        "Leave common doses as they are, or move doses by whole steps. If the dose is only rounded, list "
        "it under columns.continuous.",
        {
            "": "In {stage}, {share:.0%} of units are sent to values of '{name}' that hardly anyone takes. "
            "Their outcomes are interpolated by the learners, and the interval does not allow for that."
        },
    ),
    "heavy_censoring": Caution(
        "Over 5% of the target has under a 5% chance of being under observation at some time up to a horizon",
        "Choose an earlier horizon. With delayed entry, start the clock later.",
        {
            "": "Up to time {time}, {share:.0%} of the target has under a {chance:.0%} chance of staying "
            "under observation, so a few units stand for many."
        },
    ),
    "unobserved_span": Caution(
        "With delayed entry, an arm or subgroup has nobody at risk while others have three or more events, "
        "whose hazard is over half its own standard error or over 0.1",
        "Start the clock once every arm and subgroup has units that have entered.",
        {
            "": "An arm or subgroup has nobody under observation at the times of {count:,} of the other "
            "units' events, so its risk by time {time} may be too low, and its contrasts off."
        },
    ),
    "gaps_by_status": Caution(
        "Follow-up times are missing far more often for one status, or statuses are missing and nobody is "
        "censored",
        "Fill in the times and statuses. A unit without an event needs the time at which it was last seen.",
        {
            "": "'{name}' is empty for {share:.0%} of the units {whose}, and for {other:.0%} of the others. "
            "Gaps that go with the status are not at random, so censoring or dropping them biases the risk.",
            "status": "'{status}' is empty for {count:,} units, and no unit has a censored status. If an "
            "empty status means no event, the risks are too high.",
        },
    ),
    "left_before_covariates": Caution(
        "Nearly all who lack the first period's covariates have no later measurement, and those are imputed",
        "If they are measured after the treatment, list them a period later. Otherwise compare with "
        "`missing.covariates: drop`.",
        {
            "": "{count:,} units lack {columns} and everything after. Hardly anyone who stays has that gap, "
            "so their outcomes are extrapolated, and the interval does not allow for that."
        },
    ),
    "unseen_levels": Caution(
        "Over 2% of units have a level of a covariate that no other fold has",
        "Merge the rare levels.",
        {
            "": "{share:.0%} of units have a level of '{name}' that no other fold has, so their predictions "
            "don't adjust for it."
        },
    ),
    "unsampled_stratum": Caution(
        "Phase two lacks a stratum or tail with over 2% of the cohort, perhaps by chance",
        "Check the design. If those units could not be sampled, leave them out.",
        {
            "stratum": "Phase two has none of the {count:,} units in one stratum of {columns}.",
            "tail": "Phase two has none of the {count:,} units with the most extreme values of '{name}'.",
        },
    ),
    "sampling_weights": Caution(
        "Two-phase weights miss the cohort's size by over 10%",
        "Check the sampling probabilities.",
        {"": "The sampling weights add up to {total:,.0f}, and the cohort has {units:,} units."},
    ),
}
