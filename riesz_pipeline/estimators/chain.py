"""The estimators of a chain. They see only arrays, and never learn which estimand they serve.

φ = h_1(Q_1) − ψ + Σ_t ω_t · (h_{t+1}(Q_{t+1}) − Q_t)        with h_{T+1} = Y
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from riesz_pipeline import kernels
from riesz_pipeline.arrays import Array, constant
from riesz_pipeline.estimators.solution import Solution, SolvedStage, hidden_variance
from riesz_pipeline.kernels import Submodel
from riesz_pipeline.notes import warn
from riesz_pipeline.nuisances.maps import Bounds
from riesz_pipeline.values import Value


class Fluctuation(Value):
    """TMLE's submodel: its link, and whether |ω| is a weight or ω the covariate."""

    logit: bool
    weighted: bool


@dataclass(frozen=True)
class StageArrays:
    """One stage's held-out Q_t and ω_t, at the observed rows and at each term's point."""

    fitted: Array
    omega: Array
    fitted_at_terms: list[Array]
    omega_at_terms: list[Array]
    # From a function's values at the terms' points to h_t(f).
    map: Callable[[list[Array]], Array]
    # The range of the stage's response.
    bounds: Bounds
    # Above 1 under poor overlap, where it widens the interval.
    inflation: float
    # As `map`, for E[h_t(f) | history], or None if that is h_t(f).
    expected_map: Callable[[list[Array]], Array | None]


def one_step(stages: Sequence[StageArrays], outcome: Array, *, weights: Array) -> Solution:
    """The plug-in estimate plus the mean of φ."""
    response = outcome
    solved: list[SolvedStage] = []
    for stage in reversed(stages):
        solved.insert(0, SolvedStage(response, stage.fitted, stage.fitted, stage.omega))
        response = stage.map(stage.fitted_at_terms)
    uncentred = _influence_values(response, solved)
    hidden = _hidden_variance(stages, solved, weights)
    solution = Solution(kernels.mean(uncentred, weights), uncentred, response, tuple(solved), hidden)
    return (
        solution._replace(expected_plug_in=stages[0].expected_map(stages[0].fitted_at_terms))
        if stages
        else solution
    )


def tmle(
    stages: Sequence[StageArrays], outcome: Array, *, weights: Array, fluctuation: Fluctuation
) -> Solution:
    """From the last stage back, move Q_t until the mean of ω_t · (h_{t+1} − Q_t) is zero.

    This is Algorithm 1 of Balkus, Testa and Hejazi. The estimate is the mean of h_1(Q*_1).
    """
    response = outcome
    solved: list[SolvedStage] = []
    for stage in reversed(stages):
        targeted, at_terms = _fluctuate(stage, response, weights, fluctuation)
        solved.insert(0, SolvedStage(response, stage.fitted, targeted, stage.omega))
        response = stage.map(at_terms)
    estimate = kernels.mean(response, weights)
    hidden = _hidden_variance(stages, solved, weights)
    solution = Solution(estimate, _influence_values(response, solved), response, tuple(solved), hidden)
    return solution._replace(expected_plug_in=stages[0].expected_map(at_terms)) if stages else solution


def _fluctuate(
    stage: StageArrays, response: Array, weights: Array, fluctuation: Fluctuation
) -> tuple[Array, list[Array]]:
    """Q*_t at the observed rows and at each term's point.

    link(Q*) = link(Q) + ε · x, where x is ω or its sign, and ε solves Σ w · ω · (response − Q*) = 0.
    """
    if stage.bounds.low == stage.bounds.high:
        exact = constant(stage.bounds.low, len(response))
        return exact, [exact] * len(stage.fitted_at_terms)
    logit = fluctuation.logit and stage.bounds.finite
    if logit:
        _note_clipping(stage)
    model = Submodel(stage.bounds if logit else None, weighted=fluctuation.weighted)
    epsilon = model.solve(response, stage.fitted, stage.omega, weights)
    at_terms = [
        model.update(fitted, omega, epsilon)
        for fitted, omega in zip(stage.fitted_at_terms, stage.omega_at_terms, strict=True)
    ]
    return model.update(stage.fitted, stage.omega, epsilon), at_terms


def _influence_values(first_map: Array, stages: list[SolvedStage]) -> Array:
    """ψ + φ = h_1 + Σ_t ω_t (h_{t+1} − Q_t)."""
    maps = [first_map, *(stage.response for stage in stages)]
    return kernels.influence_values(maps, [s.omega for s in stages], [s.fitted for s in stages])


def _hidden_variance(stages: Sequence[StageArrays], solved: list[SolvedStage], weights: Array) -> float:
    pairs = zip(stages, solved, strict=True)
    return sum(hidden_variance(s.term, stage.inflation, weights) for stage, s in pairs if stage.inflation > 1)


def _note_clipping(stage: StageArrays) -> None:
    slack = 1e-3 * (stage.bounds.high - stage.bounds.low)
    low, high = stage.bounds.low - slack, stage.bounds.high + slack
    for values, omega in zip(stage.fitted_at_terms, stage.omega_at_terms, strict=True):
        if values.min() < low or values.max() > high:
            outside = np.count_nonzero(((values < low) | (values > high)) & (omega != 0))
            if outside > 0.02 * np.count_nonzero(omega):
                warn("clipped_predictions")
