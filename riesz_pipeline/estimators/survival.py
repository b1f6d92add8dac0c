"""The estimators of a risk or a restricted mean from hazards.

With ω the policy's representer, G(t−) the chance of being uncensored before t, and causes j,

    φ = F(τ | d, W) − ψ + ω · Σ_{t≤τ} 1(T ≥ t) / G(t−) · Σ_j H_j(t) · (dN_j(t) − λ_j(t))

For a risk the bracket H_j(t) is 1(j = 1) − (F(τ) − F(t)) / S(t). For a restricted mean, ∫ S takes the place
of F, and it is −∫_t^τ S(u) du / S(t). `rust_core/hazards.rs` has the recursions.
"""

from collections.abc import Callable, Iterable

import numpy as np

from riesz_pipeline import kernels
from riesz_pipeline.arrays import Array, constant
from riesz_pipeline.data.dataset import Dataset
from riesz_pipeline.data.time_axis import CAUSE, CENSORED, EVENT, TIME
from riesz_pipeline.estimators.followers import Followers
from riesz_pipeline.estimators.hazards import Hazards, TimedOutcome
from riesz_pipeline.estimators.solution import Solution, SolvedStage, hidden_variance
from riesz_pipeline.estimators.target import Target
from riesz_pipeline.notes import warn
from riesz_pipeline.nuisances.base import Need, Predictions
from riesz_pipeline.nuisances.maps import apply_map, coefficients, map_given_history
from riesz_pipeline.nuisances.overlap import StageWeights, stage_weights

# Censoring is heavy if over this share of the target has less than this chance of being under observation.
_SMALL_CHANCE = _NOTABLE_SHARE = 0.05
# On the scale of a probability.
_SOLVED = 1e-10
_MAX_STEPS = 100


class SurvivalTarget(Target):
    """TMLE moves the hazards along the brackets, with ω / G as the weight, until the mean of φ is zero."""

    outcome: TimedOutcome

    def needs(self) -> Iterable[Need]:
        yield from self.outcome.needs(*self.chain.stages[0].points)
        yield from self.weighting.needs(at_terms=True)

    def solve(self, source: Predictions) -> Solution:
        (weights,) = stage_weights(self.weighting, source)
        hazards = Hazards(self.outcome, source, weights.omega != 0)
        if weights.omega.any():
            self._check_and_cap(hazards, weights)
        epsilon = _fluctuate(hazards, weights.omega) if self.fluctuation else 0.0
        residual = hazards.unit * hazards.residuals(epsilon)
        term = weights.omega * residual
        (stage,), at_terms = self.chain.stages, self._risks_at_terms(hazards, epsilon)
        plug_in = apply_map(stage, source, at_terms)
        estimate = kernels.mean(plug_in if self.fluctuation else plug_in + term, source.weights)
        # The martingale residual stands for Y − Q, which censoring hides.
        nothing = constant(0, len(residual))
        solved = SolvedStage(residual, nothing, nothing, weights.omega)
        hidden = hidden_variance(term, weights.inflation, source.weights)

        def per_unit() -> dict[str, Array]:
            uncensored = np.where(weights.omega != 0, hazards.least_chance, np.nan)
            columns = {"weight": weights.omega, "chance uncensored": uncensored, "residual": residual}
            initial = apply_map(stage, source, self._risks_at_terms(hazards, 0.0)) if epsilon else plug_in
            return columns | self.under_policy(initial, plug_in)

        solution = Solution(estimate, plug_in + term, plug_in, (solved,), hidden, per_unit)
        return solution._replace(expected_plug_in=map_given_history(stage, source, at_terms))

    def _risks_at_terms(self, hazards: Hazards, epsilon: float) -> list[Array]:
        """F at each term's point, with the hazards fluctuated by ε."""
        (stage,) = self.chain.stages
        return [
            hazards.unit * hazards.values(term.point, coefficient != 0, epsilon)
            for term, coefficient in zip(stage.terms, coefficients(stage, hazards.source), strict=True)
        ]

    def _check_and_cap(self, hazards: Hazards, weights: StageWeights) -> None:
        """Warns of small chances of being observed, and holds ω / G to `max_weight`."""
        time, sizes, cap = self.outcome.time, np.abs(weights.omega), weights.cap
        stands_for = sizes * hazards.source.weights
        share = np.average(hazards.least_chance < _SMALL_CHANCE, weights=stands_for)
        if share > _NOTABLE_SHARE:
            warn("heavy_censoring", time=time, share=share, chance=_SMALL_CHANCE)
        if self.weighting.max_weight == "auto":
            # Censoring raises the typical weight, and so the cap, by one over the typical G.
            cap /= np.average(hazards.least_chance, weights=stands_for)
        over = np.count_nonzero(sizes / cap > hazards.least_at_risk)
        if over:
            warn("capped_weights", share=over / np.count_nonzero(sizes), stage=f"time {time}", cap=cap)
            hazards.cap_weights(cap / np.where(sizes > 0, sizes, 1))

    def followers(self, solution: Solution, data: Dataset) -> Followers:
        """Those who are not censored before the horizon. A restricted mean's outcome is a time."""
        time, cause, horizon = data[TIME], data[CAUSE], self.outcome.time
        known = (time >= horizon) | (cause > CENSORED)
        outcome = (
            np.minimum(time, horizon) if self.outcome.restricted else (cause == EVENT) & (time <= horizon)
        )
        return Followers(
            solution.stages[0].omega * known, outcome, horizon if self.outcome.restricted else None
        )


def _fluctuate(hazards: Hazards, omega: Array) -> float:
    """The ε at which the mean of ω times the residual is zero."""
    weights = hazards.source.weights
    # The score falls with about the slope Σ H² λ / G, and the squared residual has one more 1 / G.
    slope = kernels.mean(np.abs(omega) * hazards.residuals(0.0) ** 2 * hazards.least_chance**0.5, weights)
    return _root(lambda epsilon: kernels.mean(omega * hazards.residuals(epsilon), weights), slope)


def _root(score: Callable[[float], float], slope: float) -> float:
    """The root of a falling function by the secant method, which bisects if it leaves what is bracketed."""
    low, high = -np.inf, np.inf
    epsilon, value = 0.0, score(0.0)
    for _ in range(_MAX_STEPS):
        if abs(value) <= _SOLVED or abs(epsilon) > 1e12 or high - low < 1e-14:
            break
        low, high = (epsilon, high) if value > 0 else (low, epsilon)
        farthest = 1 + 9 * abs(epsilon)
        step = float(np.clip(value / slope, -farthest, farthest)) if slope > 0 else np.sign(value) * farthest
        if not low < epsilon + step < high:
            step = (low + high) / 2 - epsilon
        previous, epsilon = value, epsilon + step
        value = score(epsilon)
        slope = (previous - value) / step
    return epsilon
