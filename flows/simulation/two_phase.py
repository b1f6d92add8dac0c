"""A hard two-phase design: a continuous outcome, strong nonlinear confounding and a small phase two."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit

from flows.simulation.design import Design


def propensity(w: pd.DataFrame) -> Any:
    """The chance of treatment. It shares a wave, a product and the assay X with the outcome."""
    return expit(-0.2 + 0.8 * np.cos(2 * w.V1) + 0.6 * w.V2 * (2 * w.V3 - 1) + 0.5 * w.X)


def mean(w: pd.DataFrame, a: Any) -> Any:
    """The outcome's mean under a treatment. V2 has mean zero, so the average effect is 0.5."""
    return np.cos(2 * w.V1) + 0.8 * w.V2 * (2 * w.V3 - 1) + 0.6 * w.X + a * (0.5 + 0.3 * w.V2)


def draw_cohort(n: int, random: Generator) -> pd.DataFrame:
    """Everyone's columns. Phase two takes 40% of those with a high outcome, and 10% of the others."""
    d = pd.DataFrame(
        {"V1": random.normal(size=n), "V2": random.uniform(-1.5, 1.5, n), "V3": random.binomial(1, 0.5, n)}
    )
    d["X"] = 0.4 * d.V1 + 0.9 * random.normal(size=n)
    d["A"] = random.binomial(1, propensity(d))
    d["Y"] = mean(d, d.A) + random.normal(size=n)
    d["high"] = (d.Y > 2).astype(int)
    d["R"] = random.binomial(1, 0.1 + 0.3 * d.high)
    return d


def draw(n: int, random: Generator) -> pd.DataFrame:
    """The cohort, with the confounder X measured in phase two alone."""
    d = draw_cohort(n, random)
    return d.assign(X=d.X.where(d.R == 1))


def _study(**learners: str) -> dict[str, Any]:
    return {
        "columns": {"baseline": ["V1", "V2", "V3", "X"], "treatment": "A", "outcome": "Y"},
        "two_phase": {"indicator": "R", "given": ["V1", "V2", "V3", "A", "Y", "high"]} | learners,
        "estimands": {"ate": {"kind": "ate"}},
        "estimators": ["tmle", "one_step"],
    }


TWO_PHASE_HARD = Design(draw, {"default": _study(), "glm": _study(regression="glm")}, lambda: {"ate": 0.5})
