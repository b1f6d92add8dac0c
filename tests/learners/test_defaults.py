"""What the default stack adds to its learners: a stretch, a warning, and outcome-adaptive propensities."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from benchmarks import designs
from riesz_pipeline import estimate
from riesz_pipeline.learners.losses import SquaredError
from riesz_pipeline.learners.stretch import Stretch
from tests.helpers import codes, refusal

ADAPTIVE = {"representers": "outcome_adaptive"}


def study_of(sample, **keys):
    data = pd.DataFrame(sample.x).add_prefix("x")
    columns = {"baseline": list(data), "treatment": "A", "outcome": "Y"}
    study = {"columns": columns, "estimands": {"effect": {"kind": "ate"}}, "folds": 3}
    return study | keys, data.assign(A=sample.treated, Y=sample.y)


def test_the_stretch_restores_predictions_that_were_shrunk():
    random = np.random.default_rng(0)
    truth = random.normal(-1, 1, 200_000)
    shrunk, loss = 0.7 * truth - 0.3, SquaredError(random.exponential(size=len(truth)), random.normal(truth))
    assert np.abs(Stretch.of(shrunk, loss)(shrunk) - truth).mean() < 0.01


def test_a_stack_that_is_nearly_constant_is_hardly_stretched():
    flat = 1e-3 * np.random.default_rng(0).normal(size=300)
    assert abs(Stretch.of(flat, SquaredError(np.ones(300), np.sign(flat))).slope) < 0.2


def test_learners_that_disagree_get_a_warning_unless_the_propensity_is_known():
    sample = designs.distorted(np.random.default_rng(0), rows=900)
    assert "learners_disagree" in codes(estimate(*study_of(sample)))
    assert "learners_disagree" not in codes(estimate(*study_of(sample, propensity=0.5)))
    assert "learners_disagree" not in codes(estimate(*study_of(designs.linear(np.random.default_rng(0)))))


def test_outcome_adaptive_weights_are_those_of_the_confounders_and_the_interval_that_of_them_all():
    random = np.random.default_rng(0)
    x = random.normal(size=(4000, 2))
    treated = random.binomial(1, expit(x @ [0.5, 1]))
    noise = random.normal(size=4000)
    sample = designs.Sample(x, treated, treated + x[:, 0] + noise, np.ones(4000))
    study, data = study_of(sample, learners={"outcome": "glm", "representer": "glm"})
    whole, adaptive = estimate(study, data), estimate(study | ADAPTIVE, data)
    told = estimate(study | {"adjust": {"treatment": ["x0"]}}, data)
    found, wide, narrow = (each.estimates[0] for each in (adaptive, whole, told))
    assert (found["estimate"], found["std_error"]) == pytest.approx((narrow["estimate"], narrow["std_error"]))
    assert narrow["std_error"] < 0.92 * wide["std_error"]
    assert found["interval_std_error"] == pytest.approx(wide["std_error"], rel=0.05)
    assert "imbalance" not in codes(adaptive)


def test_the_screen_keeps_a_confounder_that_only_bends_the_outcome():
    random = np.random.default_rng(0)
    x = random.normal(size=(4000, 2))
    treated = random.binomial(1, expit(np.abs(x[:, 0]) - 0.8))
    sample = designs.Sample(x, treated, random.normal(treated + 2 * np.abs(x[:, 0])), np.ones(4000))
    learners = {"outcome": "mean", "representer": "gam"}
    (found,) = estimate(*study_of(sample, learners=learners, **ADAPTIVE)).estimates
    assert found["estimate"] == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"estimands": {"e": {"kind": "ato"}}}, "defined by the propensity"),
        ({"estimands": {"e": {"kind": "mean", "policy": {"odds": 2}}}}, "defined by the propensity"),
        ({"estimands": {"e": {"kind": "quantile", "levels": [0.5], "policy": {"set": 1}}}}, "a quantile"),
        ({"trim": [0.1, 0.9]}, "trim"),
        (
            {
                "columns": {"baseline": ["x0"], "treatment": "A", "mediators": ["x1"], "outcome": "Y"},
                "estimands": {"e": {"kind": "mediation"}},
            },
            "stages",
        ),
        (
            {
                "columns": {"baseline": ["x0"], "treatment": "x1", "outcome": "Y"},
                "estimands": {"e": {"kind": "mean", "policy": {"shift": 0.1}}},
            },
            "not a dose",
        ),
    ],
)
def test_what_an_outcome_adaptive_propensity_cannot_serve_is_refused_by_name(keys, named):
    said = refusal(*study_of(designs.linear(np.random.default_rng(0)), **ADAPTIVE, **keys))
    assert "outcome_adaptive" in said and named in said
