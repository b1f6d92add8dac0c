"""The `unadjusted` estimator: the same estimands, in a study that has no covariates."""

from collections.abc import Sequence
from dataclasses import replace

from riesz_pipeline.cohort.allocation import share_columns
from riesz_pipeline.cohort.validation import Validated
from riesz_pipeline.errors import Refusal, listed
from riesz_pipeline.graph.plan import Plan
from riesz_pipeline.notes import about, collecting, guess
from riesz_pipeline.study.keys import Targeting
from riesz_pipeline.study.learners import Learners
from riesz_pipeline.study.model import Study
from riesz_pipeline.study.references import columns_read, derived_order


def unadjusted_plan(study: Study, validated: Validated, copies: Sequence[Validated] = ()) -> Plan:
    """Columns that define an estimand stay: subgroups, mediators, and what a rule reads.

    So does the sampling of a two-phase study, without which the sample would not stand for the cohort, and
    each stratum's allocation ratio, without which a trial's arms would not be comparable.
    """
    periods = [replace(period, time_varying=(), interim_outcome=()) for period in validated.timeline.periods]
    timeline = replace(validated.timeline, baseline=share_columns(validated.timeline), periods=tuple(periods))
    meaningless = _about_covariates(study)
    if len(meaningless) == len(study.estimands):
        raise Refusal(
            "estimators: a custom estimand or a learned rule names its own covariates, so it has no "
            "unadjusted form."
        )
    crude = study.model_copy(update={"propensity": None})
    inputs = [column.name for column in timeline.columns() if column.role not in ("outcome", "competing")]
    inputs += [dict(timeline.aliases(1)).get(name, name) for name in columns_read(crude)]
    # Plain averages within cells make the estimate the crude one exactly, and need no cross-fitting.
    learner = "cells" if all(validated.data.levels(name) is not None for name in inputs) else "glm"
    settings = {
        "estimands": {name: spec for name, spec in study.estimands.items() if name not in meaningless},
        "estimators": ("tmle",),
        "learners": Learners.model_validate({"outcome": learner, "representer": learner}),
        "representers": "ratio",
        "targeting": Targeting(),
        "max_weight": None if learner == "cells" else study.max_weight,
        "pool": (),
        "folds": study.folds if study.two_phase else 1,
        "repeats": 1,
        "sensitivity": None,
        "adjust": None,
    }
    plan = Plan(
        crude.model_copy(update=settings),
        replace(validated, timeline=timeline),
        unadjusted=True,
        copies=copies,
    )
    with collecting() as found:
        if meaningless:
            guess(f"{listed(meaningless)} has no unadjusted form, since it names its own covariates.")
    plan.notes += about("estimators", found)
    return plan


def _about_covariates(study: Study) -> list[str]:
    """The estimands that name their own covariates, and whatever is made of them."""
    names = [name for name, spec in study.estimands.items() if spec.names_covariates]
    for name in derived_order(study):
        if name not in names and set(study.estimands[name].parts or ()) & set(names):
            names.append(name)
    return names
