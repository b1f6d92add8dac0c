"""The estimators of a risk or a restricted mean from hazards.

With ω the policy's representer, G(t−) the chance of being uncensored before t, and causes j,

    φ = F(τ | d, W) − ψ + ω · Σ_{t≤τ} 1(T ≥ t) / G(t−) · Σ_j H_j(t) · (dN_j(t) − λ_j(t))

For a risk the bracket H_j(t) is 1(j = 1) − (F(τ) − F(t)) / S(t). For a restricted mean, ∫ S takes the place
of F, and it is −∫_t^τ S(u) du / S(t). `rust_core/hazards.rs` has the recursions.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from riesz_pipeline import kernels
from riesz_pipeline.arrays import Array, constant
from riesz_pipeline.data.dataset import Dataset
from riesz_pipeline.data.formulas import Point
from riesz_pipeline.data.time_axis import CAUSE, CENSORED, EVENT, TIME, TimeAxis
from riesz_pipeline.estimators.followers import Followers
from riesz_pipeline.estimators.solution import Solution, SolvedStage, hidden_variance
from riesz_pipeline.estimators.target import Target
from riesz_pipeline.kernels import Hazard, Measure, Observed
from riesz_pipeline.notes import warn
from riesz_pipeline.nuisances.base import Need, Predictions
from riesz_pipeline.nuisances.baselines import FittedHazard, HazardAt, HazardModel
from riesz_pipeline.nuisances.maps import apply_map, coefficients
from riesz_pipeline.nuisances.overlap import StageWeights, stage_weights

# Censoring is heavy if over this share of the target has less than this chance of being under observation.
_SMALL_CHANCE = _NOTABLE_SHARE = 0.05
# On the scale of a probability.
_SOLVED = 1e-10
_MAX_STEPS = 100
# Stands for no cap, which keeps an unweighted term from being zero times infinity.
_LARGEST_WEIGHT = 1e12


class SurvivalTarget(Target):
    """TMLE moves the hazards along the brackets, with ω / G as the weight, until the mean of φ is zero."""

    time: float
    restricted: bool
    event: HazardModel
    # None where the data has no competing events, no censoring, or no delayed entry.
    competing: HazardModel | None
    censoring: HazardModel | None
    entry: HazardModel | None

    def needs(self) -> Iterable[Need]:
        (stage,) = self.chain.stages
        for model in filter(None, (self.event, self.competing)):
            yield from model.needs(*stage.points)
        for model in filter(None, (self.censoring, self.entry)):
            yield from model.needs()
        yield from self.weighting.needs(at_terms=True)

    def solve(self, source: Predictions) -> Solution:
        (stage,) = self.chain.stages
        (weights,) = stage_weights(self.weighting, source)
        problem = _Problem(self, source, weights)
        epsilon = problem.fluctuate() if self.fluctuation else 0.0
        residual = problem.unit * problem.residuals(epsilon)
        term = weights.omega * residual
        at_terms = [
            problem.unit * problem.values(each.point, coefficient != 0, epsilon)
            for each, coefficient in zip(stage.terms, coefficients(stage, source), strict=True)
        ]
        plug_in = apply_map(stage, source, at_terms)
        estimate = kernels.mean(plug_in if self.fluctuation else plug_in + term, source.weights)
        # The martingale residual stands for Y − Q, which censoring hides.
        nothing = constant(0, len(residual))
        solved = SolvedStage(residual, nothing, nothing, weights.omega)
        hidden = hidden_variance(term, weights.inflation, source.weights)
        return Solution(estimate, plug_in + term, plug_in, (solved,), hidden)

    def followers(self, solution: Solution, data: Dataset) -> Followers:
        """Those who are not censored before the horizon. A restricted mean's outcome is a time."""
        time, cause = data[TIME], data[CAUSE]
        known = (time >= self.time) | (cause > CENSORED)
        outcome = np.minimum(time, self.time) if self.restricted else (cause == EVENT) & (time <= self.time)
        return Followers(solution.stages[0].omega * known, outcome)


@dataclass(frozen=True)
class _Stratum:
    """Units that share every baseline, and the positions of the times at which anything happens to them."""

    units: Array
    times: Array
    measure: Measure


class _Problem:
    """One target's arrays, gathered once for the kernel. A restricted mean is worked out as a share of τ."""

    def __init__(self, target: SurvivalTarget, source: Predictions, weights: StageWeights) -> None:
        self.target, self.source, self.omega = target, source, weights.omega
        self.axis = TimeAxis.of(source.data, target.event.until)
        self.length = int(np.searchsorted(self.axis.times, target.time, side="right"))
        self.unit = float(target.time) if target.restricted else 1.0
        models = (target.event, target.competing, target.censoring, target.entry)
        self.hazards = [FittedHazard(model, source) if model else None for model in models]
        observed = [hazard.observed if hazard else None for hazard in self.hazards]
        strata = self._strata(observed, self.omega != 0, with_exits=True)
        self.followers = [(stratum, self._seen(stratum, *observed[2:])) for stratum in strata]
        self._last: tuple[float, Array] | None = None
        self.least_chance, least_at_risk = np.ones((2, source.data.size))
        for stratum, seen in self.followers:
            chances = kernels.least_chances(stratum.measure, seen)
            self.least_chance[stratum.units], least_at_risk[stratum.units] = chances
        if self.followers:
            self._check_and_cap(weights.cap, least_at_risk)

    def residuals(self, epsilon: float) -> Array:
        """Each follower's Σ_t 1(T ≥ t) / G(t−) · Σ_j H_j (dN_j − λ_j), and zero for other units."""
        if self._last is None or self._last[0] != epsilon:
            residuals = np.zeros(self.source.data.size)
            for stratum, seen in self.followers:
                residuals[stratum.units] = kernels.hazard_residuals(stratum.measure, seen, epsilon)
            self._last = epsilon, residuals
        return self._last[1]

    def values(self, point: Point, wanted: Array, epsilon: float) -> Array:
        """The risk or restricted mean at the point, for the wanted units."""
        values = np.zeros(self.source.data.size)
        causes = [hazard.at(point) if hazard else None for hazard in self.hazards[:2]]
        for stratum in self._strata(causes, wanted, with_exits=False):
            values[stratum.units] = kernels.hazard_values(stratum.measure, epsilon)
        return values

    def fluctuate(self) -> float:
        """The ε at which the mean of ω times the residual is zero."""
        weights = self.source.weights
        # The score falls with about the slope Σ H² λ / G, and the squared residual has one more 1 / G.
        slope = kernels.mean(np.abs(self.omega) * self.residuals(0.0) ** 2 * self.least_chance**0.5, weights)
        return _root(lambda epsilon: kernels.mean(self.omega * self.residuals(epsilon), weights), slope)

    def _strata(self, hazards: list[HazardAt | None], rows: Array, *, with_exits: bool) -> Iterator[_Stratum]:
        present, units = [hazard for hazard in hazards if hazard], np.flatnonzero(rows)
        stratum = np.zeros(len(units), np.int64)
        for hazard in present:
            codes = np.unique(hazard.keys[units], return_inverse=True)[1]
            stratum = np.unique(stratum * len(units) + codes, return_inverse=True)[1]
        # The kernel is fastest on units in the order of their exits.
        ordered = units[np.lexsort((self.axis.stop[units], stratum))]
        for members in np.split(ordered, np.cumsum(np.bincount(stratum))[:-1]) if len(units) else ():
            matters = np.any([hazard.baseline(members) > 0 for hazard in present], axis=0)
            if with_exits:
                # A unit without survey weight has an event that no baseline shows.
                matters[self.axis.stop[members][self.axis.cause[members] > CENSORED] - 1] = True
            times = np.flatnonzero(matters[: self.length])
            event, competing = (_arrays(hazard, members, times) for hazard in hazards[:2])
            yield _Stratum(members, times, Measure(event, competing, *self._reward_and_gains(times)))

    def _reward_and_gains(self, times: Array) -> tuple[float, Array]:
        """A risk counts the event. A restricted mean counts the time that passes before any."""
        if not self.target.restricted:
            return 1.0, np.zeros(len(times) + 1)
        return 0.0, np.diff(self.axis.times[times], prepend=0, append=self.unit) / (self.unit or 1.0)

    def _seen(self, stratum: _Stratum, censoring: HazardAt | None, entry: HazardAt | None) -> Observed:
        units, times, axis = stratum.units, stratum.times, self.axis
        start, stop = (np.searchsorted(times, position[units]) for position in (axis.start, axis.stop))
        cause = np.where(axis.stop[units] <= self.length, axis.cause[units], CENSORED)
        cap = np.full(len(units), _LARGEST_WEIGHT)
        entering = entry.of(units, times) if entry else None
        return Observed(start, stop, cause, cap, _arrays(censoring, units, times), entering)

    def _check_and_cap(self, cap: float, least_at_risk: Array) -> None:
        """Warns of small chances of being observed, and holds ω / G to `max_weight`."""
        time, sizes = self.target.time, np.abs(self.omega)
        stands_for = sizes * self.source.weights
        share = np.average(self.least_chance < _SMALL_CHANCE, weights=stands_for)
        if share > _NOTABLE_SHARE:
            warn("heavy_censoring", time=time, share=share, chance=_SMALL_CHANCE)
        if self.target.weighting.max_weight == "auto":
            # Censoring raises the typical weight, and so the cap, by one over the typical G.
            cap /= np.average(self.least_chance, weights=stands_for)
        over = np.count_nonzero(sizes / cap > least_at_risk)
        if over:
            warn("capped_weights", share=over / np.count_nonzero(sizes), stage=f"time {time}", cap=cap)
            for stratum, seen in self.followers:
                seen.cap[:] = cap / sizes[stratum.units]


def _arrays(hazard: HazardAt | None, units: Array, times: Array) -> Hazard:
    if hazard is not None:
        return hazard.of(units, times)
    return Hazard(np.zeros(len(times)), np.zeros(len(times), np.int64), [np.zeros(len(units))])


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
