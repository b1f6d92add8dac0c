"""The estimators of a chain. They never learn which estimand they serve, or how a stage was fitted.

φ = h_1(Q_1) − ψ + Σ_t ω_t · r_t        with r_t = h_{t+1}(Q_{t+1}) − Q_t, and h_{T+1} = Y
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from riesz_pipeline import kernels
from riesz_pipeline.arrays import Array
from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.estimands.chain import Chain, Stage
from riesz_pipeline.estimators.followers import Followers
from riesz_pipeline.estimators.solution import Solution, SolvedStage, hidden_variance
from riesz_pipeline.nuisances.base import Derived, Need, Nuisance, Predictions
from riesz_pipeline.nuisances.maps import ResponseRange, apply_map, map_given_history
from riesz_pipeline.nuisances.overlap import StageWeights
from riesz_pipeline.values import Value


class Fluctuation(Value):
    """TMLE's submodel: its link, and whether |ω| is a weight or ω the covariate."""

    logit: bool
    weighted: bool


@dataclass
class FittedStage:
    """One stage's held-out fit, with its representer. It gives predictions, a residual and a fluctuation."""

    stage: Stage
    source: Predictions
    weights: StageWeights

    def initial_at_terms(self) -> list[Array]:
        """Q_t at each term's point, as it was fitted."""
        raise NotImplementedError

    def solve(self, response: Array, fluctuation: Fluctuation | None) -> tuple[SolvedStage, list[Array]]:
        """The stage at the observed rows, and Q_t at each term's point. A fluctuation solves Σ ω r = 0."""
        raise NotImplementedError

    def columns(self, solved: SolvedStage, *, targeted: bool) -> dict[str, Array]:
        """What it adds to the table of rows, beside its weight."""
        raise NotImplementedError

    def map(self, at_terms: list[Array]) -> Array:
        """h_t(f), from f at each term's point."""
        return apply_map(self.stage, self.source, at_terms)


class StageModel(Value):
    """How a stage's Q_t is fitted: by one regression, or for a timed outcome by hazards."""

    def needs(self, stage: Stage) -> Iterable[Need]:
        """The predictions behind Q_t, at the observed rows and at each term's point."""
        raise NotImplementedError

    def fitted(
        self, stage: Stage, source: Predictions, weights: StageWeights, bounds: ResponseRange
    ) -> FittedStage:
        """The held-out fit. `bounds` is the range of the stage's response."""
        raise NotImplementedError

    def residual(self, stage: Stage, response: Derived) -> Derived:
        """r_t of the initial fit, without any weight for censoring."""
        raise NotImplementedError

    @property
    def regression(self) -> Nuisance | None:
        """The stage's regression, or None if it is made of several fits."""
        return None

    @property
    def uncensored(self) -> Derived | None:
        """Each unit's chance of staying under observation, if the residual itself is weighted for that."""
        return None

    def followers(self, chain: Chain, stages: tuple[SolvedStage, ...], data: Dataset) -> Followers:
        """The units whose outcomes the estimate rests on, if this is the chain's last stage."""
        return Followers.of(chain, stages, data)


def solve_chain(
    stages: Sequence[FittedStage], outcome: Array, *, weights: Array, fluctuation: Fluctuation | None
) -> Solution:
    """From the last stage back, each stage's map is the response of the one before.

    Without a fluctuation, the estimate is the one-step estimator's: the plug-in plus the mean of φ.
    With one it is TMLE's, the mean of h_1(Q*_1). That is Algorithm 1 of Balkus, Testa and Hejazi.
    """
    response, solved, hidden, expected = outcome, list[SolvedStage](), 0.0, None
    for stage in reversed(stages):
        own, at_terms = stage.solve(response, fluctuation)
        solved.insert(0, own)
        response = stage.map(at_terms)
        if stage.weights.inflation > 1:
            hidden += hidden_variance(own.term, stage.weights.inflation, weights)
        if stage is stages[0]:
            expected = map_given_history(stage.stage, stage.source, at_terms)
    maps = [response, *(each.response for each in solved)]
    uncentred = kernels.influence_values(maps, [s.omega for s in solved], [s.fitted for s in solved])
    estimate = kernels.mean(response if fluctuation else uncentred, weights)
    return Solution(estimate, uncentred, response, tuple(solved), hidden, expected_plug_in=expected)
