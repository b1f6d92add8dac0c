"""Risks and restricted means on exact follow-up times, after a treatment given at baseline."""

import numpy as np

from riesz_pipeline.arrays import Array
from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.dataset.formulas import Formula
from riesz_pipeline.dataset.time_axis import CAUSE, CENSORED, ENTRY, EVENT, TIME
from riesz_pipeline.errors import Problem, Refusal
from riesz_pipeline.estimands.chain import Chain, Names
from riesz_pipeline.estimands.late_entry import check_entry
from riesz_pipeline.estimands.reachable_rows import support
from riesz_pipeline.estimands.regime import AnyRegime, curve
from riesz_pipeline.estimands.setting import Setting
from riesz_pipeline.notes import warn

FEW_EVENTS = 10


class TimedOutcome(Formula):
    """The event by the time τ or, if `restricted`, min(T, τ). It is as seen, and so censored for some."""

    time: float
    restricted: bool

    @property
    def reads(self) -> tuple[str, ...]:
        return TIME, CAUSE

    def evaluate(self, data: Dataset, like: str | None = None) -> Array:
        if self.restricted:
            return np.minimum(data[TIME], self.time)
        return np.asarray((data[CAUSE] == EVENT) & (data[TIME] <= self.time), float)

    def is_known(self, data: Dataset) -> Array:
        """The units that are not censored before τ."""
        return np.asarray((data[TIME] >= self.time) | (data[CAUSE] > CENSORED))


def survival_curve(
    setting: Setting, policy: AnyRegime, group: Formula, by: Names, *, restricted: bool = False
) -> tuple[Chain, ...]:
    """One chain a horizon, times the indicator `group`. The columns `by` join the history."""
    (chain,) = curve(setting, policy, group, by)
    _check_horizons(setting, chain)
    return tuple(chain.but(outcome=TimedOutcome(time, restricted)) for time in setting.timeline.times)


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
