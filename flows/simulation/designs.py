"""Our designs. Each truth comes from the structural equations alone, by Monte Carlo or in closed form."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit, ndtri

from flows.simulation import bounds, models, nulls, small, survival, two_phase
from flows.simulation.design import Design

_DRAWS = 4_000_000
_BASELINE = ["W1", "W2", "W3", "W4"]
_POINT = {"baseline": _BASELINE, "treatment": "A", "outcome": "Y"}
_BOTH = ["tmle", "one_step"]


def _population() -> tuple[int, Generator]:
    return _DRAWS, np.random.default_rng(2026)


def _covariates(n: int, random: Generator) -> pd.DataFrame:
    columns = (
        random.normal(size=n),
        random.uniform(-1, 1, n),
        random.binomial(1, 0.5, n),
        random.normal(size=n),
    )
    return pd.DataFrame(dict(zip(_BASELINE, columns, strict=True)))


def _propensity(w: pd.DataFrame) -> Any:
    return expit(-0.3 + 0.7 * np.tanh(w.W1) + 0.7 * w.W2 * w.W3 + 0.4 * (np.abs(w.W4) - 0.8))


def _mean(w: pd.DataFrame, a: Any) -> Any:
    return (
        np.sin(1.5 * w.W1) + w.W2 * w.W3 + 0.5 * np.abs(w.W4) + 0.5 * w.W1 + a * (1 + 0.5 * w.W2 + 0.3 * w.W1)
    )


def _study(estimands: dict[str, Any], columns: dict[str, Any] = _POINT, **keys: Any) -> dict[str, Any]:
    return {"columns": columns, "estimands": estimands, "estimators": _BOTH} | keys


def _with_and_without_widening(study: dict[str, Any]) -> dict[str, dict[str, Any]]:
    return {"default": study, "max_weight null": study | {"max_weight": None}}


# The paper's design


def paper_nuisances(d: pd.DataFrame) -> tuple[Any, Callable[[Any], Any]]:
    """The true propensity, and the true risk as a function of the treatment."""
    propensity = expit(-0.4 + 0.6 * d.L2 - 0.5 * d.L3 + 0.5 * d.L4 * d.L5 - 0.4 * d.L1 * d.L2)
    return propensity, lambda a: expit(
        -0.8 + 0.9 * a + 0.6 * d.L2 + 0.8 * d.L4 * d.L5 + 0.7 * a * d.L1 - 0.6 * a * d.L2
    )


def draw_paper(n: int, random: Generator) -> pd.DataFrame:
    """Five covariates, a binary treatment and a binary outcome."""
    d = pd.DataFrame({name: random.normal(size=n) for name in ("L1", "L2", "L3")})
    d["L4"], d["L5"] = random.binomial(1, 0.5, n), random.uniform(-1, 1, n)
    propensity, risk = paper_nuisances(d)
    d["A"] = random.binomial(1, propensity)
    d["Y"] = random.binomial(1, risk(d.A))
    return d


def _paper_truth() -> dict[str, float]:
    """The risk difference, and the variance of its efficient influence function."""
    g, risk = paper_nuisances(draw_paper(*_population()))
    treated, control = risk(1), risk(0)
    residual_variance = treated * (1 - treated) / g + control * (1 - control) / (1 - g)
    bound = residual_variance.mean() + (treated - control).var()
    return {"ate": (treated - control).mean(), "efficiency bound": bound}


def _paper_library(*features: str) -> list[Any]:
    return ["mean", *({"name": name, "features": list(features)} for name in ("glm", "mars", "glmnet"))]


def _paper_study(outcome: Any, representer: Any) -> dict[str, Any]:
    columns = {"baseline": ["L1", "L2", "L3", "L4", "L5"], "treatment": "A", "outcome": "Y"}
    learners = {"outcome": outcome, "representer": representer}
    # The paper's study does not cross-fit.
    return _study({"ate": {"kind": "ate"}}, columns, learners=learners, estimators=["tmle"], folds=1)


_Q, _G = _paper_library("L4 * L5", "A * L1", "A * L2"), _paper_library("L4 * L5", "L1 * L2")
PAPER = Design(
    draw_paper,
    {
        "both flexible": _paper_study(_Q, _G),
        "outcome constant": _paper_study("mean", _G),
        "propensity constant": _paper_study(_Q, "mean"),
    },
    _paper_truth,
    sizes=(100, 500, 2000, 6000),
    replications=2000,
)

# Point treatments


def poor_propensity(w: pd.DataFrame) -> Any:
    """A chance of treatment that comes close to 0 and 1."""
    return expit(2.0 * w.W1 + 0.8 * w.W2 * w.W3 + 0.6 * (np.abs(w.W4) - 0.8))


def _point(propensity: Callable[[pd.DataFrame], Any]) -> Callable[[int, Generator], pd.DataFrame]:
    def draw(n: int, random: Generator) -> pd.DataFrame:
        d = _covariates(n, random)
        d["A"] = random.binomial(1, propensity(d))
        d["Y"] = _mean(d, d.A) + random.normal(size=n)
        return d

    return draw


def _att_truth() -> dict[str, float]:
    w = _covariates(*_population())
    return {"att": np.average(_mean(w, 1) - _mean(w, 0), weights=_propensity(w))}


POOR_OVERLAP = Design(
    _point(poor_propensity),
    _with_and_without_widening(_study({"ate": {"kind": "ate"}})),
    lambda: {"ate": 1.0},
)
ATT = Design(_point(_propensity), {"default": _study({"att": {"kind": "att"}})}, _att_truth)


def _draw_survey(n: int, random: Generator) -> pd.DataFrame:
    """Sites of about twenty share a level and a treatment effect. Units with a high W2 are oversampled."""
    d = _covariates(2 * n, random).assign(site=np.arange(2 * n) // 40)
    level, effect = random.normal(scale=[[0.6], [0.4]], size=(2, d.site.max() + 1))[:, d.site]
    d["A"] = random.binomial(1, _propensity(d))
    d["Y"] = _mean(d, d.A) + level + d.A * effect + random.normal(size=2 * n)
    d["weight"] = 1 / (0.5 + 0.35 * d.W2)
    return d[random.random(2 * n) < 1 / d.weight]


SURVEY = Design(
    _draw_survey,
    {"default": _study({"ate": {"kind": "ate"}}, _POINT | {"weights": "weight", "cluster": "site"})},
    lambda: {"ate": 1.0},
)

# Three periods


def _periods(
    n: int, random: Generator, *, events: bool, forced: bool = False, steep: float = 0
) -> pd.DataFrame:
    """With `events`, treatment is given once. `forced` treats and follows everyone.

    `steep` ties treatment to the latest level more closely, and so worsens the overlap.
    """
    d = pd.DataFrame({"W": random.normal(size=n)})
    level, a, there, event = np.zeros(n), np.zeros(n), np.ones(n, bool), np.zeros(n, bool)
    for t in (1, 2, 3):
        level = 0.5 * level + 0.5 * np.sin(d.W) - 0.4 * a + random.normal(size=n)
        if t == 1 or not events:
            chance = expit(0.2 + 0.8 * np.tanh(level) + steep * level + 0.8 * a - 0.3 * np.abs(d.W))
            a = np.maximum(random.binomial(1, chance), forced)
            d[f"A{t}"] = np.where(there, a, np.nan)
        stays = forced | (random.random(n) < expit(2.6 - 0.5 * np.abs(level) + 0.3 * a))
        d[f"L{t}"], d[f"C{t}"] = np.where(there, level, np.nan), np.where(there, stays, np.nan)
        there &= stays
        hazard = expit(-1.8 * events + 0.6 * level + 0.4 * np.abs(level) * (d.W > 0) - 0.5 * a)
        if events or t == 3:
            event |= there & (random.random(n) < hazard)
            d[f"Y{t}"] = np.where(there | event, event, np.nan)
            there &= ~event
    return d


_LONG = {"baseline": ["W"], "time_varying": [["L1"], ["L2"], ["L3"]], "observed": ["C1", "C2", "C3"]}
_TREATED = {"treated": {"kind": "mean", "policy": {"set": 1}}}
REGIME = Design(
    lambda n, random: _periods(n, random, events=False),
    {
        "default": _study(
            _TREATED,
            _LONG | {"treatment": ["A1", "A2", "A3"], "outcome": "Y3"},
            estimators=[*_BOTH, "sdr_tmle", "sdr_one_step"],
        )
    },
    lambda: {"treated": _periods(*_population(), events=False, forced=True).Y3.mean()},
)
POOR_REGIME = Design(
    lambda n, random: _periods(n, random, events=False, steep=0.8),
    _with_and_without_widening(REGIME.studies["default"] | {"estimators": ["tmle"]}),
    REGIME.truth,
)


def _risk_truth() -> dict[str, float]:
    d = _periods(*_population(), events=True, forced=True)
    return {f"treated/period={t}": d[f"Y{t}"].mean() for t in (1, 2, 3)}


RISK_CURVE = Design(
    lambda n, random: _periods(n, random, events=True),
    {"default": _study(_TREATED, _LONG | {"treatment": "A1", "outcome": ["Y1", "Y2", "Y3"]})},
    _risk_truth,
)

# A continuous dose


def dose_centre(w: pd.DataFrame) -> Any:
    """The mean of the dose, which is normal with variance 1."""
    return 0.6 * np.tanh(w.W1) + 0.5 * w.W2 * w.W3


def _dose_response(w: pd.DataFrame, dose: Any) -> Any:
    return _mean(w, 0) + np.tanh(dose) + 0.3 * dose * (1 + w.W2)


def draw_doses(n: int, random: Generator) -> pd.DataFrame:
    """Four covariates, a continuous dose and a continuous outcome."""
    d = _covariates(n, random)
    d["A"] = dose_centre(d) + random.normal(size=n)
    d["Y"] = _dose_response(d, d.A) + random.normal(size=n)
    return d


def _shift_truth() -> dict[str, float]:
    d = draw_doses(*_population())
    return {"up": _dose_response(d, d.A + 0.5).mean()}


_UP = {"up": {"kind": "mean", "policy": {"shift": 0.5}}}
SHIFT = Design(draw_doses, {way: _study(_UP, representers=way) for way in ("ratio", "direct")}, _shift_truth)

# Mediation


def _mediator(w: pd.DataFrame, a: Any, random: Generator) -> Any:
    return 0.6 * a + 0.5 * np.tanh(w.W1) + 0.3 * a * w.W2 + random.normal(size=len(w))


def _mediated(w: pd.DataFrame, a: Any, m: Any) -> Any:
    return _mean(w, 0.5 * a) + np.tanh(m) + 0.3 * m * (1 + a)


def _draw_mediation(n: int, random: Generator) -> pd.DataFrame:
    d = _covariates(n, random)
    d["A"] = random.binomial(1, _propensity(d))
    d["M"] = _mediator(d, d.A, random)
    d["Y"] = _mediated(d, d.A, d.M) + random.normal(size=n)
    return d


def _mediation_truth() -> dict[str, float]:
    n, random = _population()
    w = _covariates(n, random)
    treated, crossed, control = (
        _mediated(w, a, _mediator(w, b, random)).mean() for a, b in ((1, 1), (1, 0), (0, 0))
    )
    terms = {"direct": crossed - control, "indirect": treated - crossed, "total": treated - control}
    return {f"effects/term={term}": value for term, value in terms.items()}


MEDIATION = Design(
    _draw_mediation,
    {"default": _study({"effects": {"kind": "mediation"}}, _POINT | {"mediators": ["M"]})},
    _mediation_truth,
)

# Quantiles


def _skewed(w: pd.DataFrame, a: Any, normal: Any) -> Any:
    """Increasing in `normal`, so a normal quantile gives the conditional quantile."""
    return _mean(w, a) + np.exp(0.3 * w.W1 + 0.2 * a + 0.6 * normal)


def _draw_skewed(n: int, random: Generator) -> pd.DataFrame:
    d = _covariates(n, random)
    d["A"] = random.binomial(1, _propensity(d))
    d["Y"] = _skewed(d, d.A, random.normal(size=n))
    return d


def _quantile_truth() -> dict[str, float]:
    n, random = _population()
    w = _covariates(n, random)
    marginal, average = (
        np.quantile(_skewed(w, 1, random.normal(size=n)), 0.75),
        _skewed(w, 1, ndtri(0.75)).mean(),
    )
    return {"quantile/level=0.75": marginal, "average_quantile/level=0.75": average}


_QUANTILES = {
    kind: {"kind": kind, "policy": {"set": 1}, "levels": [0.75]} for kind in ("quantile", "average_quantile")
}
QUANTILES = Design(_draw_skewed, {"default": _study(_QUANTILES)}, _quantile_truth)

# Two-phase sampling


def _rare_risk(w: pd.DataFrame, a: Any) -> Any:
    return expit(-3.3 + 0.7 * np.tanh(w.W1) + 0.6 * w.W2 * w.W3 + 0.4 * np.abs(w.W4) - 0.5 * a)


def _draw_rare(n: int, random: Generator) -> pd.DataFrame:
    d = _covariates(n, random)
    d["A"] = random.binomial(1, _propensity(d))
    return d.assign(Y=random.binomial(1, _rare_risk(d, d.A)))


def _draw_two_phase(n: int, random: Generator) -> pd.DataFrame:
    """All the cases and about a fifth of the others have the confounder W1 measured."""
    d = _draw_rare(n, random)
    d["R"] = np.maximum(d.Y, random.binomial(1, 0.15 + 0.1 * d.W3))
    return d.assign(W1=d.W1.where(d.R == 1))


def _rare_truth() -> dict[str, float]:
    w = _covariates(*_population())
    return {"ate": (_rare_risk(w, 1) - _rare_risk(w, 0)).mean()}


_PHASES = {"indicator": "R", "given": ["W2", "W3", "W4", "A", "Y"]}
TWO_PHASE = Design(
    _draw_two_phase, {"default": _study({"ate": {"kind": "ate"}}, two_phase=_PHASES)}, _rare_truth
)

# Too little data for a normal interval

FEW_EVENTS = Design(_draw_rare, {"default": _study({"ate": {"kind": "ate"}})}, _rare_truth, sizes=(250,))
FEW_CLUSTERS = replace(SURVEY, sizes=(200,))

UNEQUAL_CLUSTERS, NO_EVENTS = small.UNEQUAL_CLUSTERS, small.NO_EVENTS
WEAK_RATIO, BLOCKED_TRIAL, SCHOOLS = small.WEAK_RATIO, small.BLOCKED_TRIAL, small.SCHOOLS

FOLLOW_UP = survival.FOLLOW_UP
BOUNDS, REGIME_BOUNDS = bounds.ONE_PERIOD, bounds.TWO_PERIODS
POLICIES, ARMS, DOSE_RESPONSE = models.POLICIES, models.ARMS, models.DOSE_RESPONSE
TWO_PHASE_HARD = two_phase.TWO_PHASE_HARD
SMALL_TRIAL, SMALL_BINARY_TRIAL, IDLE_RULE = nulls.SMALL_TRIAL, nulls.SMALL_BINARY_TRIAL, nulls.IDLE_RULE

BEYOND_THE_PAPER = (
    "poor_overlap",
    "att",
    "survey",
    "regime",
    "poor_regime",
    "risk_curve",
    "follow_up",
    "shift",
    "mediation",
    "quantiles",
    "two_phase",
    "two_phase_hard",
    "few_events",
    "few_clusters",
    "unequal_clusters",
    "schools",
    "no_events",
    "weak_ratio",
    "blocked_trial",
    "small_trial",
    "small_binary_trial",
    "idle_rule",
    "policies",
    "arms",
    "dose_response",
    "bounds",
    "regime_bounds",
)
