"""Many columns, and a factor with many levels, against DoubleML's lasso: python -m benchmarks.wide"""

import statistics

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.peers import show, timed
from benchmarks.timing import cpu_seconds
from riesz_pipeline.threads import budget

ROWS = 20_000
SETTINGS = [{"gram": gram, "jobs": jobs} for gram in (True, False) for jobs in (1, budget())]


def draw(columns: int, levels: int = 0, rows: int = ROWS) -> pd.DataFrame:
    """Twenty of the columns confound, and so does the site. The effect is 1."""
    random = np.random.default_rng(0)
    data = pd.DataFrame(random.normal(size=(rows, columns))).add_prefix("W")
    signal = data.to_numpy()[:, :20] @ (1 / np.arange(1, 21))
    if levels:
        data["site"] = random.integers(levels, size=rows)
        signal += random.normal(0, 0.5, levels)[data.site]
    treated = random.binomial(1, expit(0.5 * signal))
    return data.assign(A=treated, Y=random.normal(treated + signal))


def compare(title: str, whole: pd.DataFrame, tenth: pd.DataFrame) -> None:
    ours, small = timed("ours", "wide", whole, {}, 1), timed("ours", "wide", tenth, {}, 1)
    print(f"{ROWS:,} rows, {title}: {ours['seconds'] / small['seconds']:.1f}x the time of a tenth")
    show("ours", ours, ours)
    best = min(SETTINGS, key=lambda setting: timed("DoubleML", "wide", tenth, setting, 1)["seconds"])
    show("DoubleML", timed("DoubleML", "wide", whole, best, 1), ours, best)


if __name__ == "__main__":
    few = draw(200, rows=500)
    roles = {"baseline": list(few)[:-2], "treatment": "A", "outcome": "Y"}
    study = {"columns": roles, "estimands": {"ate": {"kind": "ate"}}}
    seconds = statistics.median(cpu_seconds(study, few) for _ in range(5))
    print(f"500 rows, 200 columns, default learners: {seconds:.2f} CPU s")
    compare("2,000 columns", draw(2000), draw(200))
    compare("20 columns and 500 levels", draw(20, 500), draw(20, 50))
