"""A plan in words: what each estimand means, and all that was inferred from the data."""

from typing import Any

from riesz_pipeline.data.allocation import share_columns
from riesz_pipeline.diagnostics.sample import check_sample
from riesz_pipeline.errors import listed
from riesz_pipeline.estimands.doses import describe_support
from riesz_pipeline.estimands.propensity import known_propensities
from riesz_pipeline.estimands.words import in_words, level_name
from riesz_pipeline.notes import about, collecting
from riesz_pipeline.pipeline.plan import Plan
from riesz_pipeline.pipeline.trimming import population
from riesz_pipeline.records import ColumnType, Described, Fit, Inferred, Support, Warned
from riesz_pipeline.sensitivity.scope import is_randomised
from riesz_pipeline.study.estimands import (
    Contrast,
    Effect,
    Estimand,
    FunctionOf,
    Mean,
    Mediation,
    Quantile,
    RestrictedMean,
    StructuralModel,
)
from riesz_pipeline.study.policies import Policy

_INHERITED = ["Those of the estimands that it is made of."]


def descriptions(plan: Plan) -> dict[str, Described]:
    """Each estimand's meaning and assumptions."""
    described, among = {}, population(plan.study, plan.validated)
    for name, spec in plan.study.estimands.items():
        if isinstance(spec, Contrast):
            words, assumptions = _contrast_in_words(plan, spec), _INHERITED
        elif isinstance(spec, StructuralModel):
            model = "logistic" if spec.link == "logit" else "least-squares"
            words = (
                f"The {model} fit of {listed(spec.of, 12)} on {listed(spec.onto, 12)}, each counting alike."
            )
            assumptions = [*_INHERITED, "The fit is a summary of the means, and need not pass through them."]
        elif isinstance(spec, FunctionOf):
            words, assumptions = f"The function {spec.expression}.", _INHERITED
        else:
            words, assumptions = plan.estimands[name].words, _assumptions(plan, name)
        described[name] = Described(
            kind=spec.kind, words=words + among, assumptions=assumptions, **_policies(plan, spec)
        )
    return described


def _assumptions(plan: Plan, name: str) -> list[str]:
    """The estimand's own. That a treatment is as good as random is no assumption where it was randomised."""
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


def _contrast_in_words(plan: Plan, spec: Contrast) -> str:
    """Two means that differ only in their policy are spelt out. Other parts go by their names."""
    kind, parts = spec.kind.replace("_", " "), [plan.study.estimands[name] for name in spec.of]
    if type(parts[0]) is type(parts[1]) and isinstance(parts[0], Mean | RestrictedMean | Quantile):
        first = plan.estimands[spec.of[0]].words.removesuffix(".")
        link = {"difference": "less", "ratio": "over", "odds_ratio": "as an odds ratio against"}[spec.kind]
        if parts[0].model_dump(exclude={"policy"}) == parts[1].model_dump(exclude={"policy"}):
            return f"{first}, {link} that if {_policies(plan, parts[1])['strategies'][0]}."
    if spec.kind == "difference":
        return f"The difference, {spec.of[0]} less {spec.of[1]}."
    return f"The {kind} of {spec.of[0]} to {spec.of[1]}."


def _policies(plan: Plan, spec: Estimand) -> dict[str, Any]:
    """The `strategies` and `arms` of an estimand that names any."""
    setting = plan.planner.setting
    if isinstance(spec, Effect | Mediation):
        levels = (spec.treated, spec.control)
        strategies = [in_words(setting, Policy(set=level)) for level in levels]
        return {"strategies": strategies, "arms": [level_name(setting, level) for level in levels]}
    policy = getattr(spec, "policy", None)
    return {"strategies": [in_words(setting, policy)]} if policy else {}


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
