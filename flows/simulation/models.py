"""Designs for working models, random policies, dose-response curves and learned rules."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit

from flows.simulation.design import Design

_DRAWS = 2_000_000
_COLUMNS = {"baseline": ["W1", "W2", "W3"], "treatment": "A", "outcome": "Y"}
_ODDS, _DOSES, _HALF_WIDTH = (0.5, 3), (-1, 0, 1), 0.3


def _design(draw: Any, estimands: dict[str, Any], truth: Any) -> Design:
    return Design(draw, {"default": {"columns": _COLUMNS, "estimands": estimands}}, truth, (1000,), 1000)


def _covariates(n: int, random: Generator) -> pd.DataFrame:
    return pd.DataFrame(
        {"W1": random.normal(size=n), "W2": random.uniform(-1, 1, n), "W3": random.binomial(1, 0.5, n)}
    )


def _level(w: pd.DataFrame) -> Any:
    return np.sin(1.5 * w.W1) + w.W2 * w.W3 + 0.5 * w.W1


def _propensity(w: pd.DataFrame) -> Any:
    return expit(-0.2 + 0.8 * np.tanh(w.W1) + 0.6 * w.W2 * w.W3)


def _effect(w: pd.DataFrame) -> Any:
    """Treatment helps just those with W3 = 1."""
    return 2.4 * w.W3 - 1.2 + 0.4 * np.tanh(w.W1)


def _draw_policies(n: int, random: Generator) -> pd.DataFrame:
    d = _covariates(n, random)
    d["A"] = random.binomial(1, _propensity(d))
    return d.assign(Y=_level(d) + d.A * _effect(d) + random.normal(size=n))


def _policy_truth() -> dict[str, float]:
    """The level has mean zero. The rule is so easy to learn that its value is the best rule's."""
    w = _covariates(_DRAWS, np.random.default_rng(0))
    g, effect = _propensity(w), _effect(w)
    truth = {"ate": 0.0, "chance": 0.3, "ato": np.average(effect, weights=g * (1 - g))}
    truth |= {f"odds/odds={delta}": np.mean(effect * delta * g / (delta * g + 1 - g)) for delta in _ODDS}
    slopes = {"intercept": -1.2, "W1": np.mean(0.4 * np.tanh(w.W1) * w.W1), "W3": 2.4}
    truth |= {f"modifiers/term={term}": value for term, value in slopes.items()}
    rule = {"value": 0.6, "against all": 0.6, "against none": 0.6, "share treated": 0.5}
    return truth | {f"rule/term={term}": value for term, value in rule.items()}


POLICIES = _design(
    _draw_policies,
    {
        "ate": {"kind": "ate"},
        "chance": {"kind": "mean", "policy": {"chance": "0.2 + 0.5 * W3"}},
        "odds": {"kind": "odds_curve", "odds": list(_ODDS)},
        "ato": {"kind": "ato"},
        "modifiers": {"kind": "projection", "of": "ate", "onto": ["W1", "W3"]},
        "rule": {"kind": "learned_rule"},
    },
    _policy_truth,
)


def _risk(w: pd.DataFrame, a: Any) -> Any:
    return expit(0.6 * _level(w) - 0.5 * np.sqrt(a))


def _draw_arms(n: int, random: Generator) -> pd.DataFrame:
    d = _covariates(n, random)
    d["A"] = random.binomial(2, expit(0.6 * np.tanh(d.W1) + 0.4 * d.W2 * d.W3))
    return d.assign(Y=random.binomial(1, _risk(d, d.A)))


def _arms_truth() -> dict[str, float]:
    w = _covariates(_DRAWS, np.random.default_rng(0))
    risks, x, beta = (
        np.array([_risk(w, a).mean() for a in range(3)]),
        np.vander(range(3), 2, True),
        np.zeros(2),
    )
    for _ in range(200):
        beta += 4 * np.linalg.lstsq(x, risks - expit(x @ beta))[0]
    truth = {"model/term=intercept": beta[0], "model/term=tablets": beta[1]}
    truth |= {name: risks[a] for a in range(3) for name in (f"at_{a}", f"arms/term=mean/arm={a}")}
    return truth | {f"arms/term=difference/arm={a}": risks[a] - risks[0] for a in (1, 2)}


_MEANS = {f"at_{a}": {"kind": "mean", "policy": {"set": a}} for a in range(3)}
_MODEL = {"kind": "msm", "of": list(_MEANS), "onto": {"tablets": [0, 1, 2]}, "link": "logit"}
ARMS = _design(_draw_arms, _MEANS | {"arms": {"kind": "arms"}, "model": _MODEL}, _arms_truth)


def draw_doses(n: int, random: Generator) -> pd.DataFrame:
    """The dose's centre and spread follow the covariates, and it is skewed only where W3 is 1."""
    d = _covariates(n, random)
    noise = np.where(d.W3 == 1, (random.gamma(9, size=n) - 9) / 2.5, random.normal(size=n))
    d["A"] = 0.6 * np.tanh(d.W1) + 0.4 * d.W2 * d.W3 + noise
    return d.assign(Y=_level(d) + np.tanh(d.A) + 0.3 * d.A * (1 + d.W2) + random.normal(size=n))


def _dose_truth() -> dict[str, float]:
    window = np.linspace(-_HALF_WIDTH, _HALF_WIDTH, 2001)
    return {f"curve/dose={dose}": np.tanh(dose + window).mean() + 0.3 * dose for dose in _DOSES}


DOSE_RESPONSE = _design(
    draw_doses,
    {"curve": {"kind": "dose_response", "doses": list(_DOSES), "half_width": _HALF_WIDTH}},
    _dose_truth,
)
