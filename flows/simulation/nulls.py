"""Designs in which the treatment does nothing, so that each miss is a false finding."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from flows.simulation.design import Design

_COVARIATES = [f"W{j}" for j in range(1, 7)]
_TRIAL = {
    "columns": {"baseline": _COVARIATES, "treatment": "A", "outcome": "Y"},
    "estimands": {"ate": {"kind": "ate"}},
    "row_table": False,
}
_GLM = {"learners": {"outcome": "glm", "representer": "glm"}}
_TRIALS: dict[str, dict[str, Any]] = {
    "default": _TRIAL | {"randomisation": {}},
    "undeclared": _TRIAL,
    "glm": _TRIAL | _GLM | {"randomisation": {}},
    "one fold": _TRIAL | {"randomisation": {}, "folds": 1},
    # With equal arms and a continuous outcome, this estimate is exactly ANCOVA's.
    "ancova": _TRIAL | _GLM | {"propensity": 0.5, "folds": 1, "targeting": {"link": "identity"}},
    "unadjusted": _TRIAL | {"estimators": "unadjusted"},
}


def draw_small_trial(n: int, random: Generator) -> pd.DataFrame:
    """Equal arms and six covariates, of which three explain two fifths of the outcome's variance."""
    d = pd.DataFrame(random.normal(size=(n, 6)), columns=_COVARIATES).assign(A=random.permutation(n) % 2)
    return d.assign(Y=0.7 * d.W1 + 0.4 * d.W2 + 0.2 * d.W3 + random.normal(size=n))


def _draw_small_binary_trial(n: int, random: Generator) -> pd.DataFrame:
    d = draw_small_trial(n, random)
    return d.assign(Y=(d.Y > 0.3).astype(int))


SMALL_TRIAL = Design(draw_small_trial, _TRIALS, lambda: {"ate": 0.0}, sizes=(60,), replications=1000)
SMALL_BINARY_TRIAL = Design(
    _draw_small_binary_trial, _TRIALS, lambda: {"ate": 0.0}, sizes=(60,), replications=1000
)


def draw_idle_treatment(n: int, random: Generator) -> pd.DataFrame:
    """A confounded treatment that helps nobody, so every rule has the same value."""
    d = pd.DataFrame(random.normal(size=(n, 3)), columns=_COVARIATES[:3])
    d["A"] = random.binomial(1, 1 / (1 + np.exp(-0.4 * d.W1)))
    return d.assign(Y=d.W1 + 0.5 * d.W2 + random.normal(size=n))


_RULE = {
    "columns": {"baseline": _COVARIATES[:3], "treatment": "A", "outcome": "Y"},
    "estimands": {"rule": {"kind": "learned_rule"}, "third": {"kind": "learned_rule", "share": 1 / 3}},
    "row_table": False,
}
IDLE_RULE = Design(
    draw_idle_treatment,
    {"default": _RULE, "glm": _RULE | _GLM},
    lambda: {f"{name}/term=against {whom}": 0.0 for name in ("rule", "third") for whom in ("all", "none")},
    sizes=(500,),
    replications=1000,
)
