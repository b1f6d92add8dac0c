"""The units behind an estimate, for its interval: how many they are worth, and their events."""

from typing import NamedTuple

import numpy as np

from riesz_pipeline.arrays import Array, effective_size
from riesz_pipeline.data.dataset import Dataset
from riesz_pipeline.estimands.chain import Chain
from riesz_pipeline.estimators.solution import SolvedStage


class Followers(NamedTuple):
    """The units that follow the policy until their outcome is known. Other units have no weight."""

    weights: Array
    outcome: Array

    @classmethod
    def of(cls, chain: Chain, stages: tuple[SolvedStage, ...], data: Dataset) -> "Followers":
        """A unit whose event takes it out of the next stage keeps the weight that it had then."""
        weights = stages[-1].omega
        for solved, following in zip(stages, chain.stages[1:], strict=False):
            ended = ~following.domain.holds(data)
            if ended.any():
                weights = weights + solved.omega * ended
        return cls(weights, chain.outcome.evaluate(data))

    def counts(self, survey_weights: Array) -> "Counts | None":
        """None unless the outcome is 0 or 1."""
        rows = np.flatnonzero(self.weights * survey_weights)
        outcome = self.outcome[rows]
        events, others = np.count_nonzero(outcome == 1), np.count_nonzero(outcome == 0)
        if events + others < len(rows) or len(rows) == 0:
            return None
        return Counts(int(events), int(others), effective_size(self.weights[rows] * survey_weights[rows]))


class Counts(NamedTuple):
    """The followers with and without the event, and Kish's effective number of them all."""

    events: float
    others: float
    size: float

    @property
    def rarer(self) -> float:
        """The count of the rarer outcome."""
        return min(self.events, self.others)
