"""Which studies can be drawn without a user's function, and the forms in which they are read and rerun."""

from collections.abc import Iterator
from typing import Any

from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.errors import Refusal
from riesz_pipeline.study.expression import names_in
from riesz_pipeline.study.model import Study
from riesz_pipeline.study.preparation import PrepareStep
from riesz_pipeline.study.reading import Read
from riesz_pipeline.study.references import columns_read
from riesz_pipeline.study.simulation import SimulatedOutcome
from riesz_pipeline.study.timeline import timeline

ADVICE = "Give simulation.function, which draws the data and states its truths."
# It stands for the outcome while the other columns are read.
UNREAD = "outcome that is not read"


def cannot_draw(what: str) -> Refusal:
    """The refusal of something that only a user's function can simulate."""
    return Refusal(f"simulation: {what} can't be simulated from the study file alone. {ADVICE}")


def treatment_of(study: Study) -> str:
    """The name of the one treatment."""
    return timeline(study).treatments[0]


def outcome_columns(study: Study) -> tuple[str, ...]:
    """The columns that record the outcome, and whether it was seen."""
    ended = (study.follow_up.time, study.follow_up.status) if study.follow_up else (timeline(study).outcome,)
    return (*ended, *study.columns.observed)


def check_drawable(study: Study, outcome: SimulatedOutcome) -> None:
    """Refuses a study that the built-in model can't draw, or that this outcome does not suit."""
    for what in _beyond_the_model(study):
        raise cannot_draw(what)
    spec = study.follow_up
    if (outcome.kind == "timed") != bool(spec):
        raise Refusal("simulation.outcome: the kind is `timed` if the study has follow_up, and only then.")
    if spec and not (spec.times and spec.times[-1] > 0):
        raise Refusal("simulation.outcome: the risk is that by the last of follow_up.times, so list those.")
    if spec and outcome.competing and not spec.competing:
        raise Refusal("simulation.outcome.competing needs a status under follow_up.competing.")
    may_be_lost = spec.censored if spec else study.columns.observed or study.missing.outcome != "refuse"
    if outcome.censored and not may_be_lost:
        needed = "a status under follow_up.censored" if spec else "columns.observed or missing.outcome"
        raise Refusal(f"simulation.outcome.censored needs {needed}.")


def _beyond_the_model(study: Study) -> Iterator[str]:
    columns = study.columns
    if study.long_format:
        yield f"long or start-stop data ({study.long_key})"
    laid_out = timeline(study)
    present = {
        "a study of several periods": len(laid_out.periods) > 1,
        "a list of event outcomes (columns.outcome)": laid_out.events,
        "a study with no treatment, or with several (columns.treatment)": len(laid_out.treatments) != 1,
        "a continuous dose (columns.continuous)": set(laid_out.treatments) & set(columns.continuous),
        "columns.mediators": columns.mediators,
        "columns.post_treatment": columns.post_treatment,
        "imputed copies (columns.imputation)": columns.imputation,
        "two_phase": study.two_phase,
        "delayed entry (follow_up.entry)": study.follow_up and study.follow_up.entry,
        "a cluster that is also a covariate (columns.cluster)": columns.cluster
        in (*laid_out.history(1), *columns_read(study)),
    }
    yield from (what for what, given in present.items() if given)
    for name, spec in study.estimands.items():
        if spec.own_stages is not None:
            yield f"an estimand that declares its own stages (estimands.{name})"


def check_same_draws(scenario: Study, main: Study) -> None:
    """Refuses a scenario that needs other data than the main study's draws."""
    for key in ("data", "prepare", "read"):
        if getattr(scenario, key) != getattr(main, key):
            raise Refusal(f"it has its own `{key}`, and so can't use the same draws.")
    if (treatment_of(scenario), *outcome_columns(scenario)) != (treatment_of(main), *outcome_columns(main)):
        raise Refusal("it has its own treatment or outcome, and so can't use the same draws.")
    own, drawn = scenario.follow_up, main.follow_up
    if own and drawn and own.model_copy(update={"times": drawn.times}) != drawn:
        raise Refusal("it reads the status in its own way, and so can't use the same draws.")


def for_reading(study: Study, needed: set[str], extra: tuple[str, ...] = ()) -> Study:
    """The study with `extra` covariates and no outcome. `needed` are all the columns that will be read."""
    hidden = set(outcome_columns(study)) - needed
    columns = study.columns
    roles: dict[str, Any] = {"outcome": UNREAD, "observed": (), "id": ()}
    roles["baseline"] = (*columns.baseline, *extra)
    for key in ("categorical", "continuous"):
        roles[key] = tuple(name for name in getattr(columns, key) if name in needed)
    numbers = tuple(name for name in study.read.numbers if name in needed)
    return study.model_copy(
        update={
            "columns": columns.model_copy(update=roles),
            "read": study.read.model_copy(update={"numbers": numbers}),
            "prepare": _steps_for(study.prepare, needed, hidden),
            "follow_up": None,
            "contract": None,
        }
    )


def _steps_for(steps: tuple[PrepareStep, ...], needed: set[str], hidden: set[str]) -> tuple[PrepareStep, ...]:
    """The steps of `prepare`, without what they do only to make the outcome."""
    kept: list[PrepareStep] = []
    needed = set(needed)
    for step in reversed(steps):
        if step.derive:
            if not (derived := step.deriving(needed)):
                continue
            needed.update(*(names_in(str(expression)) for expression in derived.values()))
            step = step.model_copy(update={"derive": derived})
        elif step.join:
            added = {name: own for name, own in (step.join.columns or {}).items() if name in needed}
            if step.join.columns and not added and step.join.matched not in needed:
                continue
            if added:
                step = step.model_copy(update={"join": step.join.model_copy(update={"columns": added})})
            needed |= set(step.join.by if step.join else ())
        elif step.keep:
            needed |= set(names_in(step.keep))
        kept.insert(0, step)
    for name in sorted(needed & hidden):
        raise Refusal(
            f"prepare: the rows or the covariates depend on '{name}', which a simulation does not read. "
            "Take that step out. For outcomes that are lost, give simulation.outcome.censored."
        )
    return tuple(kept)


def for_replications(study: Study) -> Study:
    """The study without its data, and without whatever changes no estimate, interval or test."""
    idle = dict.fromkeys(("data", "contract", "sensitivity", "report", "retain", "simulation"))
    return study.model_copy(update=idle | {"scenarios": {}, "outcomes": (), "alerts": {}, "row_table": False})


def for_clean_draws(study: Study, own: Dataset) -> Study:
    """The study for draws that are prepared and decoded already. `own` has its columns as it read them."""
    columns, drawn = study.columns, {*own.columns, treatment_of(study), *outcome_columns(study)}
    categorical = [*columns.categorical, *(name for name, kind in own.kinds.items() if kind.categorical)]
    roles = {
        "id": (),
        "categorical": tuple(name for name in dict.fromkeys(categorical) if name in drawn),
        "continuous": tuple(name for name in columns.continuous if name in drawn),
    }
    numbers = tuple(name for name in study.read.numbers if name in own.columns)
    read = Read().model_copy(update={"missing": (), "numbers": numbers, "match_case": study.read.match_case})
    changes = {"columns": columns.model_copy(update=roles), "read": read, "prepare": ()}
    return for_replications(study).model_copy(update=changes)
