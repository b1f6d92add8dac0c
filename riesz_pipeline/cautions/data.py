"""Warnings about the data as it was delivered, and about what the study declares of it."""

from riesz_pipeline.cautions.caution import Caution

OF_THE_DATA = {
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
        "To say what is meant, add `or missing(COLUMN)` or `and not missing(COLUMN)`, or fill the empty "
        "cells with `coalesce(COLUMN, VALUE)`.",
        {
            "": "{count:,} rows are left out because `{condition}` is unknown for them. "
            "An empty cell is neither equal nor unequal to anything, until `coalesce` fills it."
        },
    ),
    "unclear_dates": Caution(
        "Written dates leave their century, their day or their clock in doubt",
        "Write the dates in full, or set read.earliest_year or read.time_zone.",
        {
            "future": "Some two-digit years in {columns} are read as years to come. If they are of the last "
            "century, as births are, set read.earliest_year.",
            "century": "The two-digit years in {columns} run from the 40s into the 50s, so those are read as "
            "the last century's. To confirm that, set read.earliest_year.",
            "no day": "Some dates in {columns} have no day, and are read as the first of their month or "
            "quarter. Times to or from them can be off by that much.",
            "zones": "Times in {columns} are of several zones, and each is read on its own clock. For the "
            "time that passed between two, set read.time_zone.",
        },
    ),
    "no_time_at_risk": Caution(
        "With delayed entry, some units leave at the time at which they enter",
        "Give finer times, such as days in place of years, so that these units count.",
        {
            "": "'{entry}' equals '{time}' in {rows}. These units are never at risk, so they are dropped. "
            "Counting their events without the others who enter then would raise the risk."
        },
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
    "repeated_id": Caution(
        "Units share a `columns.id`, and no cluster holds them together",
        "Declare a person's rows with `long`, with follow_up.id and start, or under columns.cluster. If the "
        "ids start afresh in each site or cluster, list that column under columns.id too.",
        {
            "": "The id {names} repeats: the {units:,} units have {people:,} ids between them. Each unit "
            "counts as another person, which can bias the estimates and narrow the intervals.",
            "across clusters": "The id {names} repeats in different clusters of '{cluster}', which count as "
            "independent. That can narrow the intervals.",
        },
    ),
    "arm_sizes": Caution(
        "An arm's size is too far from what `propensity` gives it: by chance, under 1 study in 10,000",
        "Correct `propensity`, or find the rows that were lost. Leave it out to have it estimated.",
        {
            "": "The stated propensity gives {arm} to {expected:.1%} of {among}, but {observed:.1%} have "
            "it, which chance can't explain. Rows were lost, or the propensity is wrong."
        },
    ),
    "outcome_determined": Caution(
        "The covariates determine the outcome, or one of them is the outcome cut into bands",
        "Take whatever was measured after treatment out of the covariates.",
        {
            "": "The outcome '{outcome}' is determined by {names}, among the covariates. Adjusting for them "
            "leaves no effect to find, whatever the treatment does.",
            "cut": "The covariate '{name}' is determined by the outcome '{outcome}', cut into bands. "
            "Adjusting for it hides part of any effect.",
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
