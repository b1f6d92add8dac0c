"""Small studies and data sets that many tests start from."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from riesz_pipeline import Refusal, estimate

GLM = {"outcome": "glm", "representer": "glm"}


def point_data(n=400, seed=0):
    """The true effect is 1."""
    random = np.random.default_rng(seed)
    x, v = random.normal(size=n).round(4), random.binomial(1, 0.5, n)
    a = random.binomial(1, expit(0.5 * x - 0.3 * v))
    return pd.DataFrame({"X": x, "V": v, "A": a, "Y": random.normal(a + x + v).round(4)})


def point_study(columns=None, **keys):
    roles = {"baseline": ["X", "V"], "treatment": "A", "outcome": "Y"} | (columns or {})
    return {"columns": roles, "estimands": {"ate": {"kind": "ate"}}, "learners": GLM} | keys


def mean_of(policy):
    return {"mean": {"kind": "mean", "policy": policy}}


def contrast_of_arms(kind):
    arms = {f"at_{a}": {"kind": "mean", "policy": {"set": a}} for a in (1, 0)}
    return {kind: {"kind": kind, "of": list(arms)}} | arms


def row(results, **where):
    (found,) = [r for r in results.estimates if all(r.get(key) == value for key, value in where.items())]
    return found


def numbers(results):
    return [(r["estimate"], r["std_error"]) for r in results.estimates]


def codes(results):
    return {warning["code"] for warning in results.warnings}


def refusal(study, data=None):
    with pytest.raises(Refusal) as caught:
        estimate(study, data)
    return str(caught.value)


def assert_near_truth(found, truth, largest_error=np.inf):
    """Within 3.5 standard errors, and the standard error is small enough for that to mean something."""
    assert found["std_error"] < largest_error
    assert abs(found["estimate"] - truth) < 3.5 * found["std_error"]


def long_form(wide, repeated, periods=2):
    """One row a person and period, with ids `id` and periods `t`. A period with no value has no row."""
    parts = []
    for t in range(1, periods + 1):
        own = {name: wide.get(f"{name}{t}", np.nan) for name in repeated}
        constant = [name for name in wide if name.rstrip("0123456789") not in repeated]
        parts.append(wide[constant].assign(id=np.arange(len(wide)), t=t, **own))
    return pd.concat(parts).dropna(subset=repeated, how="all").reset_index(drop=True)
