"""Which stages a confounder can reach, and the rows for which there is no bound."""

from collections.abc import Iterator
from itertools import accumulate
from operator import or_

from riesz_pipeline.dataset.time_axis import ENTRY
from riesz_pipeline.estimands.chain import ArmOdds, Functional, Stage, Uncensored
from riesz_pipeline.estimands.setting import Setting
from riesz_pipeline.estimators.target import Target
from riesz_pipeline.records import Reached
from riesz_pipeline.study.policies import leaves
from riesz_pipeline.study.sensitivity import Confounded, Sensitivity


def why_no_bound(setting: Setting, functional: Functional) -> str | None:
    """A sentence for the rows that read this functional, or None if the bound applies."""
    sensitivity = setting.study.sensitivity
    if functional.why_no_bound:
        return functional.why_no_bound
    if ENTRY in setting.data.columns:
        return "The bound does not allow for delayed entry."
    if sensitivity and sensitivity.confounds and any(s.factors is None for s in functional.chain.stages):
        return "A custom estimand's weights have no roles. Choose its stages by sensitivity.periods."
    return None


def confounded_stages(setting: Setting, target: Target) -> list[bool]:
    """For each stage, whether knowing the confounder could change ω_t. If not, it adds no bias."""
    chain, own = target.chain, list(map(bool, reached(setting, target)))
    # A mediation stage lists all of its ω_t. Any other builds on the stage before.
    builds_on_earlier = chain.sequential or any(stage.factors is None for stage in chain.stages)
    return list(accumulate(own, or_)) if builds_on_earlier else own


def reached(setting: Setting, target: Target) -> list[set[Reached]]:
    """For each stage, what the confounder acts on among the things that its own factors weight for."""
    study = setting.study
    sensitivity = study.sensitivity or Sensitivity()

    def randomised(period: int) -> bool:
        return is_randomised(study.randomisation is not None, study.propensity, period)

    def reaches(what: Confounded, period: int) -> bool:
        if sensitivity.periods and period not in sensitivity.periods:
            return False
        if sensitivity.confounds:
            return what in sensitivity.confounds
        return not (what == "treatment" and randomised(period))

    def named(what: Confounded, period: int) -> Reached:
        return "later treatments" if what == "treatment" and period > 1 and randomised(1) else what

    found: list[set[Reached]] = []
    for stage in target.chain.stages:
        if stage.factors is None:
            found.append(
                {"stages"} if not sensitivity.periods or stage.period in sensitivity.periods else set()
            )
        else:
            found.append({named(*each) for each in _weighted_for(setting, stage) if reaches(*each)})
    if target.models and target.models[-1].uncensored and reaches("censoring", 1):
        found[-1].add("censoring")
    return found


def _weighted_for(setting: Setting, stage: Stage) -> Iterator[tuple[Confounded, int]]:
    for factor in stage.factors or ():
        if isinstance(factor, Uncensored):
            yield "censoring", factor.period
        elif isinstance(factor, ArmOdds):
            yield "mediators", factor.period
        elif setting.timeline[factor.period].treatment:
            yield "treatment", factor.period


def is_randomised(in_blocks: bool, propensity: object, period: int) -> bool:
    """From a study's `randomisation` and `propensity`, as it is loaded or as it is stored.

    Chances that are plain numbers come from a design. An expression may be the user's own estimate.
    """
    if in_blocks and period == 1:
        return True
    known = propensity
    if isinstance(known, tuple | list):
        known = known[period - 1] if period <= len(known) else None
    return known is not None and not any(isinstance(chance, str) for chance in leaves(known))
