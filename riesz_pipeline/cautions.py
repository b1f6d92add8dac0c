"""Every warning, in one catalogue: its code, when it is given, what it says, and what to do about it.

`warn("rare_outcome", "followers", count=3)` gives one. The manual's table is written from this file.
"""

from typing import NamedTuple


class Caution(NamedTuple):
    """`messages` maps each variant's name to its template. A warning with one message has it under ""."""

    rule: str
    remedy: str
    messages: dict[str, str]


_OF_THE_DATA = {
    "summary_rows": Caution(
        "The last rows are, or may be, totals",
        "Set read.footer_rows to the number of rows to leave out, or to 0 to keep them all.",
        {
            "left out": "The data ends with a summary, which is left out: {rows}.",
            "kept": "Every row is kept, but the data may end with a summary, going by column '{name}': "
            "{rows}.",
        },
    ),
    "unknown_keep": Caution(
        "A `keep` is unknown for some rows, since a column that it reads is empty there",
        "To say what is meant, add `or missing(COLUMN)`, or `and not missing(COLUMN)`.",
        {"": "{count:,} rows are left out because `{condition}` is unknown for them."},
    ),
    "scenario_refused": Caution(
        "A scenario or its data is at fault. The others have their results, and the exit status is 2",
        "Correct it, and run the study again. The other scenarios' fits are reused.",
        {"": "This scenario was refused, and has no results: {reason}"},
    ),
    "drift": Caution(
        "Since the last run, a feature's mean has moved by over 0.1 SD and four standard errors, or its SD "
        "has halved or doubled",
        "Check the delivery for new units of measurement, new codes or another population.",
        {"": "The data has drifted, in {features}."},
    ),
    "damaged_history": Caution(
        "The last run of the history has been altered, or is from a later release",
        "Restore it from a backup, or remove it.",
        {"": "The run {run} of the history can't be read as it was written, so the one before stands in."},
    ),
    "repeated_rows": Caution(
        "Rows are copies of others, too exactly for chance",
        "Remove the copies, or name the unit under columns.cluster.",
        {
            "": "Earlier rows are repeated, too exactly for chance, in {rows}. Each counts as a unit, which "
            "narrows the intervals."
        },
    ),
    "similar_labels": Caution(
        "Levels differ only in spaces or punctuation, or are equal as numbers",
        "If they mean the same, correct the data, or list the column under read.numbers.",
        {
            "punctuation": "Some levels of {columns} differ only in spaces or punctuation, and are kept "
            "apart.",
            "numbers": "Some codes of {columns} are equal as numbers, as 01 and 1 are, and are kept apart.",
            "long": "Codes in {columns} are too long for floating point, so some may have merged. "
            "Store them as text.",
        },
    ),
    "value_labels": Caution(
        "A file's value labels contradict the usual reading of its codes",
        "Name codes for no answer in read.missing. To keep a column's codes, list it under read.numbers.",
        {
            "no answer": "A code of {columns} is labelled as no answer, but counts as a number.",
            "zero is yes": "In {columns} the code 0 is labelled yes, so it is read as 1.",
        },
    ),
    "missing_values": Caution(
        "A `missing` choice was applied to some units",
        "Report the counts. The result holds only if the gaps are at random.",
        {"": "{count:,} rows without '{name}' {done}."},
    ),
    "imputed": Caution(
        "A fit fills gaps in a column",
        "Compare with `missing: {covariates: drop}`. Imputing leaves any confounding by the "
        "unrecorded values.",
        {"": "'{name}' is imputed, with an indicator, inside each training fold."},
    ),
    "returns_after_censoring": Caution(
        "An `observed` column is 1 after an earlier 0",
        "Check that the column marks leaving the study, and not a missed visit.",
        {"": "'{name}' is 1 after an earlier 0 in {rows}. A unit is censored from its first 0."},
    ),
    "events_after_censoring": Caution(
        "An event is recorded in the period in which the unit is censored",
        "If the event was seen, mark the unit as observed in that period.",
        {
            "": "'{event}' is 1 where '{name}' is 0, in {rows}. Censoring comes first, so these events are "
            "not counted."
        },
    ),
    "tied_events": Caution(
        "The outcome and the competing event fall in one period",
        "If the outcome came first, set the competing event to 0 there.",
        {"": "'{name}' and the competing event are both 1 in {rows}. The competing event comes first."},
    ),
    "coarse_periods": Caution(
        "The order of censoring and events within periods moves the crude risk by over half its standard "
        "error, and by over 5% of its size (1% for start-stop rows, where the order is known)",
        "Use shorter periods, or give the exact times under follow_up. If censoring truly happens only "
        "between periods, nothing needs to change.",
        {
            "": "So many units are censored within a period that the order inside it matters. They count "
            "as leaving before its events, which makes the crude risk by period {period} {risk:.1%}. If "
            "they left halfway through, it is {other:.1%}.",
            "cut": "So many people are censored within a period that the order inside it matters. The crude "
            "risk by the end of period {period} is {risk:.1%} in periods of this width, and {other:.1%} on "
            "the exact times.",
        },
    ),
    "outcome_coding": Caution(
        "A ratio is taken of an outcome with two values, neither of them 0",
        "For a risk ratio, recode the outcome as 0 and 1.",
        {"": "This is a ratio of means of '{name}', which is coded {levels}, and not a ratio of risks."},
    ),
}

_OF_SUPPORT = {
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

_OF_SMALL_SAMPLES = {
    "rare_outcome": Caution(
        "There are fewer than 20 events, or 10 among the units that follow a policy",
        "Risks and their contrasts get score intervals. One that is `wald` or `log` is a rough guide.",
        {
            "": "Only {count} units have the rarer outcome, so the fits can adjust for little.",
            "followers": "Only {count} of the units that follow the policy have the rarer outcome, so the "
            "standard error is itself uncertain.",
            "none": "All the units that follow the policy have the same outcome. A standard error near "
            "zero then says nothing of the uncertainty.",
            "early": "The units that follow the policy have fewer than {count} events by {horizon}, so the "
            "standard errors up to there are themselves uncertain.",
        },
    ),
    "few_clusters": Caution(
        "There are fewer than 10 clusters, or 5 among the units that follow a policy",
        "Student's t allows for that only if the clusters' effects are near to normal.",
        {
            "": "With only {count} clusters, the interval rests on very few degrees of freedom.",
            "followers": "The units that follow the policy are in only {count} clusters, so the interval "
            "rests on very few degrees of freedom.",
        },
    ),
    "small_phase_two": Caution(
        "Phase two has under 300 units, and is not the whole cohort",
        "List in two_phase.given every column that the whole cohort has.",
        {
            "": "Only {count} units are in phase two. Learners can miss nonlinear confounding with so few, "
            "and the interval leaves that bias out."
        },
    ),
    "extreme_quantile": Caution(
        "A quantile's density rests on fewer than ten effective units",
        "Ask for a level nearer to the middle.",
        {
            "": "Fewer than ten effective units lie beyond level {level}, so its interval is unreliable.",
            "edge": "The quantile at level {level} is at the edge of the observed outcomes.",
        },
    ),
    "tied_outcomes": Caution(
        "Many outcomes near a quantile share one value",
        "Use the unrounded outcome, or estimate the risk of exceeding a value.",
        {"": "The outcome is coarsely rounded near level {level}, so the interval may be too narrow."},
    ),
    "too_few_units": Caution(
        "A fit has too few units for inner folds",
        "Use one simple learner, such as glm.",
        {
            "tune": "There are too few units to tune a learner, so it predicts a constant.",
            "compare": "There are too few units to compare learners, so a constant is fitted.",
        },
    ),
}

_OF_THE_FIT = {
    "no_cross_fitting": Caution(
        "`folds` is 1, and a fit other than the two-phase `regression` uses a learner other than `mean`, "
        "`cells` or `glm`",
        "Use 2 folds or more.",
        {
            "": "With folds: 1, a flexible learner predicts the rows that it was fitted on, so intervals "
            "can be too narrow."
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
        "A ratio's denominator can't be told from zero, so its interval has no end",
        "Report the difference.",
        {"": "A ratio's interval is unbounded, and its infinite limits are left empty."},
    ),
}

# Codes that stored results may hold, and that no run gives any more.
RETIRED = {
    "ratio_not_positive": "A ratio was zero or negative. It now gets Fieller's interval",
}

CAUTIONS = _OF_THE_DATA | _OF_SUPPORT | _OF_SMALL_SAMPLES | _OF_THE_FIT
