"""The units behind an estimate, for its interval: how many they are worth, and their events."""

from typing import NamedTuple

import numpy as np

from riesz_pipeline.arrays import Array, constant, effective_size, multiply
from riesz_pipeline.data.dataset import Dataset
from riesz_pipeline.estimands.chain import Chain
from riesz_pipeline.estimands.periods import TimeFree
from riesz_pipeline.estimators.solution import SolvedStage


class Followers(NamedTuple):
    """The units that follow the policy until their outcome is known. Other units have no weight."""

    weights: Array
    outcome: Array
    # For a restricted mean, the horizon. Its outcome is a time, and reaching the horizon counts as a 1.
    horizon: float | None = None

    @classmethod
    def of(cls, chain: Chain, stages: tuple[SolvedStage, ...], data: Dataset) -> "Followers":
        """A unit whose event takes it out of the next stage keeps the weight that it had then."""
        weights = stages[-1].omega
        for solved, following in zip(stages, chain.stages[1:], strict=False):
            ended = ~following.domain.holds(data)
            if ended.any():
                weights = weights + solved.omega * ended
        # A count of periods is no risk, even at the first horizon, where it is 1 for everyone.
        return cls(
            weights,
            constant(np.nan, data.size)
            if isinstance(chain.outcome, TimeFree)
            else chain.outcome.evaluate(data),
        )

    def counts(self, survey_weights: Array) -> "Counts | None":
        """None unless the outcome is 0 or 1, or a restricted time."""
        weights = multiply(survey_weights, self.weights)
        counted = weights != 0
        total = np.count_nonzero(counted)
        events = np.count_nonzero(counted & (self.outcome == (self.horizon or 1)))
        others = total - events if self.horizon else np.count_nonzero(counted & (self.outcome == 0))
        if events + others < total or total == 0:
            return None
        return Counts(int(events), int(others), effective_size(weights), self.horizon or 0.0)


class Counts(NamedTuple):
    """The followers with and without the event, and Kish's effective number of them all."""

    events: float
    others: float
    size: float
    # That of a restricted mean, and zero for a risk.
    horizon: float = 0.0

    @property
    def rarer(self) -> float:
        """The count of the rarer outcome. For a restricted mean, that of the units that fall short."""
        return self.others if self.horizon else min(self.events, self.others)
