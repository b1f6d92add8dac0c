"""The results task: the targets' checkpoints to result rows, influence values and provenance."""

from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from functools import cache

import numpy as np
import pandas as pd

from riesz_pipeline import records
from riesz_pipeline.arrays import Array
from riesz_pipeline.data.dataset import ROW
from riesz_pipeline.data.validation import Validated
from riesz_pipeline.diagnostics.sample import check_range
from riesz_pipeline.estimands.chain import Functional
from riesz_pipeline.estimators.inference import Inference, Result
from riesz_pipeline.estimators.solution import Solution
from riesz_pipeline.notes import about, collecting
from riesz_pipeline.pipeline.arms import arms
from riesz_pipeline.pipeline.description import descriptions
from riesz_pipeline.pipeline.findings import diagnostics
from riesz_pipeline.pipeline.graph import Graph
from riesz_pipeline.pipeline.versions import all_versions
from riesz_pipeline.pipeline.workspace import Workspace
from riesz_pipeline.records import plain
from riesz_pipeline.reporting.names import row_name
from riesz_pipeline.reporting.results import FORMAT_VERSION, Results
from riesz_pipeline.study.model import Estimator

# Each functional's solution in each split.
Solutions = dict[Functional, list[Solution]]


def assemble(graph: Graph, workspace: Workspace, *, computed: int, reused: int) -> Results:
    """A finished run's results. The counts are of its tasks."""
    plan = graph.plan
    notes: list[records.Warned] = []
    solutions = {estimator: _solutions(graph, workspace, estimator) for estimator in plan.study.estimators}
    results = list(_results(graph, workspace, solutions, notes))
    findings = diagnostics(graph, workspace, notes)
    if risk_curves := arms(graph, workspace, solutions[plan.study.estimators[0]]):
        findings = findings.model_copy(update={"arms": risk_curves})
    record = records.Results(
        format_version=FORMAT_VERSION,
        estimates=[result.row for result in results],
        estimands=descriptions(plan),
        diagnostics=findings,
        provenance=records.Provenance(
            data_hash=f"xxh3-128:{plan.validated.data.digest}",
            study=plain(plan.study),
            seed=plan.study.seed,
            versions=all_versions(),
            created=datetime.now(UTC).isoformat(timespec="seconds"),
        ),
        tasks={"computed": computed, "reused": reused},
    )
    influence = {"row": np.asarray(plan.validated.positions) + 1} if plan.study.long_format else {}
    for result in results:
        influence[row_name(result.row.published())] = _in_input_order(result.influence, plan.validated)
    return Results(plain(record), pd.DataFrame(influence, copy=False))


def _solutions(graph: Graph, workspace: Workspace, estimator: str) -> Solutions:
    """What one estimator's target tasks left."""

    @cache
    def solution(key: str) -> Solution:
        checkpoint = workspace.load(key)
        return Solution(checkpoint.info["estimate"], checkpoint.columns["uncentred_influence"])

    keys = {functional: graph.solutions[functional, estimator] for functional in graph.plan.labels}
    return {functional: list(map(solution, splits)) for functional, splits in keys.items()}


def _results(
    graph: Graph, workspace: Workspace, solutions: Mapping[Estimator, Solutions], notes: list[records.Warned]
) -> Iterator[Result]:
    """Each estimand's rows under each estimator. Their warnings are added to `notes`."""
    plan = graph.plan
    inferences = [
        Inference(plan.study, plan.estimands, workspace.data, estimator, solved)
        for estimator, solved in solutions.items()
    ]
    for name in plan.study.estimands:
        for inference in inferences:
            with collecting() as found:
                results = inference.results(name)
                if name in plan.estimands and plan.estimands[name].in_outcome_range:
                    check_range([result.row for result in results], plan.validated)
            notes += about(name, found)
            yield from results


def _in_input_order(values: Array, validated: Validated) -> Array:
    """Rows that the study dropped come back as gaps."""
    if len(values) == len(validated.positions):
        return values
    spread = np.full(len(validated.positions), np.nan)
    # People with several rows are in the order of their ids, which need not be that of the file.
    order = np.argsort(validated.positions)
    spread[order[np.searchsorted(validated.positions, validated.data[ROW], sorter=order)]] = values
    return spread
