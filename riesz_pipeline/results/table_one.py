"""What a report needs beyond the estimates: Table 1, and the crude estimates to set beside them."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from riesz_pipeline.arrays import Array
from riesz_pipeline.diagnostics.baseline import arm_rows, baseline
from riesz_pipeline.diagnostics.counts import people
from riesz_pipeline.errors import Refusal
from riesz_pipeline.graph.graph import Graph
from riesz_pipeline.graph.plan import Plan, check_copies
from riesz_pipeline.graph.runner import Runner
from riesz_pipeline.graph.store import MemoryStore
from riesz_pipeline.graph.tasks import DiagnosisTask
from riesz_pipeline.graph.unadjusted import unadjusted_plan
from riesz_pipeline.graph.workspace import Workspace
from riesz_pipeline.notes import collecting
from riesz_pipeline.nuisances.base import Predictions
from riesz_pipeline.nuisances.overlap import stage_weights
from riesz_pipeline.records import Baseline, Estimate, plain
from riesz_pipeline.results.estimates import Estimates, Finished
from riesz_pipeline.study.model import Study
from riesz_pipeline.threads import computing


def table_one(finished: Finished) -> Baseline:
    """With the counts that decide whether a mean may be shown where small counts are hidden."""
    table, plan = _weighted_table(finished), finished.graph.plan
    if not _hides_counts(plan.study):
        return table
    setting, counted = plan.planner.setting, finished.reader().pooled().weights > 0
    arms = [rows[counted[rows]] for rows in arm_rows(setting).values()] or [np.flatnonzero(counted)]
    entries = [
        each.model_copy(
            update={"implied_counts": [_implied_count(setting.data[each.column][rows]) for rows in arms]}
        )
        if each.counts is None
        else each
        for each in table.characteristics
    ]
    return table.model_copy(update={"characteristics": entries})


def _hides_counts(study: Study) -> bool:
    """One scenario's setting holds for the whole run."""
    reports = [plain(study.report), *(own.get("report") for own in study.scenarios.values())]
    return any(isinstance(each, dict) and each.get("hide_counts_below") for each in reports)


def _implied_count(values: Array) -> int:
    """A mean and an SD fix the shares of up to three values. Of more, they show how many leave the mode."""
    counts = np.unique(values[~np.isnan(values)], return_counts=True)[1]
    return int(counts.min() if len(counts) in (2, 3) else counts.sum() - counts.max(initial=0))


def _weighted_table(finished: Finished) -> Baseline:
    """Weighted by the representers that an estimand's first stage used, in the first split."""
    plan, source = finished.graph.plan, finished.reader().pooled()
    source.read = cache(source.read)
    arms = list(arm_rows(plan.planner.setting).values())
    whose = people(plan.study, plan.validated, plan.planner.setting.data)
    for names in _populations(plan) if arms and not plan.unadjusted else ():
        omega, used = np.zeros(source.data.size), []
        for name in names:
            if lacking := [rows for rows in arms if not omega[rows].any()]:
                own = _own_arms_weights(plan, name, arms, source)
                for rows in lacking:
                    omega[rows] = own[rows]
                used += [name] * any(own[rows].any() for rows in lacking)
        if sum(omega[rows].any() for rows in arms) > 1:
            return baseline(plan.planner.setting, source.weights, omega, " and ".join(used), whose)
    return baseline(plan.planner.setting, source.weights, None, None, whose)


def _populations(plan: Plan) -> list[list[str]]:
    """Sets of estimands whose arms are weighted to one population, with the first effect's set first."""
    built = {name: plan.estimands[name] for name in plan.study.estimands}
    effects = [name for name in built if built[name].weighted_arms > 1]
    everyone = [name for name in effects if not built[name].among]
    everyone += [name for name in built if built[name].weighted_arms == 1]
    return [*(everyone if name in everyone else [name] for name in effects), everyone]


def _own_arms_weights(plan: Plan, name: str, arms: list[Array], source: Predictions) -> Array:
    """Each chain's ω_1 covers one arm, or one subgroup of it."""
    estimator, omega = next(iter(plan.estimators.values())), np.zeros(source.data.size)
    targets = (plan.targets[use.functional, estimator] for use in plan.estimands[name].functionals())
    for weighting in dict.fromkeys(target.weighting for target in targets if target.chain.stages):
        if weighting in plan.diagnosed:
            own = next(stage_weights(weighting, source)).omega
            if sum(own[rows].any() for rows in arms) == 1:
                omega = np.where(omega == 0, own, omega)
    return omega


def crude_rows(study: Study, finished: Sequence[Finished], threads: int) -> list[Estimate]:
    """The `unadjusted` estimator's, which are cheap enough to need no checkpoints.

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
