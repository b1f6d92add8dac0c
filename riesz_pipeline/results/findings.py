"""A finished run's diagnostics, gathered from its tasks' checkpoints."""

from collections.abc import Iterator, Sequence
from typing import Any

from riesz_pipeline import threads
from riesz_pipeline.diagnostics.counts import reported_summary
from riesz_pipeline.diagnostics.fits import calibration, held_out, overlap
from riesz_pipeline.diagnostics.sample import check_cross_fitting
from riesz_pipeline.diagnostics.weights import StageDiagnosis
from riesz_pipeline.graph.plan import Plan
from riesz_pipeline.graph.tasks import DiagnosisTask, FitTask, TargetTask
from riesz_pipeline.notes import about, collecting, guesses, warnings
from riesz_pipeline.nuisances.regression import Recorded, Regression
from riesz_pipeline.records import (
    Balance,
    Calibration,
    Diagnostics,
    LearnerWeight,
    Overlap,
    Score,
    Warned,
    Weights,
)
from riesz_pipeline.results.description import inferred, plan_notes
from riesz_pipeline.results.estimates import Finished
from riesz_pipeline.results.row_table import probabilities

# One fold's stack, as its checkpoint stores it: each member's name, weight and held-out loss.
StackReport = list[dict[str, Any]]
_MOST_FITS = 6


def diagnostics(finished: Sequence[Finished], of_estimates: list[Warned]) -> Diagnostics:
    """The tables are the main graph's. `of_estimates` are the warnings that making the result rows gave."""
    (graph, workspace), *others = finished
    plan = graph.plan
    notes, summary = plan_notes(plan), reported_summary(plan.study, plan.validated)
    for other in others:
        notes += _further_notes(other, main=plan)
    weights, balance, scores = list[Weights](), list[Balance](), list[Score]()
    stacks: dict[tuple[str, str], list[StackReport]] = {}
    for key, task in graph.tasks.items():
        checkpoint, subject = workspace.load(key), graph.subjects[key]
        info = checkpoint.info
        notes += about(subject, checkpoint.notes)
        if isinstance(task, FitTask):
            stacks.setdefault((subject, task.nuisance.digest), []).append(info["learners"])
        elif isinstance(task, TargetTask):
            scores.append(Score(target=task.title, mean_influence=info["score"], std_error=info["std_error"]))
        elif isinstance(task, DiagnosisTask) and task.split.seed[1] == 0:
            summary = summary.model_copy(update={"sampling_weight_total": info.get("sampling_weight_total")})
            for stored in info["stages"]:
                stage = StageDiagnosis.from_stored(stored, subject)
                weights.append(stage.weights)
                balance += stage.balance
    notes += of_estimates
    learners = [entry for (subject, _), folds in stacks.items() for entry in _over_folds(subject, folds)]
    for learner in learners if plan.folds == 1 and not plan.is_saturated else ():
        with collecting() as found:
            check_cross_fitting(learner)
        notes += about(learner.nuisance, found)
    return Diagnostics(
        warnings=warnings(notes),
        guesses=guesses(notes),
        data=summary,
        weights=weights,
        balance=balance,
        learners=learners,
        scores=scores,
        inferred=inferred(plan),
    )


def fit_summaries(finished: Finished) -> dict[str, Any]:
    """Overlap and calibration in the first split, for the first few fits whose response is in the data."""
    plan, source = finished.graph.plan, finished.reader().pooled()
    of_weights = [fit for fit, _ in probabilities(plan) if isinstance(fit, Regression)]
    of_outcomes = [target.regressions[-1] for target in plan.targets.values() if target.regressions]
    chosen = [fit for fit in dict.fromkeys(of_outcomes) if isinstance(fit, Regression)][-_MOST_FITS // 3 :]
    chosen += of_weights[: _MOST_FITS - len(chosen)]

    def summarised(fit: Regression) -> tuple[Overlap | None, Calibration | None]:
        held = held_out(fit, source)
        return overlap(fit, held) if _is_propensity(fit, plan) else None, calibration(fit, held)

    summaries = threads.mapped(summarised, chosen)
    return {
        "overlap": [found for found, _ in summaries if found],
        "calibration": [found for _, found in summaries if found],
    }


def _is_propensity(fit: Regression, plan: Plan) -> bool:
    reads = fit.response.formula.reads if isinstance(fit.response, Recorded) else ()
    return bool(reads) and set(reads) <= set(plan.validated.timeline.treatments)


def _further_notes(other: Finished, *, main: Plan) -> list[Warned]:
    """Another imputed copy's warnings. Beside an adjusted analysis, an unadjusted one adds only guesses."""
    plan = other.graph.plan
    if plan.unadjusted and not main.unadjusted:
        return [entry for entry in plan.notes if entry.code == "guess"]
    notes = plan_notes(plan)
    for key, subject in other.graph.subjects.items():
        notes += about(subject, other.workspace.load(key).notes)
    return notes


def _over_folds(subject: str, folds: list[StackReport]) -> Iterator[LearnerWeight]:
    """Each member's mean over the folds. The default library may differ between them."""
    members: dict[tuple[str, int], StackReport] = {}
    for fold in folds:
        names = [entry["learner"] for entry in fold]
        for i, entry in enumerate(fold):
            # A library may hold one learner twice, with different options.
            members.setdefault((names[i], names[:i].count(names[i])), []).append(entry)
    for (name, _), entries in members.items():
        losses = [entry["held_out_loss"] for entry in entries if entry["held_out_loss"] is not None]
        yield LearnerWeight(
            nuisance=subject,
            learner=name,
            weight=sum(entry["weight"] for entry in entries) / len(folds),
            held_out_loss=sum(losses) / len(losses) if losses else None,
        )
