"""Risks and restricted means from chains over periods."""

import numpy as np

from riesz_pipeline.arrays import Array
from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.dataset.formulas import EVERYONE, Formula
from riesz_pipeline.errors import Refusal
from riesz_pipeline.estimands.chain import Chain, Names
from riesz_pipeline.estimands.reachable_rows import support
from riesz_pipeline.estimands.regime import AnyRegime, curve, with_leavers_censored
from riesz_pipeline.estimands.setting import Setting


class TimeFree(Formula):
    """min(T, τ), where T is the time of the first event of any kind. It is zero for the rows `unless`."""

    # Each period's event indicators up to τ, which are carried forward.
    events: tuple[Names, ...]
    horizon: float
    # The column of exact times. Without one, T is the number of the event's period.
    exact: str | None
    unless: Formula | None = None
    # The rows whose event by τ counts: all but those who had left the policy late in the last period.
    counts: Formula = EVERYONE

    def evaluate(self, data: Dataset, like: str | None = None) -> Array:
        if self.exact:
            time = np.where(
                self._ended(data, self.events[-1]) & self.counts.holds(data), data[self.exact], self.horizon
            )
        else:
            time = np.full(data.size, float(self.horizon))
            for names in self.events[:-1]:
                time -= self._ended(data, names)
        return time if self.unless is None else np.where(self.unless.holds(data), 0, time)

    @staticmethod
    def _ended(data: Dataset, names: Names) -> Array:
        return np.any([data[name] == 1 for name in names], axis=0)


def period_curve(
    setting: Setting, policy: AnyRegime, group: Formula, by: Names, *, restricted: bool = False
) -> tuple[Chain, ...]:
    """One chain a horizon, for the outcome or, if `restricted`, for the time free of all events."""
    setting, policy = with_leavers_censored(setting, policy)
    chains = curve(setting, policy, group, by)
    _check_last_horizon(setting, chains[-1])
    return tuple(_restricted(setting, chain) for chain in chains) if restricted else chains


def _restricted(setting: Setting, chain: Chain) -> Chain:
    """E[min(T, τ)] has the risk's stages and weights. A unit that has had an event adds b_t = T, not 1."""
    timeline, follow_up = setting.timeline, setting.study.follow_up

    def time_free(period: int) -> TimeFree:
        events = tuple(past.competing + past.outcome for past in timeline.periods[:period])
        exact, counts = follow_up.time if follow_up else None, setting.risk_set("not deferred", period)
        return TimeFree(events, timeline.end(period), exact, counts=counts)

    # Of the previous stage's rows, those outside this one's domain are those who have had an event.
    stages = [
        stage.but(plus=None if stage.domain == EVERYONE else time_free(stage.period).but(unless=stage.domain))
        for stage in chain.stages
    ]
    return chain.but(stages=tuple(stages), outcome=time_free(chain.stages[-1].period))


def _check_last_horizon(setting: Setting, chain: Chain) -> None:
    """If every follower leaves inside the last period, its events are all that is seen of it."""
    follow_up, last = setting.study.follow_up, chain.stages[-1]
    if follow_up is None:
        return
    horizon = setting.timeline.end(last.period)
    following = setting.counted(last.rows)
    for stage in chain.stages:
        following = following & support((stage,), setting.data)
    # If nobody follows the policy, the check of its support says so.
    if following.any() and setting.data[follow_up.time][following].max() < horizon * (1 - 1e-9):
        raise Refusal(
            f"the time {horizon} is past the last follow-up of the units that follow the policy in an arm or "
            "subgroup. Choose earlier follow_up.times."
        )
