"""What a curve of twenty points, or a projection on ten columns, costs beside one ATE.

python -m benchmarks.models
"""

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.timing import cpu_seconds

COLUMNS = [f"W{j}" for j in range(10)]
ATE = {"ate": {"kind": "ate"}}
JOBS = {
    "One ATE": ("A", ATE),
    "odds_curve, 20 points": ("A", {"c": {"kind": "odds_curve", "odds": np.geomspace(0.2, 5, 20).tolist()}}),
    "dose_response, 20 points": (
        "dose",
        {"c": {"kind": "dose_response", "doses": np.linspace(-2, 2, 20).tolist()}},
    ),
    "projection, 10 columns": ("A", ATE | {"p": {"kind": "projection", "of": "ate", "onto": COLUMNS}}),
}


def draw(n: int, random: np.random.Generator) -> pd.DataFrame:
    d = pd.DataFrame(random.normal(size=(n, 10)), columns=COLUMNS)
    confounding = 0.6 * np.tanh(d.W0) + 0.4 * d.W1 * (d.W2 > 0)
    d["A"], d["dose"] = random.binomial(1, expit(confounding)), random.normal(confounding)
    for treatment in ("A", "dose"):
        d[f"Y after {treatment}"] = random.normal(
            np.sin(d.W0) + d.W1 * d.W2 + np.tanh(d[treatment]) * (1 + 0.3 * d.W3)
        )
    return d


if __name__ == "__main__":
    data, seconds = draw(6000, np.random.default_rng(1)), {}
    for title, (treatment, estimands) in JOBS.items():
        columns = {"baseline": COLUMNS, "treatment": treatment, "outcome": f"Y after {treatment}"}
        seconds[title] = min(
            cpu_seconds({"columns": columns, "estimands": estimands}, data) for _ in range(3)
        )
        print(
            f"{title}: {seconds[title]:.2f} CPU seconds, {seconds[title] / seconds['One ATE']:.2f} ATEs",
            flush=True,
        )
