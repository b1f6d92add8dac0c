"""The crude estimates that a report sets beside the adjusted ones."""

from collections.abc import Sequence

from riesz_pipeline.errors import Refusal
from riesz_pipeline.graph.graph import Graph
from riesz_pipeline.graph.plan import Plan, check_copies
from riesz_pipeline.graph.runner import Runner
from riesz_pipeline.graph.store import MemoryStore
from riesz_pipeline.graph.tasks import DiagnosisTask
from riesz_pipeline.graph.unadjusted import unadjusted_plan
from riesz_pipeline.graph.workspace import Workspace
from riesz_pipeline.notes import collecting
from riesz_pipeline.records import Estimate
from riesz_pipeline.results.estimates import Estimates, Finished
from riesz_pipeline.study.model import Study
from riesz_pipeline.threads import computing


def crude_rows(study: Study, finished: Sequence[Finished], threads: int) -> list[Estimate]:
    """The `unadjusted` estimator's rows, which are cheap enough to need no checkpoints.

    There are none if the study has them already, has no covariates, or has no unadjusted form.
    """
    copies = [each.graph.plan.validated for each in finished]
    timeline = copies[0].timeline
    if "unadjusted" in study.estimators or not (
        timeline.baseline or any(p.time_varying for p in timeline.periods)
    ):
        return []
    try:
        with collecting():
            plans = [unadjusted_plan(study, copy, copies) for copy in copies]
            check_copies(plans)
            estimates = Estimates([_run(plan, threads) for plan in plans], "unadjusted")
            with computing(threads):
                return [result.row for name in study.estimands for result in estimates.of(name)]
    except Refusal:
        return []


def _run(plan: Plan, threads: int) -> Finished:
    graph = Graph(plan)
    workspace = Workspace(MemoryStore(), graph.data_key, plan.validated.data, threads)
    needed = [task for task in graph.tasks.values() if not isinstance(task, DiagnosisTask)]
    Runner().execute(needed, workspace, lambda *_: None)
    return Finished(graph, workspace)
