"""Designs for the limits of sensitivity bounds. Each bound's truth is ψ ∓ k · Σ σ ν, from the equations."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit

from flows.simulation.design import Design

_SHARES = {"outcome": 0.1, "treatment": 0.2, "limits": True}
_K = np.sqrt(0.1 * 0.2 / 0.8)
_DRAWS = 2_000_000


def _first_propensity(d: pd.DataFrame) -> Any:
    return expit(0.8 * np.tanh(d.L1) + 0.4 * d.W - 0.2)


def _second_propensity(d: pd.DataFrame) -> Any:
    return expit(0.6 * np.tanh(d.L2) + 0.6 * d.A1 - 0.3)


def _draw(n: int, random: Generator, first: int | None = None) -> pd.DataFrame:
    """Y1 follows the first treatment and Y2 both. Every noise has variance 1."""
    d = pd.DataFrame({"W": random.binomial(1, 0.5, n), "L1": random.normal(size=n)})
    d["A1"] = random.binomial(1, _first_propensity(d)) if first is None else first
    d["Y1"] = np.sin(1.5 * d.L1) + 0.5 * d.W + d.A1 * (1 + 0.3 * d.L1) + random.normal(size=n)
    d["L2"] = 0.5 * d.L1 + 0.5 * d.A1 + random.normal(size=n)
    d["A2"] = random.binomial(1, _second_propensity(d))
    return d.assign(Y2=np.sin(d.L1) + 0.7 * d.L2 + 0.5 * d.A1 + d.A2 + random.normal(size=n))


def _squared_weights(arm: int) -> tuple[float, float]:
    """E[ω_1²] and E[ω_2²], as means under the policy of 1 / g_1 and of 1 / (g_1 g_2)."""
    d = _draw(_DRAWS, np.random.default_rng(0), first=arm)
    first, second = (g if arm else 1 - g for g in (_first_propensity(d), _second_propensity(d)))
    return float(np.mean(1 / first)), float(np.mean(1 / (first * second)))


def _truth(effect: float, scale: float) -> dict[str, float]:
    return {"ate": effect, "ate/bound_lower": effect - _K * scale, "ate/bound_upper": effect + _K * scale}


def _one_period() -> dict[str, float]:
    return _truth(1.0, np.sqrt(sum(_squared_weights(arm)[0] for arm in (0, 1))))


def _two_periods() -> dict[str, float]:
    """Each arm's first regression leaves 0.7 times the noise of L2. The arms share the second."""
    first, second = np.transpose([_squared_weights(arm) for arm in (0, 1)])
    return _truth(1.85, 0.7 * np.sqrt(first).sum() + np.sqrt(second.sum()))


def _study(**columns: Any) -> dict[str, Any]:
    study = {"columns": {"baseline": ["W"]} | columns, "estimands": {"ate": {"kind": "ate"}}}
    return {"default": study | {"estimators": ["tmle"], "sensitivity": _SHARES}}


ONE_PERIOD = Design(
    _draw, _study(time_varying=["L1"], treatment="A1", outcome="Y1"), _one_period, (1000,), 1000
)
TWO_PERIODS = Design(
    _draw,
    _study(time_varying=[["L1"], ["L2"]], treatment=["A1", "A2"], outcome="Y2"),
    _two_periods,
    (1000,),
    1000,
)
