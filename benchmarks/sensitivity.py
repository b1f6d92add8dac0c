"""What bounds on unmeasured confounding add to a run, and whether they are DoubleML's.

python -m benchmarks.sensitivity
"""

import json
import subprocess
import tempfile
from pathlib import Path
from unittest.mock import patch

import numpy as np

from benchmarks.timing import cpu_seconds
from flows.simulation import designs
from riesz_pipeline import estimate
from riesz_pipeline.graph.plan import Plan
from riesz_pipeline.results.bounds import RowBounds

SHARES = {"outcome": 0.1, "treatment": 0.2}
GLM = {"learners": {"outcome": "glm", "representer": "glm"}}
ATE = {"estimands": {"ate": {"kind": "ate"}}, "estimators": ["tmle"]}
POINT = {"columns": {"baseline": ["L1", "L2", "L3", "L4", "L5"], "treatment": "A", "outcome": "Y"}} | ATE
REGIME = designs.REGIME.studies["default"] | ATE
FOLLOW_UP = designs.FOLLOW_UP.studies["default"] | ATE
JOBS = {
    "ATE, 6,000 rows, default learners": (POINT, designs.PAPER, 6000),
    "ATE, 1,000,000 rows, glm": (POINT | GLM, designs.PAPER, 1_000_000),
    "Three periods, 2,000 rows, default learners": (REGIME, designs.REGIME, 2000),
    "Three periods, 100,000 rows, glm": (REGIME | GLM, designs.REGIME, 100_000),
    "Follow-up times, 2,000 rows, default learners": (FOLLOW_UP, designs.FOLLOW_UP, 2000),
}
PEER = """
import json, sys
import doubleml, pandas
from doubleml.utils import DMLDummyClassifier, DMLDummyRegressor
rows = pandas.read_csv(sys.argv[1])
data = doubleml.DoubleMLData(rows, "Y", "A", ["L1"])
model = doubleml.DoubleMLIRM(data, DMLDummyRegressor(), DMLDummyClassifier())
model.fit(external_predictions={"A": {name: rows[[name]].to_numpy() for name in ("ml_g0", "ml_g1", "ml_m")}})
found = model.sensitivity_analysis(cf_y=0.1, cf_d=0.2).sensitivity_params
print(json.dumps([found["theta"]["lower"][0], found["theta"]["upper"][0], found["rv"][0]]))
"""


def without_bounds(study, data) -> float:
    """No study can turn the robustness value off, so this does."""
    with patch.object(Plan, "_add_bounds"), patch.object(RowBounds, "_fields", return_value={}):
        return cpu_seconds(study, data)


def costs() -> None:
    print("CPU seconds without bounds; added by the robustness value; added by bounds")
    for title, (study, design, size) in JOBS.items():
        data, asked = design.draw(size, np.random.default_rng(1)), study | {"sensitivity": SHARES}
        runs = [
            (without_bounds(study, data), cpu_seconds(study, data), cpu_seconds(asked, data))
            for _ in range(5)
        ]
        bare, unasked, bounded = np.min(runs, axis=0)
        print(f"{title}: {bare:.2f}; {unasked / bare - 1:.0%}; {bounded / bare - 1:.0%}", flush=True)


def against_doubleml() -> None:
    data = designs.draw_paper(3000, np.random.default_rng(1))
    results = estimate(POINT | {"estimators": ["one_step"], "sensitivity": SHARES}, data)
    names = {"ml_g1": "ate (treated)/one_step/initial under policy", "ml_m": "treatment, period 1"}
    names["ml_g0"] = names["ml_g1"].replace("treated", "control")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "rows.csv")
        data.assign(**{theirs: results.rows[ours] for theirs, ours in names.items()}).to_csv(path)
        printed = subprocess.check_output([".venv-peers/bin/python", "-W", "ignore", "-c", PEER, path])
    for field, theirs in zip(
        ("bound_lower", "bound_upper", "robustness_value"), json.loads(printed), strict=True
    ):
        print(f"{field}: ours {results.estimates[0][field]:.10f}, DoubleML's {theirs:.10f}")


if __name__ == "__main__":
    against_doubleml()
    costs()
