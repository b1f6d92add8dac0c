"""Chooses Table 1's weights from a finished run's fits."""

from functools import cache

import numpy as np

from riesz_pipeline.arrays import Array
from riesz_pipeline.diagnostics.baseline import arm_rows, baseline
from riesz_pipeline.diagnostics.counts import people
from riesz_pipeline.graph.plan import Plan
from riesz_pipeline.nuisances.base import Predictions
from riesz_pipeline.records import Baseline
from riesz_pipeline.results.estimates import Finished


def table_one(finished: Finished) -> Baseline:
    """Table 1, weighted by the representers that an estimand's first stage used, in the first split."""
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
            own = weighting.cumulative(source)[0].omega
            if sum(own[rows].any() for rows in arms) == 1:
                omega = np.where(omega == 0, own, omega)
    return omega
