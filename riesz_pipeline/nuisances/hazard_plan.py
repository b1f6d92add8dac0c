"""Decides how each hazard is modelled. None depends on the policy or the horizon, so all share their fits."""

from math import inf, prod

from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.dataset.time_axis import ProcessName, TimeAxis
from riesz_pipeline.estimands.chain import Names, Stage
from riesz_pipeline.nuisances.baselines import HazardModel
from riesz_pipeline.nuisances.cohort import with_cohort
from riesz_pipeline.nuisances.hazards import RelativeHazard
from riesz_pipeline.nuisances.planner import Planner

# Up to this many arms each get a baseline hazard, and up to this many cells do under `cells`.
_MOST_ARMS, _MOST_CELLS = 5, 5000


def hazard_model(planner: Planner, stage: Stage, process: ProcessName) -> HazardModel:
    """Events take the outcome's learners. Censoring and entry make weights, and take the representer's."""
    data, timeline = planner.data, planner.setting.timeline
    makes_weights = process in ("censoring", "entry")
    library = planner.library("representer" if makes_weights else "outcome", 1)
    until, given = (
        timeline.times[-1],
        planner.adjustment.given("censoring" if makes_weights else "outcome", stage.given),
    )
    if process == "entry" and planner.study.follow_up:
        given = tuple(name for name in given if name != planner.study.follow_up.entry)
    # Without cross-fitting, `cells` needs no intervals: each cell's hazard is its own Nelson–Aalen one.
    cells = [(member.name, member.features) for member in library] == [("cells", ())]
    if cells and planner.study.folds == 1 and _combinations(data, given) <= _MOST_CELLS:
        return HazardModel(process, stage.rows, until, given, None)
    arms = timeline.treatments if _combinations(data, timeline.treatments) <= _MOST_ARMS else ()
    relative = None
    if given and TimeAxis.of(data, until).process(process).happens.any():
        relative = RelativeHazard(
            f"{process} hazard", given, stage.domain, library, process, stage.rows, until
        )
        relative = with_cohort(relative, planner.phase_one)
    return HazardModel(process, stage.rows, until, arms, relative)


def hazard_model_if_any(planner: Planner, stage: Stage, process: ProcessName) -> HazardModel | None:
    """The process's hazard model, or None if it happens to nobody before the last horizon."""
    axis = TimeAxis.of(planner.data, planner.setting.timeline.times[-1])
    return hazard_model(planner, stage, process) if axis.process(process).happens.any() else None


def _combinations(data: Dataset, columns: Names) -> float:
    """The number of combinations of the columns' levels, which is infinite if any is continuous."""
    return prod(float(len(data.levels(name) or ()) or inf) for name in columns)
