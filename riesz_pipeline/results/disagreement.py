"""Warns where a row's learners disagree enough for their errors to bias it.

To second order an estimate's bias is E[(ω̂ − ω)(Q − Q̂)], which is at most S · √(d_Q · d_ω). Here S is the
row's σ ν, as in a bound on confounding, and each d is a fit's squared error over its loss. Nobody knows the
errors. The spread of a stack's learners about the stack stands for them.
"""

from collections.abc import Iterable

import numpy as np

from riesz_pipeline.notes import warn
from riesz_pipeline.nuisances.base import Need
from riesz_pipeline.results.estimates import Finished

# In standard errors. The two errors are never quite in step, so the bias is well under the bound.
_NOTABLE = 1.25


def check_disagreement(finished: Finished, estimator: str, uses: Iterable[int], scale: float) -> None:
    """`uses` are the positions of the row's functionals, and `scale` is its S in standard errors."""
    plan = finished.graph.plan
    functionals = list(plan.labels)
    targets = [plan.targets[functionals[j], plan.estimators[estimator]] for j in uses]
    of_weights = [need for target in targets for need in target.weighting.needs()]
    of_outcomes = [
        need
        for target in targets
        for stage, model in zip(target.chain.stages, target.models, strict=True)
        for need in model.needs(stage)
    ]
    bound = scale * np.sqrt(_disagreement(finished, of_outcomes) * _disagreement(finished, of_weights))
    if bound > _NOTABLE:
        warn("learners_disagree")


def _disagreement(finished: Finished, needs: list[Need]) -> float:
    """The mean over the fits and their folds. A fit with one learner has none to show."""
    fits = finished.graph.splits[0].fits
    keys = {key for nuisance, _ in needs for key in fits[nuisance.digest]}
    reports = (finished.workspace.load(key).info["learners"] for key in sorted(keys))
    return sum(entry.get("disagreement", 0) for report in reports for entry in report) / max(len(keys), 1)
