"""Designs with too little data for a normal interval: few or unequal clusters, few events, a weak ratio."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit

from flows.simulation.design import Design

_COLUMNS = {"baseline": ["W1", "W2"], "treatment": "A", "outcome": "Y"}
_ARMS = {name: {"kind": "mean", "policy": {"set": a}} for name, a in (("treated", 1), ("control", 0))}
_RATIO = {"ratio": {"kind": "ratio", "of": ["treated", "control"]}}
_ATE = {"ate": {"kind": "ate"}}


def _study(estimands: dict[str, Any], columns: dict[str, Any] = _COLUMNS, **keys: Any) -> dict[str, Any]:
    return {
        "default": {"columns": columns, "estimands": estimands, "estimators": ["tmle", "one_step"]} | keys
    }


def _confounded(n: int, random: Generator) -> pd.DataFrame:
    d = pd.DataFrame({"W1": random.normal(size=n), "W2": random.binomial(1, 0.5, n)})
    return d.assign(A=random.binomial(1, expit(0.5 * d.W1 - 0.4 * d.W2 + 0.2)))


def _draw_unequal_clusters(n: int, random: Generator) -> pd.DataFrame:
    """Forty clinics whose sizes are log-normal. Half of them are randomised to the treatment."""
    shares = random.lognormal(sigma=1, size=40)
    clinic = np.repeat(np.arange(40), 2 + random.multinomial(n - 80, shares / shares.sum()))
    d = _confounded(n, random).assign(clinic=clinic, A=random.permutation(np.arange(40) % 2)[clinic])
    return d.assign(
        Y=d.A + np.sin(d.W1) + 0.5 * d.W2 + random.normal(0, 0.5, 40)[clinic] + random.normal(size=n)
    )


UNEQUAL_CLUSTERS = Design(
    _draw_unequal_clusters,
    _study(_ATE, _COLUMNS | {"cluster": "clinic"}, propensity=0.5),
    lambda: {"ate": 1.0},
    sizes=(600,),
    replications=1000,
)


def _school_risk(d: pd.DataFrame, a: Any, school: Any) -> Any:
    return expit(-0.6 + 0.5 * d.W1 + 0.4 * d.W2 + 0.6 * a + school)


def _draw_schools(n: int, random: Generator) -> pd.DataFrame:
    """Fourteen schools of unequal sizes and skewed effects, half of them randomised, and a binary outcome."""
    school = np.repeat(np.arange(14), 5 + random.multinomial(n - 70, random.dirichlet(np.full(14, 2.0))))
    d = _confounded(n, random).assign(school=school, A=random.permutation(np.arange(14) % 2)[school])
    return d.assign(Y=random.binomial(1, _school_risk(d, d.A, random.gamma(2, 0.35, 14)[school] - 0.7)))


def _schools_truth() -> dict[str, float]:
    random = np.random.default_rng(0)
    d, school = _confounded(4_000_000, random), random.gamma(2, 0.35, 4_000_000) - 0.7
    return {"ate": float((_school_risk(d, 1, school) - _school_risk(d, 0, school)).mean())}


SCHOOLS = Design(
    _draw_schools,
    _study(_ATE, _COLUMNS | {"cluster": "school"}, propensity=0.5),
    _schools_truth,
    sizes=(400,),
    replications=1000,
)


def _rare_risk(d: pd.DataFrame, a: Any) -> Any:
    return expit(-3 + 0.6 * d.W1 - 0.4 * d.W2 - 1.5 * a)


def _draw_no_events(n: int, random: Generator) -> pd.DataFrame:
    """The treated have one or two events, and often none."""
    d = _confounded(n, random)
    return d.assign(Y=random.binomial(1, _rare_risk(d, d.A)))


def _rare_truth() -> dict[str, float]:
    d = _confounded(4_000_000, np.random.default_rng(0))
    treated, control = (float(_rare_risk(d, a).mean()) for a in (1, 0))
    return {"treated": treated, "control": control, "ate": treated - control, "ratio": treated / control}


NO_EVENTS = Design(
    _draw_no_events, _study(_ARMS | _ATE | _RATIO), _rare_truth, sizes=(250,), replications=1000
)


def _draw_weak_ratio(n: int, random: Generator) -> pd.DataFrame:
    """The control arm's mean is about two and a half of its standard errors from zero."""
    d = _confounded(n, random)
    return d.assign(Y=0.25 + 0.5 * d.A + 0.5 * np.sin(d.W1) + random.normal(size=n))


WEAK_RATIO = Design(
    _draw_weak_ratio,
    _study(_ARMS | _RATIO),
    lambda: {"treated": 0.75, "control": 0.25, "ratio": 3.0},
    sizes=(300,),
    replications=1000,
)


def draw_blocked_trial(n: int, random: Generator) -> pd.DataFrame:
    """Blocks of four within each of eight sites, which differ widely and are not adjusted for."""
    d = _confounded(n, random).assign(site=random.integers(0, 8, n), A=0)
    for rows in d.groupby("site").indices.values():
        blocks = random.permuted(np.tile([0, 0, 1, 1], (len(rows) // 4 + 1, 1)), axis=1)
        d.loc[rows, "A"] = blocks.ravel()[: len(rows)]
    return d.assign(Y=d.A + 0.4 * d.site + d.W1 + random.normal(size=n))


BLOCKED_TRIAL = Design(
    draw_blocked_trial,
    _study(_ATE, propensity=0.5, randomisation={"strata": ["site"]}),
    lambda: {"ate": 1.0},
    sizes=(200,),
    replications=1000,
)
