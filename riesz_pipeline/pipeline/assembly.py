"""The results task: checkpoints to estimates, diagnostics and provenance."""

from collections.abc import Iterator
from datetime import UTC, datetime
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from pydantic import BaseModel

from riesz_pipeline.arrays import Array
from riesz_pipeline.data.dataset import ROW
from riesz_pipeline.data.validation import Validated
from riesz_pipeline.estimators.chain import Solution
from riesz_pipeline.estimators.inference import Estimate, Inference
from riesz_pipeline.notes import Note, collecting, note
from riesz_pipeline.pipeline.graph import Graph
from riesz_pipeline.pipeline.plan import Plan
from riesz_pipeline.pipeline.tasks import DiagnosisTask, FitTask, TargetTask
from riesz_pipeline.pipeline.versions import all_versions
from riesz_pipeline.pipeline.workspace import Workspace
from riesz_pipeline.reporting.results import FORMAT_VERSION, Results, row_name
from riesz_pipeline.study.estimands import Derived

Record = dict[str, Any]


def assemble(graph: Graph, workspace: Workspace, counts: dict[str, int]) -> Results:
    plan = graph.plan
    details = {key: ((loaded := workspace.load(key)).info, loaded.notes) for key in graph.tasks}
    notes = plan_notes(plan) + [
        entry | {"where": graph.subjects[key]} for key, (_, found) in details.items() for entry in found
    ]
    estimates = list(_estimates(graph, workspace, notes))
    record = {
        "format_version": FORMAT_VERSION,
        "estimates": [estimate.row for estimate in estimates],
        "estimands": descriptions(plan),
        "diagnostics": _diagnostics(graph, {key: info for key, (info, _) in details.items()}, notes),
        "provenance": {
            "data_hash": f"xxh3-128:{plan.validated.data.digest}",
            "study": plain(plan.study),
            "seed": plan.study.seed,
            "versions": all_versions(),
            "created": datetime.now(UTC).isoformat(timespec="seconds"),
        },
        "tasks": counts,
    }
    influence = {row_name(e.row): _in_input_order(e.influence, plan.validated) for e in estimates}
    if plan.study.long:
        influence = {"row": np.asarray(plan.validated.positions) + 1} | influence
    return Results(plain(record), pd.DataFrame(influence, copy=False))


def plan_notes(plan: Plan) -> list[Note]:
    validated = plan.validated
    with collecting() as found:
        if (clusters := validated.summary["clusters"]) and clusters < 30:
            note("few_clusters", f"With only {clusters} clusters, normal intervals are too narrow.")
        if (sampled := validated.summary["sampled"]) and sampled < min(1000, validated.data.size):
            note(
                "small_phase_two",
                f"Only {sampled} units are in phase two. Learners can miss nonlinear confounding with so "
                "few, and the interval leaves that bias out. Give the terms that you expect as features.",
            )
        outcome = validated.data[validated.timeline.outcome]
        if set(validated.data.levels(validated.timeline.outcome) or [2]) <= {0, 1}:
            fewest = min(np.count_nonzero(outcome == level) for level in (0, 1))
            if fewest < 20:
                note(
                    "rare_outcome",
                    f"Only {fewest} units have the rarer outcome, so normal intervals are unreliable.",
                )
    return [entry | {"where": "data"} for entry in validated.notes + found] + plan.notes


def descriptions(plan: Plan) -> dict[str, Record]:
    described = {}
    for name, spec in plan.study.estimands.items():
        if isinstance(spec, Derived):
            of = (
                f"The {spec.kind.replace('_', ' ')} of {spec.of[0]} and {spec.of[1]}."
                if spec.kind != "function"
                else f"The function {spec.expression}."
            )
            words, assumptions = of, ("Those of the estimands that it is made of.",)
        else:
            words, assumptions = plan.estimands[name].words, plan.estimands[name].assumptions  # type: ignore[assignment]
        described[name] = {"kind": spec.kind, "words": words, "assumptions": list(assumptions)}
    return described


def _estimates(graph: Graph, workspace: Workspace, notes: list[Note]) -> Iterator[Estimate]:
    plan, data = graph.plan, workspace.data

    @cache
    def solution(key: str) -> Solution:
        checkpoint = workspace.load(key)
        return Solution(checkpoint.info["estimate"], checkpoint.columns["uncentred_influence"])

    inferences = {
        estimator: Inference(
            plan.study,
            plan.estimands,
            data,
            {f: list(map(solution, graph.solutions[f, estimator])) for f in plan.labels},
        )
        for estimator in plan.study.estimators
    }
    for name in plan.study.estimands:
        estimand = plan.estimands.get(name)
        for estimator, inference in inferences.items():
            with collecting() as found:
                made = inference.estimates(name)
                if estimand and estimand.in_outcome_range:
                    _check_range([e.row for e in made], plan.validated, estimator)
            notes += [entry | {"where": name} for entry in found]
            first = {"estimand": name, "estimator": estimator}
            yield from (
                Estimate(first | e.row | (estimand.labels if estimand else {}), e.influence) for e in made
            )


def _check_range(rows: list[Record], validated: Validated, estimator: str) -> None:
    outcome = validated.data[validated.timeline.outcome]
    low, high = np.nanmin(outcome), np.nanmax(outcome)
    for row in (row for row in rows if row.get("term") != "trend"):
        if not low - 1e-9 * (1 + abs(low)) <= row["estimate"] <= high + 1e-9 * (1 + abs(high)):
            note(
                "estimate_out_of_range",
                f"An estimate by {estimator} lies outside the outcome's range, {low:g} to {high:g}.",
            )


def _in_input_order(values: Array, validated: Validated) -> Array:
    """Rows that the study dropped come back as gaps."""
    if len(values) == len(validated.positions):
        return values
    spread = np.full(len(validated.positions), np.nan)
    spread[np.searchsorted(validated.positions, validated.data[ROW])] = values
    return spread


def merged(notes: list[Note]) -> list[Note]:
    """One entry for each message, with all the places that it is about."""
    places: dict[tuple[str, str], dict[str, None]] = {}
    for entry in notes:
        places.setdefault((entry["code"], entry["message"]), {})[entry["where"]] = None
    return [
        {"code": code, "where": "; ".join(list(where)[:4] + ["..."] * (len(where) > 4)), "message": message}
        for (code, message), where in places.items()
    ]


def _diagnostics(graph: Graph, infos: dict[str, Record], notes: list[Note]) -> Record:
    weights, balance, scores, summary = [], [], [], dict(graph.plan.validated.summary)
    reports: dict[str, tuple[str, list[Record]]] = {}
    for key, task in graph.tasks.items():
        info, subject = infos[key], graph.subjects[key]
        if isinstance(task, FitTask):
            reports.setdefault(task.nuisance.digest, (subject, []))[1].append(info)
        elif isinstance(task, TargetTask):
            scores.append(
                {"target": task.title, "mean_influence": info["score"], "std_error": info["std_error"]}
            )
        elif isinstance(task, DiagnosisTask) and task.split.seed[1] == 0:
            summary["sampling_weight_total"] = info.get("sampling_weight_total")
            for stage in info["stages"]:
                weights.append({"target": subject} | {k: v for k, v in stage.items() if k != "balance"})
                balance += [
                    {"target": subject, "stage": stage["stage"]} | entry for entry in stage["balance"]
                ]
    learners = [entry for subject, folds in reports.values() for entry in _learner_summary(subject, folds)]
    if graph.plan.study.folds == 1:
        notes = notes + _overfitting_notes(learners)
    return {
        "warnings": merged([entry for entry in notes if entry["code"] != "guess"]),
        "guesses": [entry["message"] for entry in notes if entry["code"] == "guess"],
        "data": summary,
        "weights": weights,
        "balance": balance,
        "learners": learners,
        "scores": scores,
    }


def _overfitting_notes(learners: list[Record]) -> list[Note]:
    """A learner that adapts its form to the data leaves residuals that are too small on its own rows."""
    message = (
        "With folds: 1, a flexible learner predicts the rows that it was fitted on, "
        "so intervals can be too narrow. Use 2 folds or more."
    )
    return [
        {"code": "no_cross_fitting", "message": message, "where": entry["nuisance"]}
        for entry in learners
        if entry["weight"] > 0 and entry["learner"] not in ("constant", "mean", "cells", "glm")
    ]


def _learner_summary(subject: str, folds: list[Record]) -> Iterator[Record]:
    """Each member's mean over the folds. The default library may differ between them."""
    members: dict[tuple[str, int], list[Record]] = {}
    for fold in folds:
        names = [entry["learner"] for entry in fold["learners"]]
        for i, entry in enumerate(fold["learners"]):
            members.setdefault((entry["learner"], names[:i].count(entry["learner"])), []).append(entry)
    for (name, _), entries in members.items():
        losses = [entry["held_out_loss"] for entry in entries if entry["held_out_loss"] is not None]
        weight = sum(entry["weight"] for entry in entries) / len(folds)
        yield {
            "nuisance": subject,
            "learner": name,
            "weight": weight,
            "held_out_loss": sum(losses) / len(losses) if losses else None,
        }


def plain(value: Any) -> Any:
    """Strict JSON: no NaN or infinity, and a name in place of each Python object."""
    if isinstance(value, BaseModel):
        return {key: plain(item) for key, item in value if item is not None or key == "max_weight"}
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return value if np.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    return f"<function {value.__name__}>" if hasattr(value, "__name__") else " ".join(str(value).split())
