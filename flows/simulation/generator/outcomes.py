"""The laws of an outcome, given its linear predictor η in each of two periods."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, ndtri

from riesz_pipeline.arrays import Array

Columns = dict[str, Array]
# Times are recorded to the end of their step.
STEP = 0.02


class Predictors(NamedTuple):
    """η in the first and the second period, and the hazard of a competing event."""

    first: Array
    second: Array
    competing: Array


class Outcome:
    """An outcome's law. `u` is each unit's uniform noise, and a low one is a bad outcome."""

    # The horizons at which it has a mean.
    horizons: tuple[int | None, ...] = (None,)

    def draw(self, eta: Predictors, u: Array) -> Columns:
        """The outcome's columns, with nobody censored."""
        raise NotImplementedError

    def mean(self, eta: Predictors, horizon: Any) -> Array:
        """Each unit's expected outcome, or its risk by the horizon."""
        raise NotImplementedError

    def time_free(self, eta: Predictors, horizon: Any) -> Array:
        """Each unit's expected time free of all events."""
        raise NotImplementedError


@dataclass
class Additive(Outcome):
    """Y = 4 + η + noise, which is normal or else exponential."""

    skewed: bool
    sd: float

    def draw(self, eta: Predictors, u: Array) -> Columns:
        return {"Y": self.mean(eta, None) + self.sd * (-np.log(u) - 1 if self.skewed else -ndtri(u))}

    def mean(self, eta: Predictors, horizon: Any) -> Array:
        return 4 + eta.second


@dataclass
class Binary(Outcome):
    """logit P(Y = 1) = intercept + η."""

    intercept: float

    def draw(self, eta: Predictors, u: Array) -> Columns:
        return {"Y": 1.0 * (u < self.mean(eta, None))}

    def mean(self, eta: Predictors, horizon: Any) -> Array:
        return np.asarray(expit(self.intercept + eta.second))


class ByPeriod(Outcome):
    """An event whose log odds in period t, among those still free of it, are η_t − 1.9."""

    horizons = (1, 2)

    def draw(self, eta: Predictors, u: Array) -> Columns:
        return {f"Y{t}": 1.0 * (u < self.mean(eta, t)) for t in self.horizons}

    def mean(self, eta: Predictors, horizon: Any) -> Array:
        first = expit(eta.first - 1.9)
        return np.asarray(first if horizon == 1 else first + (1 - first) * expit(eta.second - 1.9))

    def time_free(self, eta: Predictors, horizon: Any) -> Array:
        return 1 + (horizon - 1) * (1 - self.mean(eta, 1))


class Timed(Outcome):
    """An event with the hazard 0.15 · exp(η_t), and a competing one. Period 2 starts at time 1."""

    horizons = (1, 2)

    def draw(self, eta: Predictors, u: Array) -> Columns:
        (first, total), (second, later_total) = _hazards(eta)
        exposure = -np.log1p(-u)
        early = exposure < total
        time = np.where(early, exposure / total, 1 + (exposure - total) / later_total)
        # The far digits of a uniform number are a second one, which is all but independent of the first.
        is_event = (u * 1e6) % 1 < np.where(early, first / total, second / later_total)
        return {"time": on_the_grid(time), "status": np.where(is_event, 1.0, 2.0)}

    def mean(self, eta: Predictors, horizon: Any) -> Array:
        return np.asarray(sum(own / total * ended for own, total, ended in _periods(eta)[: int(horizon)]))

    def time_free(self, eta: Predictors, horizon: Any) -> Array:
        # An event is recorded half a step late, on average.
        periods = _periods(eta)[: int(horizon)]
        return np.asarray(sum(ended * (1 / total + STEP / 2) for _, total, ended in periods))


def on_the_grid(time: Array) -> Array:
    """Times at the ends of their steps."""
    return np.asarray((np.ceil(time / STEP) * STEP).round(6))


def _hazards(eta: Predictors) -> list[tuple[Array, Array]]:
    """Each period's hazard of the event, and of any event."""
    return [(own, own + eta.competing) for own in (0.15 * np.exp(eta.first), 0.15 * np.exp(eta.second))]


def _periods(eta: Predictors) -> list[tuple[Array, Array, Array]]:
    """Each period's two hazards, and the chance that the first event of either kind falls in it."""
    (first, total), (second, later_total) = _hazards(eta)
    return [
        (first, total, -np.expm1(-total)),
        (second, later_total, -np.exp(-total) * np.expm1(-later_total)),
    ]


LAWS: dict[str, Outcome] = {
    # With little noise in the outcome, every other source of error shows.
    "continuous": Additive(skewed=False, sd=0.2),
    "skewed": Additive(skewed=True, sd=1),
    "binary": Binary(-0.8),
    "rare events": Binary(-4.8),
    "events by period": ByPeriod(),
    "timed": Timed(),
}
