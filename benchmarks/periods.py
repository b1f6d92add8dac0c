"""The cost of many periods: `python -m benchmarks.periods`."""

import time

import numpy as np
import pandas as pd
from scipy.special import expit

from riesz_pipeline import estimate

PEOPLE, MONTH = 2000, 30


def cohort(months: int) -> pd.DataFrame:
    """Monthly start-stop rows, with a covariate that drifts and a treatment that people mostly keep."""
    random = np.random.default_rng(0)
    person, frailty = np.arange(PEOPLE), random.normal(size=PEOPLE)
    level, treated = random.normal(size=PEOPLE), random.random(PEOPLE) < 0.5
    rows, present = [], np.ones(PEOPLE, bool)
    for month in range(months):
        level = 0.8 * level + 0.6 * random.normal(size=PEOPLE)
        treated = treated ^ (random.random(PEOPLE) < expit(np.where(treated, -level, level) / 2 - 5.5))
        event = random.exponential(MONTH / expit(level / 2 + frailty / 2 - treated / 2 - 5.5))
        loss = random.exponential(MONTH / 0.003, PEOPLE)
        length = np.minimum(np.minimum(event, loss), MONTH)
        columns = {"id": person, "W": frailty, "L": level, "A": treated * 1, "status": (event == length) * 1}
        rows.append(pd.DataFrame(columns | {"start": month * MONTH, "stop": month * MONTH + length})[present])
        present = present & (length == MONTH)
    return pd.concat(rows, ignore_index=True)


def seconds(months: int, **keys: object) -> float:
    """The CPU time of always against never treating, at the last month."""
    follow_up = {"id": "id", "start": "start", "time": "stop", "status": "status", "event": 1, "censored": 0}
    study = {
        "follow_up": follow_up | {"width": MONTH, "times": [months * MONTH]},
        "columns": {"baseline": ["W"], "time_varying": ["L"], "treatment": "A"},
        "estimands": {"ate": {"kind": "ate"}},
        "learners": {"outcome": "glm", "representer": "glm"},
    }
    data, started = cohort(months), time.process_time()
    estimate(study | keys, data)
    return time.process_time() - started


if __name__ == "__main__":
    for count in (12, 120):
        print(f"{count} periods: {seconds(count, history=1, pool=['treatment', 'censoring']):.1f} s")
