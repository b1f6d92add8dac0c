"""The default learners beside a linear model in each arm.

python -m benchmarks.defaults [REPLICATIONS [NAME ...]]
"""

import sys
import time

import numpy as np
import pandas as pd

from benchmarks.designs import DESIGNS, Sample
from riesz_pipeline import estimate

# These are also run with outcome-adaptive propensities.
WITH_INSTRUMENTS = ("instruments", "weak confounders")


def ours(sample: Sample, seed: int, representers: str) -> dict[str, float]:
    data = pd.DataFrame(sample.x).add_prefix("x")
    study = {
        "columns": {"baseline": list(data), "treatment": "A", "outcome": "Y"},
        "estimands": {"effect": {"kind": "ate"}},
        "representers": representers,
        "seed": seed,
    }
    start = time.process_time()
    results = estimate(study, data.assign(A=sample.treated, Y=sample.y), threads=1)
    found = {key: results.estimates[0][key] for key in ("estimate", "ci_lower", "ci_upper")}
    codes = {warning["code"] for warning in results.warnings}
    return found | {
        "disagree": "learners_disagree" in codes,
        "warned": bool(codes),
        "seconds": time.process_time() - start,
    }


def least_squares(sample: Sample) -> float:
    x = np.column_stack([np.ones(len(sample.y)), sample.x])
    control, treated = (
        np.linalg.lstsq(x[sample.treated == a], sample.y[sample.treated == a])[0] for a in (0, 1)
    )
    return float(np.mean(x @ (treated - control)))


def line(name: str, representers: str, replications: int) -> str:
    samples = [DESIGNS[name](np.random.default_rng([1, k])) for k in range(replications)]
    runs = pd.DataFrame([ours(sample, k, representers) for k, sample in enumerate(samples)])
    truth = np.array([sample.effects.mean() for sample in samples])
    # A design that draws a new surface each time has only the sample's own effect to go by.
    truth = truth if name.startswith("varying") else truth.mean()
    errors, rivals = runs.estimate - truth, np.array([least_squares(sample) for sample in samples]) - truth
    error, covers = np.sqrt(np.mean(errors**2)), (runs.ci_lower <= truth) & (truth <= runs.ci_upper)
    shares = (covers.mean(), runs.disagree.mean(), np.mean(~covers & ~runs.warned))
    cells = [
        name + ", outcome-adaptive" * (representers != "ratio"),
        f"{error / np.sqrt(np.mean(rivals**2)):.2f}",
        f"{errors.mean() / error:z.1f}",
        *(f"{share:.0%}" for share in shares),
        f"{runs.seconds.median():.2f}",
    ]
    return f"| {' | '.join(cells)} |"


def main(replications: str = "300", *names: str) -> None:
    print(
        "| Design | Error over the linear model's | Bias over error | Covers "
        "| Learners disagree | Misses with no warning | CPU seconds |"
    )
    print("|:--|" + "--:|" * 6)
    for name in names or DESIGNS:
        for representers in ("ratio", "outcome_adaptive")[: 1 + (name in WITH_INSTRUMENTS)]:
            print(line(name, representers, int(replications)), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
