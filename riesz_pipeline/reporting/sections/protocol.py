"""The protocol of the trial that the analysis emulates, as far as the study file says it."""

from riesz_pipeline.reporting.blocks import Table
from riesz_pipeline.reporting.confounding import is_a_trial
from riesz_pipeline.reporting.prose import capital, in_prose, with_unit
from riesz_pipeline.reporting.scenario_view import ESTIMATORS, ScenarioView, horizon
from riesz_pipeline.reporting.sections.answer import adjustment
from riesz_pipeline.reporting.sections.headlines import headlines
from riesz_pipeline.sensitivity.scope import is_randomised

_MOST_LISTED = 12


def protocol(shown: ScenarioView) -> Table:
    """The protocol's table, with a row for each component."""
    estimators = in_prose(ESTIMATORS[name] for name in shown.estimators)
    told, left_out = headlines(shown)
    contrasts = [shown.estimands[name]["words"] for name in (*told, *left_out)]
    rows = {
        "Eligibility": _eligibility(shown),
        "Treatment strategies": _strategies(shown),
        "Assignment": _assignment(shown),
        "Follow-up": _follow_up(shown),
        "Outcome": _outcome(shown),
        "Causal contrasts": _first_few(contrasts),
        "Analysis": f"{capital(estimators)}, with {shown.level} confidence intervals.",
    }
    return Table(
        ["Component", "In this study"], list(map(list, rows.items())), 2, "The target trial's protocol"
    )


def _eligibility(shown: ScenarioView) -> str:
    steps = [step.get("label", step["keep"]) for step in shown.study.get("prepare", []) if "keep" in step]
    needed = shown.with_gaps("drop")
    steps += [f"{in_prose(needed, _MOST_LISTED)} recorded"] * bool(needed)
    if trim := shown.study.get("trim"):
        steps.append(f"a fitted propensity from {trim[0]:g} to {trim[1]:g}")
    return (
        f"Those in the data that meet each of: {'; '.join(steps)}."
        if steps
        else f"All {shown.participants} in the data."
    )


def _strategies(shown: ScenarioView) -> str:
    clauses = dict.fromkeys(
        each for about in shown.estimands.values() for each in about.get("strategies", [])
    )
    if not clauses:
        return f"The changes to {shown.wording.treatment} that the contrasts below name."
    return _first_few([f"({k}) If {clause}." for k, clause in enumerate(clauses, 1)])


def _first_few(sentences: list[str]) -> str:
    return " ".join(sentences[:_MOST_LISTED]) + " And others." * (len(sentences) > _MOST_LISTED)


def _assignment(shown: ScenarioView) -> str:
    if is_a_trial(shown.study):
        count = len(shown.inferred.get("treatments", ()))
        is_throughout = all(
            is_randomised(False, shown.study.get("propensity"), period) for period in range(2, count + 1)
        )
        is_once = shown.data["periods"] == 1
        which = "The treatment" if is_throughout or is_once else "The first treatment"
        return f"{which} was randomised. {adjustment(shown)}"
    if "propensity" in shown.study:
        return f"With probabilities that the study gives. {adjustment(shown)}"
    return (
        "As recorded in the data, and taken to be as good as random within levels of the covariates. "
        f"{adjustment(shown)}"
    )


def _follow_up(shown: ScenarioView) -> str:
    last = max(shown.rows, key=horizon)
    if "follow_up" in shown.study:
        entry = shown.study["follow_up"].get("entry")
        start = f"From time 0, with entry at {shown.wording.column(entry)}" if entry else "From time 0"
        return f"{start}, until an event, censoring or {shown.when(last).removeprefix('by ')}."
    periods = last.get("period", shown.data["periods"])
    if periods == 1 and "period" not in last:
        return "From treatment until the outcome is measured."
    ending = "an event or censoring" if "period" in last else "censoring"
    return f"Over {periods} period{'s' * (periods > 1)}, or until {ending}."


def _outcome(shown: ScenarioView) -> str:
    outcome = with_unit(capital(shown.wording.outcome), shown.wording.outcome_unit)
    assumed = (each for about in shown.estimands.values() for each in about["assumptions"])
    competes = shown.columns("competing") or any(each.startswith("Competing events") for each in assumed)
    return f"{outcome}." + " Competing events are not prevented." * bool(competes)
