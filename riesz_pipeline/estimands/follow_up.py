"""Risks and restricted means on exact follow-up times, after a treatment given at baseline."""

import numpy as np

from riesz_pipeline.data.formulas import Formula
from riesz_pipeline.data.time_axis import CAUSE, ENTRY, EVENT, TIME
from riesz_pipeline.errors import Problem, Refusal
from riesz_pipeline.estimands.chain import Chain, Functional, Names
from riesz_pipeline.estimands.estimand import Setting
from riesz_pipeline.estimands.late_entry import check_entry
from riesz_pipeline.estimands.reach import support
from riesz_pipeline.estimands.regime import AnyRegime, curve
from riesz_pipeline.notes import warn

FEW_EVENTS = 10


class Survival(Functional):
    """E[F(τ | d, W)], the risk of the event by τ, or if `restricted` E[∫ S(t | d, W) dt] from 0 to τ.

    The chain's one stage says whom the policy treats. Its regression comes from hazards.
    """

    under: Chain
    time: float
    restricted: bool

    @property
    def chain(self) -> Chain:
        return self.under


def survival_curve(
    setting: Setting, policy: AnyRegime, group: Formula, by: Names, *, restricted: bool = False
) -> tuple[Survival, ...]:
    """One functional a horizon, times the indicator `group`. The columns `by` join the history."""
    (chain,) = curve(setting, policy, group, by)
    _check_horizons(setting, chain)
    return tuple(Survival(chain, time, restricted=restricted) for time in setting.timeline.times)


def _check_horizons(setting: Setting, chain: Chain) -> None:
    data, horizons = setting.data, setting.timeline.times
    (stage,) = chain.stages
    spec = setting.study.follow_up
    assert spec is not None
    for name in {spec.time, spec.status}.intersection(stage.given):
        raise Refusal(f"the policy or `by` reads '{name}', which is not known until later.")
    following = setting.counted(stage.rows) & support(chain.stages, data)
    # If nobody follows the policy, the check of its support says so.
    if not following.any():
        return
    time = data[TIME][following]
    if horizons[-1] > time.max():
        beyond = next(horizon for horizon in horizons if horizon > time.max())
        text = (
            f"the time {beyond} is past the last follow-up of the units that follow the policy in an arm or "
            "subgroup. Choose earlier follow_up.times."
        )
        raise Refusal(Problem(text, f"a last follow-up at {time.max():g}"))
    if ENTRY in data.columns and horizons[0] <= data[ENTRY][following].min() > 0:
        raise Refusal(
            f"by the time {horizons[0]}, none of the units that follow the policy in an arm or subgroup has "
            "entered. Choose later follow_up.times."
        )
    if ENTRY in data.columns:
        check_entry(setting, following, setting.counted(stage.rows))
    events = np.searchsorted(np.sort(time[data[CAUSE][following] == EVENT]), horizons, side="right")
    thin = int(np.count_nonzero(events < FEW_EVENTS))
    if 0 < thin < len(horizons):
        warn("rare_outcome", "early", count=FEW_EVENTS, horizon=f"time {horizons[thin - 1]}")
