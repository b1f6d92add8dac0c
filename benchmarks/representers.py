"""The error of learned representers against the true ones, for `ratio` and `direct`.

python -m benchmarks.representers
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from flows.simulation import designs
from riesz_pipeline import estimate

_LS, _WS = ["L1", "L2", "L3", "L4", "L5"], ["W1", "W2", "W3", "W4"]
# Each design's data, covariates, policy and true representer.
CASES: dict[
    str, tuple[Callable[..., pd.DataFrame], list[str], dict[str, Any], Callable[[pd.DataFrame], Any]]
] = {
    "The paper's design": (
        designs.draw_paper,
        _LS,
        {"set": 1},
        lambda d: d.A / designs.paper_nuisances(d)[0],
    ),
    "Poor overlap": (designs.POOR_OVERLAP.draw, _WS, {"set": 1}, lambda d: d.A / designs.poor_propensity(d)),
    "Dose shifted by 0.5": (
        designs.draw_doses,
        _WS,
        {"shift": 0.5},
        lambda d: np.exp(0.5 * (d.A - designs.dose_centre(d)) - 0.125),
    ),
}


def learned(data: pd.DataFrame, baseline: list[str], policy: dict[str, Any], way: str) -> Any:
    """With a regression of zero and an outcome of ±1, the influence values are ± the held-out representer."""
    signs = np.resize([1.0, -1.0], len(data))
    study = {
        "columns": {"baseline": baseline, "treatment": "A", "outcome": "signs"},
        "estimands": {"mean": {"kind": "mean", "policy": policy}},
        "estimators": ["one_step"],
        "learners": {
            "outcome": {"name": "sklearn.dummy.DummyRegressor", "strategy": "constant", "constant": 0}
        },
        "representers": way,
        # The default would widen the influence values under poor overlap.
        "max_weight": 1e6,
    }
    results = estimate(study, data.assign(signs=signs))
    return (results.influence.iloc[:, 0].to_numpy() + results.estimates[0]["estimate"]) * signs


def main() -> None:
    print("| Design | Rows | True weights' SD | `ratio` | `direct` |\n|:--|--:|--:|--:|--:|")
    for name, (draw, baseline, policy, truth) in CASES.items():
        for rows in (1000, 10_000):
            errors = []
            for seed in range(5):
                data = draw(rows, np.random.default_rng(seed))
                true = truth(data).to_numpy()
                ratio, direct = (learned(data, baseline, policy, way) - true for way in ("ratio", "direct"))
                errors.append([true.std(), np.sqrt(np.mean(ratio**2)), np.sqrt(np.mean(direct**2))])
            medians = " | ".join(f"{value:.2f}" for value in np.median(errors, axis=0))
            print(f"| {name} | {rows:,} | {medians} |", flush=True)


if __name__ == "__main__":
    main()
