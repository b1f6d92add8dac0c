"""The last stage of a chain whose outcome is a risk or a restricted mean, from hazards.

With ω the policy's representer, G(t−) the chance of being uncensored before t, and causes j,

    φ = F(τ | d, W) − ψ + ω · Σ_{t≤τ} 1(T ≥ t) / G(t−) · Σ_j H_j(t) · (dN_j(t) − λ_j(t))

For a risk the bracket H_j(t) is 1(j = 1) − (F(τ) − F(t)) / S(t). For a restricted mean, ∫ S takes the place
of F, and it is −∫_t^τ S(u) du / S(t). `rust_core/hazards.rs` has the recursions.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from riesz_pipeline import kernels
from riesz_pipeline.arrays import Array, constant
from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.estimands.chain import Chain, Stage
from riesz_pipeline.estimators.chain import FittedStage, Fluctuation, StageModel
from riesz_pipeline.estimators.followers import Followers
from riesz_pipeline.estimators.hazards import HazardModels, Hazards
from riesz_pipeline.estimators.solution import SolvedStage
from riesz_pipeline.notes import warn
from riesz_pipeline.nuisances.base import Derived, Need, Predictions
from riesz_pipeline.nuisances.maps import ResponseRange, coefficients
from riesz_pipeline.nuisances.overlap import StageWeights
from riesz_pipeline.numerics import falling_roots

# Censoring is heavy if over this share of the target has less than this chance of being under observation.
_SMALL_CHANCE = _NOTABLE_SHARE = 0.05
# On the scale of a probability.
_SOLVED = 1e-10


class _OfHazards(Derived):
    """Each unit's martingale residual or, if `chance`, its least G(t−). Censoring weights neither."""

    models: HazardModels
    chance: bool

    def needs(self) -> Iterable[Need]:
        return self.models.needs()

    def values(self, source: Predictions) -> Array:
        if self.models not in source.memo:
            everyone = constant(1, source.data.size)
            source.memo[self.models] = Hazards(self.models, replace(source, memo={}), everyone > 0)
            source.memo[self.models].cap_weights(everyone)
        hazards = source.memo[self.models]
        return np.asarray(hazards.least_chance if self.chance else hazards.unit * hazards.residuals(0.0))


class ByHazards(StageModel):
    """Q_T is F(τ | X_T), or ∫ S. The martingale residual stands for Y − Q, which censoring hides."""

    models: HazardModels
    # Whether the cap on the weights rises with the censoring.
    automatic_cap: bool

    def needs(self, stage: Stage) -> Iterable[Need]:
        return self.models.needs(*stage.points)

    def fitted(
        self, stage: Stage, source: Predictions, weights: StageWeights, bounds: ResponseRange
    ) -> FittedStage:
        return _HazardStage(stage, source, weights, self)

    def residual(self, stage: Stage, response: Derived) -> Derived:
        return _OfHazards(self.models, chance=False)

    @property
    def uncensored(self) -> Derived | None:
        return _OfHazards(self.models, chance=True) if self.models.censoring else None

    def followers(self, chain: Chain, stages: tuple[SolvedStage, ...], data: Dataset) -> Followers:
        outcome = self.models.outcome
        horizon = outcome.time if outcome.restricted else None
        return Followers(stages[-1].omega * outcome.is_known(data), outcome.evaluate(data), horizon)


@dataclass
class _HazardStage(FittedStage):
    """TMLE moves the hazards along the brackets, with ω / G as the weight, until the mean of φ is zero."""

    model: ByHazards

    @cached_property
    def hazards(self) -> Hazards:
        hazards = Hazards(self.model.models, self.source, self.weights.omega != 0)
        if self.weights.omega.any():
            self._check_and_cap(hazards, self.weights)
        return hazards

    def initial_at_terms(self) -> list[Array]:
        return self._at_terms(0.0)

    def solve(self, response: Array, fluctuation: Fluctuation | None) -> tuple[SolvedStage, list[Array]]:
        epsilon = _fluctuate(self.hazards, self.weights.omega) if fluctuation else 0.0
        residual, nothing = self.hazards.unit * self.hazards.residuals(epsilon), constant(0, len(response))
        return SolvedStage(residual, nothing, self.weights.omega), self._at_terms(epsilon)

    def columns(self, solved: SolvedStage, *, targeted: bool) -> dict[str, Array]:
        uncensored = np.where(solved.omega != 0, self.hazards.least_chance, np.nan)
        return {"chance uncensored": uncensored, "residual": solved.response}

    def _at_terms(self, epsilon: float) -> list[Array]:
        each = zip(self.stage.terms, coefficients(self.stage, self.source), strict=True)
        return [self.hazards.unit * self.hazards.values(term.point, c != 0, epsilon) for term, c in each]

    def _check_and_cap(self, hazards: Hazards, weights: StageWeights) -> None:
        """Warns of small chances of being observed, and holds ω / G to `max_weight`."""
        time, sizes, cap = hazards.outcome.time, np.abs(weights.omega), weights.cap
        stands_for = sizes * hazards.source.weights
        share = np.average(hazards.least_chance < _SMALL_CHANCE, weights=stands_for)
        if share > _NOTABLE_SHARE:
            warn("heavy_censoring", time=time, share=share, chance=_SMALL_CHANCE)
        if self.model.automatic_cap:
            # Censoring raises the typical weight, and so the cap, by one over the typical G.
            cap /= np.average(hazards.least_chance, weights=stands_for)
        over = np.count_nonzero(sizes / cap > hazards.least_at_risk)
        if over:
            warn("capped_weights", share=over / np.count_nonzero(sizes), stage=f"time {time}", cap=cap)
            hazards.cap_weights(cap / np.where(sizes > 0, sizes, 1))


def _fluctuate(hazards: Hazards, omega: Array) -> float:
    """The ε at which the mean of ω times the residual is zero."""
    weights = hazards.source.weights
    # The score falls with about the slope Σ H² λ / G, and the squared residual has one more 1 / G.
    slope = kernels.mean(np.abs(omega) * hazards.residuals(0.0) ** 2 * hazards.least_chance**0.5, weights)
    tried: list[tuple[Array, Array]] = []

    def score(epsilon: Array) -> tuple[Array, Array]:
        """The score and how fast it falls. After the first step, that is the secant's slope."""
        value = np.array([kernels.mean(omega * hazards.residuals(epsilon[0]), weights)])
        fall = (tried[-1][1] - value) / (epsilon - tried[-1][0]) if tried else np.array([slope])
        tried.append((epsilon, value))
        return value, fall

    return float(falling_roots(score, np.zeros(1), -np.inf, np.inf, solved=_SOLVED)[0])
