"""The small studies that the tests of simulation share."""

from pathlib import Path

import numpy as np
import pandas as pd

from riesz_pipeline import Study
from riesz_pipeline.pipeline.simulating.experiment import set_up

ATE = {"effect": {"kind": "ate"}}
FOLLOW_UP = {"time": "T", "status": "S", "event": "ill", "censored": "lost", "times": [1, 4]}


def covariates(size=400):
    """A skewed number, a binary column and labels, with a treatment that depends on the first two."""
    rng = np.random.default_rng(0)
    x, b = rng.gamma(4, 0.5, size), np.arange(size) % 2
    treated = rng.random(size) < 1 / (1 + np.exp(2 - 0.7 * x - 0.8 * b))
    return pd.DataFrame({"X": x, "B": b, "G": rng.choice(["n", "s", "w"], size), "A": treated.astype(int)})


def study(baseline=("X", "B"), columns=(), keys=(), **simulation):
    """`keys` are the study's own, and any other keyword is one of its `simulation`."""
    keys = dict(keys)
    outcome = {} if "follow_up" in keys else {"outcome": "Y"}
    plan = {"outcome": {"kind": "continuous"}} if "function" not in simulation else {"sizes": [60]}
    return {
        "columns": {"baseline": list(baseline), "treatment": "A"} | outcome | dict(columns),
        "estimands": ATE,
        "learners": {"outcome": "glm", "representer": "glm"},
        "folds": 1,
        "simulation": plan | {"effects": [0.2], "replications": 3} | simulation,
    } | keys


def simulator(keys, data):
    """What draws the study's data, and holds its truths. Nothing is fitted."""
    loaded = Study.load(keys)
    return set_up(loaded, loaded.simulation, data, Path.cwd(), 1).simulator


def truths(keys, data):
    (found,) = simulator(keys, data).fixed["main"].values()
    return found


def drawn(keys, data, size, seed=1):
    table = (
        simulator(keys, data).draw(size, keys["simulation"]["effects"][0], np.random.default_rng(seed)).table
    )
    return pd.DataFrame({name: cells.to_pandas() for name, cells in table.columns.items()})


def two_groups(size, effect, rng):
    """A user's function: a trial whose control arm has the mean 1."""
    treated = np.arange(size) % 2
    return {"A": treated, "Y": 1 + effect * treated + rng.normal(size=size)}, {"effect": effect, "control": 1}
