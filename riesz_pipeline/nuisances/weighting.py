"""A chain's cumulative representers, assembled from their factors and capped."""

from collections.abc import Iterable
from functools import reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from riesz_pipeline import kernels
from riesz_pipeline.arrays import Array, constant, is_constant, multiply
from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.dataset.formulas import OBSERVED, Point
from riesz_pipeline.errors import Refusal
from riesz_pipeline.estimands.chain import Stage
from riesz_pipeline.estimands.reachable_rows import lands_on_observed, support
from riesz_pipeline.notes import warn
from riesz_pipeline.nuisances.base import Need, Predictions
from riesz_pipeline.nuisances.factors import WeightFactor
from riesz_pipeline.nuisances.maps import coefficient_needs, coefficients
from riesz_pipeline.values import Value

# Beyond this, squared weights overflow, and the estimate has long since stopped meaning anything.
_LARGEST = 1e100


class Capped(NamedTuple):
    """One stage's representer at the observed rows."""

    uncapped: Array
    # The size of a weight under perfect overlap, and the largest that is allowed.
    typical: float
    cap: float
    # ω_t, held to ±cap.
    omega: Array
    sizes: kernels.Sizes

    @property
    def binds(self) -> bool:
        """Whether the cap changes any weight."""
        return self.omega is not self.uncapped

    def for_fitting(self) -> Array:
        """ω_t, with a warning if it is capped. The diagnostics report that only for the final weights."""
        if self.binds:
            warn("capped_weights", "fitting")
        return self.omega


class Weighting(Value):
    """The representers ω_1..ω_T of a chain's stages. Here `t` counts the stages from 0."""

    stages: tuple[Stage, ...]
    factors: tuple[tuple[WeightFactor, ...], ...]
    # Whether a stage's factors give α_t of ω_t = Π α, rather than ω_t itself.
    sequential: bool
    max_weight: float | str | None
    # If its propensities are outcome-adaptive, the weighting on all the covariates.
    unscreened: "Weighting | None" = None

    def needs(self, *, at_terms: bool = False) -> Iterable[Need]:
        """The predictions behind ω at the observed rows, and if asked at each term's point."""
        for stage, factors in zip(self.stages, self.factors, strict=True):
            for point in stage.points if at_terms else (OBSERVED,):
                yield from (need for factor in factors for need in factor.needs(point))
            # The cap reads the coefficients' sizes.
            yield from coefficient_needs(stage)
        yield from self.unscreened.needs(at_terms=at_terms) if self.unscreened else ()

    def part(self, start: int, stop: int) -> "Weighting":
        """The product of a run of stages' factors alone."""
        return self.but(stages=self.stages[start:stop], factors=self.factors[start:stop])

    def factor(self, source: Predictions, t: int, point: Point | None = None) -> Array:
        """α_t, or ω_t if not sequential. At a term's point the unit is taken to stay observed."""
        mask = (self.stages[t].rows if point is None else self.stages[t].domain).evaluate(source.data)
        return reduce(
            multiply, (factor.values(source, point or OBSERVED) for factor in self.factors[t]), mask
        )

    def at(self, source: Predictions, t: int, point: Point, observed: list[Capped]) -> Array:
        """The uncapped ω_t at a point that changes only stage t's own treatments.

        For a policy, that is ω_{t−1} as `observed` times α_t at the new treatment.
        """
        before = observed[t - 1].uncapped if self.sequential and t else constant(1, source.data.size)
        return source.shared((self, t, point), 1, lambda: multiply(before, self.factor(source, t, point)))

    def _typical(self, source: Predictions, t: int, omega: Array, followers: float) -> float:
        """The mean size that the non-zero weights would have under perfect overlap.

        That is the target's size over the followers' share. Sampling weights count in both.
        """
        total = 1.0
        for stage in self.stages[: t + 1]:
            total *= _mean_coefficient(stage, source)
        # Those who have had an event need nobody to stand for them, as the censored do.
        for share in self._shares_going_on(source)[:t]:
            total *= share
        # Each side of a contrast has half of the total, and the smaller side has the larger weights.
        sides = (multiply(side, omega) for side in _sides(self.stages[t], source.data))
        shares = [2 * kernels.sizes(side, source.weights).share for side in sides] or [followers]
        return total / min((share for share in shares if share > 0), default=1 / source.data.size)

    def _shares_going_on(self, source: Predictions) -> list[float]:
        """Of the followers who are seen through each stage, the share that reaches the next.

        Other units don't count: their events may be far commoner, which would make ordinary weights extreme.
        """
        data, slot = source.data, ("going on", self.stages, self.sequential)
        if slot in data.memo and _has_own_weights(source):
            return data.memo[slot]
        shares = [1.0] * (len(self.stages) - 1)
        if any(earlier.rows != stage.domain for earlier, stage in pairwise(self.stages)):
            following = np.ones(data.size, bool)
            for t, (earlier, stage) in enumerate(pairwise(self.stages)):
                if self.sequential:
                    following = following & support((earlier,), data)
                else:
                    following = support(self.stages[: t + 1], data)
                seen = following & earlier.rows.holds(data)
                if seen.any():
                    shares[t] = _weighted_mean(stage.domain.holds(data)[seen], source.weights[seen])
        if _has_own_weights(source):
            data.memo[slot] = shares
        return shares

    def held(self, source: Predictions, t: int, omega: Array) -> Capped:
        """ω_t, held to the largest size that `max_weight` allows."""
        sizes = kernels.sizes(omega, source.weights)
        typical, m = self._typical(source, t, omega, sizes.share), max(1, sizes.rows)
        if isinstance(self.max_weight, str):
            # √m ln m / 5 grows fast enough for the bias to vanish (Gruber et al. 2022).
            cap = typical * max(10, np.sqrt(m) * np.log(m) / 5)
        else:
            cap = self.max_weight or np.inf
        if not min(sizes.largest, cap) < _LARGEST:
            raise Refusal(
                "a weight is infinite: a fitted probability is zero for something that was observed, or "
                "the product over periods overflows. Set max_weight, or use a smoother representer learner."
            )
        if sizes.largest <= cap:
            return Capped(omega, typical, cap, omega, sizes)
        held = omega.clip(-cap, cap)
        return Capped(omega, typical, cap, held, kernels.sizes(held, source.weights))

    def cumulative(self, source: Predictions) -> list[Capped]:
        """Each ω_t at the observed rows, with its cap."""

        def each_stage() -> list[Capped]:
            factors = [self.factor(source, t) for t in range(len(self.stages))]
            omegas = kernels.running_products(factors) if self.sequential and len(factors) > 1 else factors
            return [self.held(source, t, omega) for t, omega in enumerate(omegas)]

        return source.shared(self, len(self.stages), each_stage)


def _weighted_mean(values: Array, weights: Array) -> float:
    if is_constant(weights) or not weights.any():
        return float(np.count_nonzero(values) / len(values) if values.dtype == bool else values.mean())
    return float(np.average(values, weights=weights))


def _has_own_weights(source: Predictions) -> bool:
    """Whether the weights are the data's, so that a mean can be kept. Fitted ones differ by fold."""
    return is_constant(source.weights) or source.weights is source.data.weights


def _sides(stage: Stage, data: Dataset) -> list[Array]:
    """For a map that takes one point from another, the rows at each. Any other has no sides."""
    if ("sides", stage) not in data.memo:
        signs = (
            [np.sign(np.nansum(stage.coefficient(term).evaluate(data))) for term in stage.terms]
            if len(stage.terms) == 2
            else []
        )
        reached = (
            [lands_on_observed(term.point, data, data) for term in stage.terms]
            if sorted(signs) == [-1, 1]
            else []
        )
        data.memo["sides", stage] = reached
    return data.memo["sides", stage]


def _mean_coefficient(stage: Stage, source: Predictions) -> float:
    """E[Σ_j |c_j|] over the stage's domain."""
    data, slot = source.data, ("mean coefficient", stage)
    # Fitted coefficients differ from fold to fold.
    is_fixed = _has_own_weights(source) and not coefficient_needs(stage)
    if is_fixed and slot in data.memo:
        return float(data.memo[slot])
    domain, mean = stage.domain.holds(data), 0.0
    for c in coefficients(stage, source):
        mean += abs(c[0]) if is_constant(c) else _weighted_mean(np.abs(c[domain]), source.weights[domain])
    if is_fixed:
        data.memo[slot] = mean
    return float(mean)
