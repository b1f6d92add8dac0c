"""The units behind an estimate, for its interval: how many they are worth, and their events."""

from typing import NamedTuple

import numpy as np

from riesz_pipeline.arrays import Array, constant, is_constant, multiply
from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.estimands.chain import Chain
from riesz_pipeline.estimands.periods import TimeFree
from riesz_pipeline.estimators.solution import SolvedStage
from riesz_pipeline.kernels import effective_size

# Events whose weights are this unlikely to be so low by chance were oversampled.
_NOT_CHANCE = 1e-3


class Sampling(NamedTuple):
    """Phase two's chances π, and whether the whole cohort has the outcome and the treatments."""

    chances: Array
    knows_outcomes: bool
    knows_arms: bool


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

    def counts(self, survey_weights: Array, sampling: Sampling | None = None) -> "Counts | None":
        """Counts the events of a binary outcome or a restricted time. `survey_weights` include any 1 / π."""
        weights = multiply(survey_weights, self.weights)
        counted = weights != 0
        total = np.count_nonzero(counted)
        events = np.count_nonzero(counted & (self.outcome == (self.horizon or 1)))
        others = total - events if self.horizon else np.count_nonzero(counted & (self.outcome == 0))
        if events + others < total or total == 0:
            return None
        size = effective_size(weights)
        if not is_constant(survey_weights) and size > 0:
            is_event = self.outcome == (self.horizon or 1)
            rarer = ~is_event & ~np.isnan(self.outcome) if self.horizon or others < events else is_event
            # A rare outcome's variance comes from the units that have it, at the weights that those get.
            if_rarer = _weights_if_rarer(survey_weights, rarer, counted, sampling)
            size *= np.sum(weights**2) / np.sum(weights * multiply(if_rarer, self.weights))
        return Counts(int(events), int(others), float(size), self.horizon or 0.0)


def _weights_if_rarer(weights: Array, rarer: Array, followers: Array, sampling: Sampling | None) -> Array:
    """The sampling weight that each unit would have if it had the rarer outcome."""
    seen = rarer & followers
    if sampling and sampling.knows_outcomes:
        if sampling.knows_arms:
            # The whole cohort shows each arm's events.
            return np.asarray(weights * sampling.chances)
        inverse = 1 / sampling.chances[seen if seen.any() else rarer]
        return (
            np.asarray(weights * sampling.chances * np.average(inverse, weights=inverse))
            if len(inverse)
            else weights
        )
    # Survey weights don't say what they depend on. In a case-control study, the cases have the lowest.
    if seen.any() and np.mean(weights[followers] <= weights[seen].max()) ** seen.sum() < _NOT_CHANCE:
        return constant(np.average(weights[seen], weights=weights[seen]), len(weights))
    return weights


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
