"""What a simulation of NHEFS adds to its bare fits: python -m benchmarks.simulate"""

import tempfile
import time
from importlib.resources import files

import pandas as pd

from benchmarks.timing import cpu_seconds
from riesz_pipeline import simulate

REPLICATIONS, MOST = 200, 1.2
BASELINE = ["sex", "race", "age", "education", "smokeintensity", "smokeyrs", "exercise", "active", "wt71"]
STUDY = {
    "columns": {
        "baseline": BASELINE,
        "categorical": ["education", "exercise", "active"],
        "treatment": "qsmk",
        "outcome": "wt82_71",
    },
    "estimands": {"effect": {"kind": "ate"}},
    "learners": {"outcome": "glm", "representer": "glm"},
}


def simulation_seconds(data, replications: int) -> float:
    """The CPU time of a whole simulation, with its checkpoints, tables and report."""
    plan = {"outcome": {"kind": "continuous", "sd": 8}, "explained": 0.2, "effects": [3]}
    with tempfile.TemporaryDirectory() as out:
        start = time.process_time()
        simulate(STUDY | {"simulation": plan | {"replications": replications}}, data, out=out, threads=1)
        return time.process_time() - start


def main() -> None:
    data = pd.read_csv(files("riesz_pipeline") / "examples/nhefs/nhefs.csv.gz")
    # The first calls import what each needs. Bare fits come before and after, in case the load changes.
    cpu_seconds(STUDY, data), simulation_seconds(data, 2)
    bare = sum(cpu_seconds(STUDY, data) for _ in range(REPLICATIONS // 2))
    simulated = simulation_seconds(data, REPLICATIONS)
    bare += sum(cpu_seconds(STUDY, data) for _ in range(REPLICATIONS // 2))
    print(f"{REPLICATIONS} bare fits {bare:.1f} CPU s, {REPLICATIONS} replications {simulated:.1f} CPU s")
    print(f"  {simulated / bare:.2f}x, against a limit of {MOST}")
    raise SystemExit(simulated > MOST * bare)


if __name__ == "__main__":
    main()
