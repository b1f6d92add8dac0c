"""A plan in words: what each estimand means, and all that was inferred from the data."""

from typing import Any

from riesz_pipeline.cohort.allocation import share_columns
from riesz_pipeline.diagnostics.sample import check_sample
from riesz_pipeline.errors import listed
from riesz_pipeline.estimands.doses import describe_support
from riesz_pipeline.estimands.propensity import known_propensities
from riesz_pipeline.graph.plan import Plan
from riesz_pipeline.notes import about, collecting
from riesz_pipeline.records import ColumnType, Described, Fit, Inferred, Support, Warned, scale_key
from riesz_pipeline.results.trimming import population
from riesz_pipeline.sensitivity.scope import is_randomised


def descriptions(plan: Plan) -> dict[str, Described]:
    """Each estimand's meaning, assumptions and scales."""
    described, trimmed = {}, population(plan.study, plan.validated)
    for name, spec in plan.study.estimands.items():
        estimand = plan.estimands[name]
        meaning = Described(
            kind=spec.kind, words=estimand.words + trimmed, assumptions=_assumptions(plan, name)
        )
        described[name] = meaning.with_any(
            strategies=list(estimand.strategies),
            arms=list(estimand.arms),
            parts=list(spec.parts or ()) if estimand.is_combination else None,
            axes=list(estimand.axes),
            scales={scale_key(row.fields): estimand.scale(row) for row in (*estimand.rows, *estimand.trends)},
            among=estimand.among,
            is_model=estimand.is_model,
            goes_by_name=estimand.goes_by_name,
            declares_stages=spec.own_stages is not None,
            question=estimand.question,
        )
    return described


def _assumptions(plan: Plan, name: str) -> list[str]:
    """The estimand's assumptions. That a treatment is as good as random is none if it was randomised."""
    study, timeline, assumed = plan.study, plan.validated.timeline, plan.estimands[name].assumptions
    periods = [t for t in timeline.numbers if timeline[t].treatment]
    left = [t for t in periods if not is_randomised(study.randomisation is not None, study.propensity, t)]
    if left == periods:
        return list(assumed)
    instead = "Randomisation: the treatment was assigned at random, as the study declares."
    if left:
        which = "The first treatment was" if left == periods[1:] else "Some treatments were"
        instead = (
            f"{which} randomised. No unmeasured confounding in period{'s' * (len(left) > 1)} {listed(left)}: "
            "given the recorded history, treatment there is as good as random."
        )
    return [instead if each.startswith("No unmeasured confounding") else each for each in assumed]


def fits(plan: Plan) -> list[Fit]:
    """Each nuisance with its history, in the order of fitting."""
    return [
        Fit(nuisance=fit.title, given=list(fit.sees), learners=[member.name for member in fit.library])
        for fit in plan.nuisances()
    ]


def inferred(plan: Plan) -> Inferred:
    """Each column's type, each treatment's support, each fit's history, and where censoring falls."""
    timeline, data = plan.validated.timeline, plan.validated.data
    distinct_fits = {(fit.nuisance, *fit.given): fit for fit in fits(plan)}
    roles = {column.name: column.role.replace("_", " ") for column in timeline.columns()}
    read = (name for fit in distinct_fits.values() for name in fit.given)
    settled: dict[str, Any] = {"folds": plan.folds}
    if share_columns(timeline):
        settled["propensity"] = "by stratum"
    elif (
        plan.study.randomisation
        and plan.study.propensity is None
        and known_propensities(plan.planner.setting, 1)
    ):
        settled["propensity"] = "overall"
    return Inferred(
        columns=[
            ColumnType(column=name, role=roles.get(name, "read by a fit"), type=data.kind(name).describe())
            for name in dict.fromkeys([*roles, *read])
            if name in data.kinds
        ],
        treatments=[
            Support(treatment=name, support=describe_support(data.sample, name))
            for name in timeline.treatments
        ],
        fits=list(distinct_fits.values()),
        censoring=plan.validated.censoring,
        **settled,
    )


def plan_notes(plan: Plan) -> list[Warned]:
    """The guesses and warnings that need no fit."""
    with collecting() as found:
        check_sample(plan.validated)
    return about("data", plan.validated.notes + found) + plan.notes
