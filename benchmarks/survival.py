"""Follow-up times against our own ATE, and against cleverly: python -m benchmarks.survival"""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.peers import show, timed


def draw(n: int, times: int, covariates: int) -> pd.DataFrame:
    """Whole-number times from 1 to `times`. About a third have the event, and as many are censored early."""
    random = np.random.default_rng(0)
    w = random.normal(size=(n, covariates))
    risk = w[:, :5].sum(axis=1) / 4
    a = random.binomial(1, expit(0.6 * risk))
    event = random.exponential(size=n) * np.exp(0.4 + 0.4 * a - risk)
    leaves = np.minimum(random.exponential(size=n) * np.exp(0.6 - 0.3 * w[:, 0]), 1)
    time = np.ceil(times * np.minimum(event, leaves))
    columns = {f"W{j}": w[:, j] for j in range(covariates)}
    return pd.DataFrame(columns | {"A": a, "time": time, "Y": (event < leaves) * 1})


def against_ate(data: pd.DataFrame, setting: dict[str, Any], repeats: int) -> dict[str, Any]:
    """Times the risk difference at five horizons, and the ATE of whether the event was seen."""
    ate = timed("ours", "survival", data, setting | {"ate": True}, repeats)
    curve = timed("ours", "survival", data, setting, repeats)
    show("ATE", ate, ate)
    show("risk differences", curve, ate)
    return curve


def main() -> None:
    print("100,000 people, daily times over five years, 20 covariates, glm")
    against_ate(draw(100_000, 1825, 20), {}, 3)
    print("2,000 people, 120 times, 5 covariates, default learners")
    against_ate(draw(2000, 120, 5), {"default": True}, 3)
    print("20,000 people, 20 covariates, glm")
    few, many = (timed("ours", "survival", draw(20_000, times, 20), {}, 3) for times in (12, 120))
    show("12 times", few, few)
    show("120 times", many, few)
    print("5,000 people, 60 times, 20 covariates, logistic nuisances")
    data = draw(5000, 60, 20)
    ours = timed("ours", "survival", data, {}, 3)
    show("ours", ours, ours)
    for model in ("hazard", "iterated_mean"):
        setting = {"solver": "newton-cholesky", "jobs": 1, "model": model}
        show("cleverly", timed("cleverly", "survival", data, setting, 1), ours, model)


if __name__ == "__main__":
    main()
