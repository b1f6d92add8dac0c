"""The outcome's law given the prognosis s and the arm. Its index is η = α + β · s + δ · 1(not a control).

    continuous    Y is normal with mean η
    binary        P(Y = 1) = expit(η)
    timed         the event's hazard is exp(η) / τ, where τ is the last horizon

α, β and δ are solved for, so that the base rate, the explained share and the average effect are as stated.
Every draw starts from a standard normal noise. Clusters share a part of it, which changes no unit's own law.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from riesz_pipeline.arrays import Array, expit
from riesz_pipeline.cells.column_types import Kind
from riesz_pipeline.dataset.formulas import Formula
from riesz_pipeline.deferred import brentq, ndtr, ndtri
from riesz_pipeline.errors import Refusal
from riesz_pipeline.estimands.follow_up import TimedOutcome
from riesz_pipeline.simulation.columns import coded
from riesz_pipeline.study.follow_up import FollowUp
from riesz_pipeline.study.model import Study
from riesz_pipeline.study.simulation import SimulatedOutcome
from riesz_pipeline.study.timeline import timeline

# At this slope on a standardised score, nearly every risk is 0 or 1.
_STEEPEST = 30.0
_FAR = 1e5


def root(function: Callable[[float], float], low: float, high: float) -> float:
    """Where a rising function crosses zero."""
    return float(brentq(function, low, high, xtol=1e-15 * (high - low), maxiter=500))


@dataclass(frozen=True)
class OutcomeLaw:
    """A stated outcome, with the share that the prognosis explains. `name` is its column."""

    spec: SimulatedOutcome
    explained: float
    name: str

    def control_index(self, score: Array, weights: Array) -> Array:
        """α + β · s."""
        raise NotImplementedError

    def shift(self, index: Array, weights: Array, effect: float) -> float:
        """The δ that moves the population's mean by `effect`."""
        raise NotImplementedError

    def shared_noise(self, index: Array, weights: Array, icc: float) -> float:
        """The share of the noise's variance that a cluster must have in common for this `icc`."""
        raise NotImplementedError

    def mean(self, outcome: Formula, index: Array) -> Array:
        """The true regression of a chain's outcome."""
        raise NotImplementedError

    def draw(self, index: Array, noise: Array, rng: np.random.Generator) -> dict[str, Array]:
        """The outcome's columns, with nobody lost."""
        raise NotImplementedError

    def lose(self, columns: dict[str, Array], rng: np.random.Generator) -> Array:
        """Censors some of the units in `columns`, and marks those whose outcome is then empty."""
        lost = rng.random(len(columns[self.name])) < self.spec.censored
        columns[self.name] = np.where(lost, np.nan, columns[self.name])
        return lost

    @property
    def kinds(self) -> dict[str, Kind]:
        """The kinds of its columns that are not plain numbers."""
        return {}


class ContinuousLaw(OutcomeLaw):
    """A normal outcome, on which the treatment has the same effect for everyone."""

    @property
    def spread(self) -> float:
        """The standard deviation that the covariates leave."""
        return float(self.spec.sd * np.sqrt(1 - self.explained))

    def control_index(self, score: Array, weights: Array) -> Array:
        return self.spec.mean + self.spec.sd * np.sqrt(self.explained) * score

    def shift(self, index: Array, weights: Array, effect: float) -> float:
        return effect

    def shared_noise(self, index: Array, weights: Array, icc: float) -> float:
        return icc

    def mean(self, outcome: Formula, index: Array) -> Array:
        return index

    def draw(self, index: Array, noise: Array, rng: np.random.Generator) -> dict[str, Array]:
        return {self.name: index + self.spread * noise}


class BinaryLaw(OutcomeLaw):
    """An event whose odds the treatment multiplies, so that no unit's risk leaves (0, 1)."""

    def risk(self, index: Array) -> Array:
        """Each unit's chance of the event."""
        return expit(index)

    def _offset(self, index: Array, weights: Array, risk: float) -> float:
        return root(lambda offset: np.average(self.risk(index + offset), weights=weights) - risk, -_FAR, _FAR)

    def control_index(self, score: Array, weights: Array) -> Array:
        base = self.spec.risk
        assert base is not None

        def index(slope: float) -> Array:
            return slope * score + self._offset(slope * score, weights, base)

        @cache
        def explained(slope: float) -> float:
            """Var(P(Y = 1 | W)) / Var(Y)."""
            return float(
                np.average((self.risk(index(slope)) - base) ** 2, weights=weights) / (base - base**2)
            )

        if not self.explained:
            return index(0)
        if explained(_STEEPEST) <= self.explained:
            raise Refusal(
                f"simulation.explained: at a risk of {base:g}, these covariates can explain at most "
                f"{np.floor(1000 * explained(_STEEPEST)) / 1000:g} of the outcome's variance."
            )
        return index(root(lambda slope: explained(slope) - self.explained, 0, _STEEPEST))

    def shift(self, index: Array, weights: Array, effect: float) -> float:
        assert self.spec.risk is not None
        treated = self.spec.risk + effect
        if not 1e-9 < treated < 1 - 1e-9:
            raise Refusal(
                f"simulation.effects: the controls' risk of {self.spec.risk:g} and an effect of {effect:g} "
                f"make a risk of {treated:z.6g}, which must be above 0 and below 1."
            )
        return self._offset(index, weights, treated) if effect else 0.0

    def shared_noise(self, index: Array, weights: Array, icc: float) -> float:
        """With a cluster's noise u, a risk p becomes Φ((Φ⁻¹(p) − √ρ · u) / √(1 − ρ))."""
        if not icc:
            return 0.0
        typical = np.quantile(index, (np.arange(200) + 0.5) / 200, weights=weights, method="inverted_cdf")
        risks, nodes = self.risk(typical), np.linspace(-8, 8, 801)
        thresholds, density = ndtri(risks), np.exp(-(nodes**2) / 2)

        def excess(share: float) -> float:
            moved = ndtr((thresholds - np.sqrt(share) * nodes[:, None]) / np.sqrt(1 - share))
            between = np.average((moved.mean(axis=1) - risks.mean()) ** 2, weights=density)
            return float(between / np.mean(risks * (1 - risks)) - icc)

        if excess(0.999) <= 0:
            raise Refusal(f"simulation.icc: units whose risks differ so much can't have one of {icc:g}.")
        return root(excess, 0, 0.999)

    def mean(self, outcome: Formula, index: Array) -> Array:
        return self.risk(index)

    def draw(self, index: Array, noise: Array, rng: np.random.Generator) -> dict[str, Array]:
        return {self.name: (ndtr(noise) < self.risk(index)).astype(float)}


@dataclass(frozen=True)
class TimedLaw(BinaryLaw):
    """An event with a constant hazard λ, which the treatment multiplies. A competing event's is μ."""

    follow_up: FollowUp

    @property
    def horizon(self) -> float:
        """τ, at which follow-up ends."""
        assert self.follow_up.times is not None
        return float(self.follow_up.times[-1])

    def _hazards(self, index: Array) -> tuple[Array, Array]:
        """λ and λ + μ."""
        own = np.exp(index.clip(-200, 200)) / self.horizon
        return own, own - np.log1p(-self.spec.competing) / self.horizon

    def risk(self, index: Array) -> Array:
        return self.mean(TimedOutcome(self.horizon, restricted=False), index)

    def mean(self, outcome: Formula, index: Array) -> Array:
        """E[min(T, t)] = (1 − exp(−(λ + μ) t)) / (λ + μ), and the risk by t is λ times that."""
        assert isinstance(outcome, TimedOutcome)
        own, total = self._hazards(index)
        time_free = -np.expm1(-total * outcome.time) / total
        return time_free if outcome.restricted else np.minimum(own * time_free, 1)

    @property
    def _statuses(self) -> tuple[Kind, Array]:
        """The codes of the event, censoring and a competing event. The first stands in for any other."""
        spec = self.follow_up
        return coded(
            [spec.event, *((levels or (spec.event,))[0] for levels in (spec.censored, spec.competing))]
        )

    @property
    def kinds(self) -> dict[str, Kind]:
        return {self.follow_up.status: self._statuses[0]}

    def draw(self, index: Array, noise: Array, rng: np.random.Generator) -> dict[str, Array]:
        (own, total), (event, _, competing) = self._hazards(index), self._statuses[1]
        time = -np.log(ndtr(-noise)) / total
        status = np.where(rng.random(len(time)) * total <= own, event, competing)
        columns = {self.follow_up.time: time, self.follow_up.status: status}
        if self.follow_up.censored:
            self._censor(columns, self.horizon)
        return columns

    def lose(self, columns: dict[str, Array], rng: np.random.Generator) -> Array:
        size = len(columns[self.follow_up.time])
        if self.spec.censored:
            self._censor(columns, rng.exponential(-self.horizon / np.log1p(-self.spec.censored), size))
        return np.zeros(size, bool)

    def _censor(self, columns: dict[str, Array], at: Array | float) -> None:
        time, status = self.follow_up.time, self.follow_up.status
        columns[status] = np.where(columns[time] > at, self._statuses[1][1], columns[status])
        columns[time] = np.minimum(columns[time], at)


def law_of(study: Study) -> OutcomeLaw:
    """The law that the study's `simulation` states."""
    spec, name = study.simulation, timeline(study).outcome
    assert spec is not None and spec.outcome is not None
    if study.follow_up:
        return TimedLaw(spec.outcome, spec.explained, name, study.follow_up)
    return (BinaryLaw if spec.outcome.kind == "binary" else ContinuousLaw)(spec.outcome, spec.explained, name)
