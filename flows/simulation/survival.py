"""A design with a time and a status: confounding, dependent censoring and non-proportional hazards."""

from functools import partial

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit

from flows.simulation.design import Design

TIMES = (1, 2, 3)


def _covariates(n: int, random: Generator) -> pd.DataFrame:
    return pd.DataFrame(
        {"W1": random.normal(size=n), "W2": random.uniform(-1, 1, n), "W3": random.binomial(1, 0.5, n)}
    )


def _first_event(w: pd.DataFrame, a: np.ndarray | int, random: Generator) -> tuple[np.ndarray, np.ndarray]:
    """Its time and cause. The Weibull's shape depends on A and on W3, so neither has proportional hazards."""
    shape = 0.9 + 0.5 * a + 0.3 * w.W3
    log_rate = -1.5 + 0.6 * np.tanh(w.W1) + 0.4 * w.W2**2 + 0.3 * w.W1 * w.W3 - 0.7 * a + 0.3 * a * w.W2
    event = (random.exponential(size=len(w)) * np.exp(-log_rate)) ** (1 / shape)
    competing = random.exponential(size=len(w)) * np.exp(2.8 - 0.4 * w.W1)
    return np.minimum(event, competing), np.where(event <= competing, 1, 2)


def draw(n: int, random: Generator) -> pd.DataFrame:
    """Those at higher risk are more often treated, and leave sooner. Follow-up ends between 3 and 5."""
    w = _covariates(n, random)
    a = random.binomial(1, expit(-0.2 + 0.8 * np.tanh(w.W1) + 0.4 * w.W2 * w.W3 + 0.3 * w.W3))
    time, cause = _first_event(w, a, random)
    leaves = random.exponential(size=n) * np.exp(2.2 - 0.6 * np.tanh(w.W1) - 0.3 * w.W3 + 0.3 * a)
    end = np.minimum(leaves, random.uniform(3, 5, n))
    return w.assign(A=a, time=np.minimum(time, end), status=np.where(time <= end, cause, 0))


def true_values(units: int) -> dict[str, float]:
    """From that many draws under each treatment, without censoring."""
    random = np.random.default_rng(0)
    w = _covariates(units, random)
    arms = [_first_event(w, a, random) for a in (0, 1)]
    truth: dict[str, float] = {}
    for horizon in TIMES:
        untreated, treated = (np.mean((time <= horizon) & (cause == 1)) for time, cause in arms)
        free_untreated, free = (np.mean(np.minimum(time, horizon)) for time, _ in arms)
        values = {"treated": treated, "effect": treated - untreated}
        values |= {"free": free, "free_untreated": free_untreated, "gained": free - free_untreated}
        truth |= {f"{name}/time={horizon}": float(value) for name, value in values.items()}
    return truth


_STUDY = {
    "columns": {"baseline": ["W1", "W2", "W3"], "treatment": "A"},
    "follow_up": {"time": "time", "status": "status", "event": 1, "censored": 0, "times": list(TIMES)},
    "estimands": {
        "treated": {"kind": "mean", "policy": {"set": 1}},
        "effect": {"kind": "ate"},
        "free": {"kind": "restricted_mean", "policy": {"set": 1}},
        "free_untreated": {"kind": "restricted_mean", "policy": {"set": 0}},
        "gained": {"kind": "difference", "of": ["free", "free_untreated"]},
    },
    "estimators": ["tmle", "one_step"],
}
FOLLOW_UP = Design(draw, {"default": _STUDY}, partial(true_values, 4_000_000), (1000,), 1000)
