"""The protocol of the trial that the analysis emulates, as far as the study file says it."""

from riesz_pipeline.reporting.confounding import is_a_trial
from riesz_pipeline.reporting.prose import capital, in_prose
from riesz_pipeline.reporting.scenario_view import ESTIMATORS, ScenarioView, horizon
from riesz_pipeline.reporting.sections.answer import adjustment
from riesz_pipeline.reporting.sections.headlines import headlines
from riesz_pipeline.reporting.tables import Table
from riesz_pipeline.sensitivity.scope import is_randomised

_MOST_LISTED = 12


def protocol(shown: ScenarioView) -> Table:
    """One row a component."""
    estimators = in_prose(ESTIMATORS[name] for name in shown.estimators)
    told, left_out = headlines(shown)
    contrasts = [shown.results.estimands[name]["words"] for name in (*told, *left_out)]
    rows = {
        "Eligibility": _eligibility(shown),
        "Treatment strategies": _strategies(shown),
        "Assignment": _assignment(shown),
        "Follow-up": _follow_up(shown),
        "Outcome": _outcome(shown),
        "Causal contrasts": " ".join(contrasts[:_MOST_LISTED])
        + " And others." * (len(contrasts) > _MOST_LISTED),
        "Analysis": f"{capital(estimators)}, with {shown.level} confidence intervals.",
    }
    return Table(
        ["Component", "In this study"], list(map(list, rows.items())), 2, "The target trial's protocol"
    )


def _eligibility(shown: ScenarioView) -> str:
    steps = [step.get("label", step["keep"]) for step in shown.study.get("prepare", []) if "keep" in step]
    handled = shown.diagnostics["data"]["missing"]["handled"]
    needed = [shown.wording.column(entry["column"]) for entry in handled if entry["action"] == "drop"]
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
        each for about in shown.results.estimands.values() for each in about.get("strategies", [])
    )
    if not clauses:
        return f"The changes to {shown.wording.treatment} that the contrasts below name."
    listed = [f"({k}) If {clause}." for k, clause in enumerate(clauses, 1)]
    return " ".join(listed[:_MOST_LISTED]) + " And others." * (len(listed) > _MOST_LISTED)


def _assignment(shown: ScenarioView) -> str:
    if is_a_trial(shown.study):
        count = len(shown.diagnostics.get("inferred", {}).get("treatments", ()))
        is_throughout = all(
            is_randomised(False, shown.study.get("propensity"), period) for period in range(2, count + 1)
        )
        is_once = shown.diagnostics["data"]["periods"] == 1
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
    periods = last.get("period", shown.diagnostics["data"]["periods"])
    if periods == 1 and "period" not in last:
        return "From treatment until the outcome is measured."
    ending = "an event or censoring" if "period" in last else "censoring"
    return f"Over {periods} period{'s' * (periods > 1)}, or until {ending}."


def _outcome(shown: ScenarioView) -> str:
    wording = shown.wording
    outcome = capital(wording.outcome) + f" ({wording.outcome_unit})" * bool(wording.outcome_unit)
    assumed = (each for about in shown.results.estimands.values() for each in about["assumptions"])
    competes = shown.columns("competing") or any(each.startswith("Competing events") for each in assumed)
    return f"{outcome}." + " Competing events are not prevented." * bool(competes)
