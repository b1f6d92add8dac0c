"""A study with no covariates has nothing to overfit, and folds would tie its answer to the seed."""

from collections.abc import Iterable

import numpy as np

from riesz_pipeline.cohort.allocation import share_columns
from riesz_pipeline.cohort.removed import joint_codes
from riesz_pipeline.estimands.chain import ByRule, Weighted
from riesz_pipeline.estimands.estimand import Estimand
from riesz_pipeline.estimands.setting import Setting
from riesz_pipeline.estimands.small_arms import set_levels
from riesz_pipeline.study.learners import Learner
from riesz_pipeline.study.model import Study

# A numeric dose with more levels than this is better smoothed than taken level by level.
_MOST_ARMS = 5


def has_no_covariates(setting: Setting, estimands: Iterable[Estimand]) -> bool:
    """Whether the fits see only one treatment and the subgroups, and some units have each combination."""
    study, data = setting.study, setting.data
    functionals = [use.functional for estimand in estimands for use in estimand.functionals()]
    if study.two_phase or any(isinstance(f, Weighted) and isinstance(f.feature, ByRule) for f in functionals):
        return False
    stages = {stage for functional in functionals for stage in functional.chain.stages}
    groups = {name for spec in study.estimands.values() for name in spec.by_columns}
    groups.update(share_columns(setting.timeline))
    inputs = {name for stage in stages for name in stage.given}
    treatments = {*setting.timeline.treatments, *(name for name, _ in set_levels(stages))}
    if not stages or len(inputs - groups) > 1 or not inputs - groups <= treatments:
        return False
    levels = {name: len(data.levels(name) or ()) for name in inputs}
    for name, count in levels.items():
        is_arm = count <= _MOST_ARMS or data.kind(name).categorical or name in groups
        if not (count and is_arm) or data.has_gaps(name):
            return False
    cells = joint_codes([data[name] for name in inputs], data.size).max() + 1
    return bool(cells == np.prod(list(levels.values()), dtype=float))


def saturated(study: Study) -> Study:
    """The study with one fold and plain means, which give the one right answer whatever the seed."""
    cells = (Learner(name="cells"),)
    unnamed = {role: cells for role in ("outcome", "representer") if not getattr(study.learners, role)}
    return study.model_copy(update={"folds": 1, "learners": study.learners.model_copy(update=unnamed)})
