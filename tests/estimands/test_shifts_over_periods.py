"""TMLE's update at a policy's point takes the earlier periods' representers as observed.

With a wrong outcome fit only that update makes the estimate right, and a binary treatment can't show it.
"""

import numpy as np
import pandas as pd
import pytest

from riesz_pipeline import estimate
from tests.exact import assert_exact, regime, table
from tests.helpers import assert_near_truth, mean_of

COLUMNS = {"time_varying": [["L1"], ["L2"]], "treatment": ["A1", "A2"], "outcome": "Y"}
KEYS = {"columns": COLUMNS, "estimators": ["tmle", "sdr_tmle"]}


@pytest.mark.parametrize("link", ["logit", "identity"])
@pytest.mark.parametrize("representers", ["ratio", "direct"])
def test_the_covariate_form_gives_the_g_formula_of_a_shift(representers, link):
    data = table({"L1": [0, 1], "A1": [0, 1, 2], "L2": [0, 1], "A2": [0, 1, 2], "Y": [0, 1]})
    study = KEYS | {"estimands": mean_of({"shift": 1, "upper": 2}), "representers": representers}
    study |= {"learners": {"outcome": "mean", "representer": "cells"}}
    study |= {"targeting": {"form": "covariate", "link": link}}
    truth = regime(lambda t, history: min(history[f"A{t}"] + 1, 2), 2)
    assert_exact(study, data, {"mean": truth}, influence=False)


@pytest.mark.parametrize("representers", ["ratio", "direct"])
def test_the_covariate_form_finds_the_mean_under_a_continuous_shift(representers):
    """Shifting both doses by 0.3 raises Y by 0.3 · (1 + 0.5 + 1), from a mean of 0."""
    random, n = np.random.default_rng(0), 8000
    l1 = random.normal(size=n)
    a1 = random.normal(0.3 * l1)
    l2 = random.normal(0.5 * a1)
    a2 = random.normal(0.3 * l1)
    data = pd.DataFrame({"L1": l1, "A1": a1, "L2": l2, "A2": a2, "Y": random.normal(a1 + l2 + a2)})
    study = KEYS | {"estimands": mean_of({"shift": 0.3}), "representers": representers, "folds": 2}
    study |= {"learners": {"outcome": "mean", "representer": "glm"}}
    for found in estimate(study | {"targeting": {"form": "covariate", "link": "identity"}}, data).estimates:
        assert_near_truth(found, 0.75, largest_error=0.04)
