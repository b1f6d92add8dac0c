"""Whole jobs, side by side with other packages, on Linux: python -m benchmarks.peers [JOB ...]

Each peer's settings are tried on a tenth of the rows, and the fastest is the one that is timed.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from flows.simulation.designs import draw_paper, paper_nuisances
from riesz_pipeline.threads import budget

HERE = Path(__file__).parent
SETTINGS = [
    {"solver": solver, "jobs": jobs} for solver in ("lbfgs", "newton-cholesky") for jobs in (1, budget())
]


def draw_periods(n: int, random: np.random.Generator) -> pd.DataFrame:
    data, level, a = {"W": random.normal(size=n)}, 0, 0
    for t in range(1, 6):
        data[f"L{t}"] = level = random.normal(0.5 * level - 0.3 * a + 0.3 * data["W"])
        data[f"A{t}"] = a = random.binomial(1, expit(0.3 + 0.4 * level + 0.5 * a))
    return pd.DataFrame(data).assign(Y=random.binomial(1, expit(-0.5 + 0.5 * level - 0.4 * a)))


def timed(
    product: str, job: str, data: pd.DataFrame, setting: dict[str, Any], repeats: int
) -> dict[str, Any]:
    python = sys.executable if product == "ours" else HERE.parent / ".venv-peers" / "bin" / "python"
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data.npz")
        np.savez(path, **{name: data[name].to_numpy() for name in data})
        command = [python, HERE / "contestant.py", product, job, path, json.dumps(setting), str(repeats)]
        return json.loads(subprocess.check_output(command, text=True).splitlines()[-1])


def show(product: str, found: dict[str, Any], ours: dict[str, Any], note: object = "") -> None:
    print(
        f"  {product}: {found['seconds']:.2f} s ({found['seconds'] / ours['seconds']:.1f}x ours), "
        f"{found['megabytes']:,.0f} MB, estimate {found['estimate']:.5f} ± {found['std_error']:.5f} {note}",
        flush=True,
    )


def with_glms(job: str, data: pd.DataFrame, peers: list[str]) -> None:
    print(f"{job}, {len(data):,} rows, GLM nuisances")
    ours = timed("ours", job, data, {}, 7)
    show("ours", ours, ours)
    show("ours on one thread", timed("ours", job, data, {"threads": 1}, 7), ours)
    for peer in peers:
        settings = [{}] if peer == "dml-rs" else SETTINGS
        best = min(
            settings, key=lambda setting: timed(peer, job, data[: len(data) // 10], setting, 1)["seconds"]
        )
        show(peer, timed(peer, job, data, best, 3), ours, best)


def with_defaults(data: pd.DataFrame) -> None:
    print(f"point, {len(data):,} rows, default learners")
    propensity, risk = paper_nuisances(data)
    ours = timed("ours", "default", data, {}, 3)
    theirs = timed("cleverly", "default", data, SETTINGS[1], 1)
    for product, found in (("ours", ours), ("cleverly", theirs)):
        errors = np.sqrt(np.mean((found["nuisances"] - np.array([risk(data.A), propensity])) ** 2, axis=1))
        show(product, found, ours, "held-out RMSE: outcome {:.4f}, propensity {:.4f}".format(*errors))


def alone(data: pd.DataFrame) -> None:
    print(f"point, {len(data):,} rows, default learners")
    ours = timed("ours", "large", data, {}, 1)
    show("ours", ours, ours)


def scaling(data: pd.DataFrame) -> None:
    small, large = timed("ours", "point", data[: len(data) // 10], {}, 5), timed("ours", "point", data, {}, 3)
    print(f"point, {len(data):,} rows, against a tenth of them")
    show("ours", large, small, f"peak memory {large['megabytes'] * 1e6 / (8 * data.size):.2f}x the data")


JOBS = {
    "point": lambda random: with_glms(
        "point", draw_paper(1_000_000, random), ["dml-rs", "cleverly", "DoubleML"]
    ),
    "periods": lambda random: with_glms("periods", draw_periods(100_000, random), ["cleverly"]),
    "default": lambda random: with_defaults(draw_paper(6000, random)),
    "large": lambda random: alone(draw_paper(200_000, random)),
    "scaling": lambda random: scaling(draw_paper(10_000_000, random)),
}

if __name__ == "__main__":
    for name in sys.argv[1:] or JOBS:
        JOBS[name](np.random.default_rng(0))
