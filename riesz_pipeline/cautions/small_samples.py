"""Warnings that an estimate rests on few units, events or clusters."""

from riesz_pipeline.cautions.caution import Caution

OF_SMALL_SAMPLES = {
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
    "few_units": Caution(
        "An estimand sets a treatment to a level that under 5 units, or clusters, have",
        "Student's t allows for that only if their outcomes are near to normal. Report the count.",
        {
            "": "Only {count} of the {units} have '{name}' = {level}. That is too few to hold out or to "
            "adjust for much, so every fit learns from them."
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
