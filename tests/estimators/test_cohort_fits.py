"""Fits in the sample of a two-phase study that start from the whole cohort."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from riesz_pipeline import estimate
from riesz_pipeline.dataset.dataset import SAMPLED, Dataset
from riesz_pipeline.dataset.formulas import EVERYONE, OBSERVED, Expression, Point, column
from riesz_pipeline.dataset.time_axis import CAUSE, TIME
from riesz_pipeline.learners.library import Member
from riesz_pipeline.learners.losses import SquaredError
from riesz_pipeline.learners.offsets import logistic_intercepts
from riesz_pipeline.nuisances.base import Fold
from riesz_pipeline.nuisances.cohort import balanced, with_cohort
from riesz_pipeline.nuisances.hazards import RelativeHazard
from riesz_pipeline.nuisances.maps import UNIT
from riesz_pipeline.nuisances.regression import Recorded, Regression

KNOWN = frozenset({"V", "Y", TIME, CAUSE})
SIZE = 2000
OUTCOME = Regression("outcome", ("V", "X"), EVERYONE, (), Recorded(column("Y")), EVERYONE, UNIT)
HAZARD = RelativeHazard("hazard", ("V", "X"), EVERYONE, (), "event", EVERYONE, 0.5)


def log_odds(v):
    return 1.5 * np.cos(2 * v)


def cohort_columns():
    """Only one unit in twenty has X, which is too few to find the wave in V."""
    random = np.random.default_rng(0)
    v, sampled = random.normal(size=SIZE), np.arange(SIZE) % 20 == 0
    return {
        "V": v,
        "X": np.where(sampled, random.normal(size=SIZE), np.nan),
        "Y": random.binomial(1, expit(log_odds(v))).astype(float),
        TIME: random.exponential(np.exp(1 - log_odds(v))),
        CAUSE: np.ones(SIZE),
        SAMPLED: sampled.astype(float),
    }


def predictions(nuisance, columns, point=OBSERVED):
    """For the whole sample, from a fold that holds out the cohort's last quarter."""
    data, training = Dataset(columns, {}, SIZE), np.arange(SIZE) < 0.75 * SIZE
    cohort = Fold(data, data.weights, None, training, 0)
    sample = Fold(data.sample, data.sample.weights * 20, None, training[data.sampled_rows], 0, cohort=cohort)
    return nuisance.fit(sample)(point, np.arange(data.sample.size))


def test_the_cohort_finds_a_curve_that_the_sample_cannot():
    columns = cohort_columns()
    # The policy reads a column that the cohort lacks.
    point = Point((("V", Expression("V + 0.5 * (X > 0)")),))
    truth = expit(log_odds(columns["V"] + 0.5 * (columns["X"] > 0)))[::20]
    alone, helped = (predictions(fit, columns, point) for fit in (OUTCOME, with_cohort(OUTCOME, KNOWN)))
    assert np.mean((helped - truth) ** 2) < np.mean((alone - truth) ** 2) / 3


def test_the_cohort_finds_a_hazard_that_the_sample_cannot():
    columns = cohort_columns()
    truth = log_odds(columns["V"][::20])
    alone, helped = (np.log(predictions(fit, columns)[:, 0]) for fit in (HAZARD, with_cohort(HAZARD, KNOWN)))
    assert np.var(helped - truth) < np.var(alone - truth) / 3


def test_held_out_responses_reach_neither_fit():
    columns, fit = cohort_columns(), with_cohort(OUTCOME, KNOWN)
    flipped = np.where(np.arange(SIZE) < 0.75 * SIZE, columns["Y"], 1 - columns["Y"])
    np.testing.assert_array_equal(predictions(fit, columns), predictions(fit, columns | {"Y": flipped}))


def test_named_learners_and_phase_two_responses_are_left_alone():
    for fit in (OUTCOME.but(library=(Member("glm"),)), OUTCOME.but(response=Recorded(column("X")))):
        assert with_cohort(fit, KNOWN) == fit


def test_balancing_the_classes_keeps_the_weighted_log_odds():
    random = np.random.default_rng(0)
    y, group = random.binomial(1, 0.3, 200).astype(float), np.arange(200) % 2
    weights = np.where(y == 1, 1, 10.0)
    loss = balanced(SquaredError(weights, y, binomial=True, offset=np.zeros(200)))
    odds = np.bincount(group, weights * y) / np.bincount(group, weights * (1 - y))
    np.testing.assert_allclose(logistic_intercepts(loss, group), np.log(odds))
    np.testing.assert_allclose(loss.weights, 1)


@pytest.mark.parametrize("timed", [False, True])
def test_with_censoring_weights_and_clusters_it_is_near_the_whole_cohorts_answer(timed):
    random, n = np.random.default_rng(1), 600
    data = pd.DataFrame({"V": random.normal(size=n), "X": random.normal(size=n), "site": np.arange(n) // 5})
    data["w"], data["R"] = random.uniform(0.5, 2, n), random.binomial(1, 0.5, n)
    data["A"], data["C"] = random.binomial(1, expit(data.V)), random.binomial(1, expit(1.5 + data.V))
    data["T"] = random.exponential(np.exp(data.A - 0.7 * data.V))
    data["Y"] = (data["T"] < 1).astype(float).where(data.C == 1)
    columns = {"baseline": ["V", "X"], "treatment": "A", "weights": "w", "cluster": "site"}
    study = {"estimands": {"ate": {"kind": "ate"}}, "folds": 2}
    if timed:
        follow_up = {"time": "T", "status": "C", "event": 1, "censored": 0, "times": [1]}
        study |= {"columns": columns, "follow_up": follow_up}
    else:
        study |= {"columns": columns | {"observed": "C", "outcome": "Y"}}
    phases = {"indicator": "R", "given": ["V", "A", "C", "T" if timed else "Y"]}
    whole = estimate(study, data).estimates[0]
    part = estimate(study | {"two_phase": phases}, data.assign(X=data.X.where(data.R == 1))).estimates[0]
    assert part["estimate"] == pytest.approx(whole["estimate"], abs=1.5 * whole["std_error"])
