"""Gaps that are not what `missing` takes them for: times that go with the status, and early leavers."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from riesz_pipeline import check, estimate
from tests.exact import assert_exact, effect_in_order, table
from tests.helpers import GLM, assert_near_truth, codes, mean_of, refusal


def timed(n=3000):
    """Follow-up ends at 1, and the hazard is 0.5 · exp(W)."""
    random = np.random.default_rng(0)
    w = random.integers(0, 2, n)
    time = random.exponential(2 * np.exp(-w))
    return pd.DataFrame({"W": w, "T": time.clip(max=1), "S": 1 * (time < 1), "u": random.random(n)})


def timed_study(choice):
    follow_up = {"time": "T", "status": "S", "event": 1, "censored": 0, "times": 0.5}
    keys = {"estimands": mean_of("natural"), "learners": GLM, "missing": {"outcome": choice}}
    return {"columns": {"baseline": "W"}, "follow_up": follow_up} | keys


def lacking(data, chance, name="T"):
    return data.assign(**{name: data[name].mask(data.u < chance)})


@pytest.mark.parametrize("choice", ["censor", "drop"])
@pytest.mark.parametrize(("status", "words"), [(0, "without an event"), (1, "with the event")])
def test_times_that_go_with_the_status_are_not_at_random(status, words, choice):
    data = timed()
    for own, others in ((1, 0), (0.95, 0.03)):
        assert words in refusal(timed_study(choice), lacking(data, np.where(status == data.S, own, others)))
    (warning, _) = check(timed_study(choice), lacking(data, np.where(status == data.S, 0.4, 0.05)))[
        "warnings"
    ][:2]
    assert warning["code"] == "gaps_by_status" and words in warning["message"]


def test_an_empty_status_may_mean_no_event():
    data = timed()
    assert "gaps_by_status" in codes(estimate(timed_study("censor"), lacking(data, data.S == 0, "S")))


def test_times_that_go_with_a_covariate_are_at_random():
    data = timed(20_000)
    results = estimate(timed_study("censor"), lacking(data, expit(-4 + 5 * data.W)))
    assert "gaps_by_status" not in codes(results)
    assert_near_truth(results.estimates[0], 1 - np.exp(-0.25 * np.exp([0, 1])).mean(), largest_error=0.01)


ORDER = ["W", "A", "C1", "V", "C2", "Y"]
WIDE = {"baseline": "W", "treatment": "A", "time_varying": [[], ["V"]], "outcome": "Y"}


@pytest.fixture(scope="module")
def visits():
    """V is the outcome at the first visit. People leave before it, or between the two."""
    return table(dict.fromkeys(ORDER, (0, 1)), leaves=[("C1", 0), ("C2", 0)])


def assert_effect_is_exact(study, visits, given):
    study |= {"estimands": {"ate": {"kind": "ate"}}, "estimators": ["tmle", "one_step"]}
    results = assert_exact(study, visits, {"ate": effect_in_order(ORDER)}, given=given)
    assert "imputed" not in codes(results)


@pytest.mark.parametrize("choice", ["censor", "drop"])
@pytest.mark.parametrize("blank_rows", [True, False])
def test_in_long_data_those_who_miss_every_visit_are_censored_at_the_first(visits, choice, blank_rows):
    first, second = (visits[["W", "A"]].assign(id=visits.index, t=t, Y=visits[y]) for t, y in enumerate("VY"))
    given = pd.concat([first, second if blank_rows else second.dropna()])
    study = {"columns": {"baseline": "W", "treatment": "A", "outcome": "Y"}, "missing": {"outcome": choice}}
    assert_effect_is_exact(study | {"long": {"id": "id", "period": "t"}}, visits, given)


@pytest.mark.parametrize(
    ("columns", "missing"),
    [
        ({}, {"outcome": "censor", "covariates": "impute"}),
        ({"observed": "C"}, {"covariates": "impute"}),
        ({"observed": "C"}, {"covariates": "drop"}),
        ({"observed": "C"}, {"outcome": "censor"}),
    ],
)
def test_in_wide_data_they_are_censored_too(visits, columns, missing):
    given = visits.assign(C=1 * visits.Y.notna())
    assert_effect_is_exact({"columns": WIDE | columns, "missing": missing}, visits, given)


def test_leaving_before_the_covariates_of_the_first_treatment_is_warned_of(visits):
    study = {"columns": WIDE | {"time_varying": ["V"]}, "estimands": mean_of({"set": 1}), "learners": GLM}
    study |= {"missing": {"outcome": "censor", "covariates": "impute"}}
    assert "left_before_covariates" in codes(estimate(study, visits))
    sporadic = visits.assign(V=visits.W.mask(visits.index % 5 == 0) * (visits.index % 2))
    assert "left_before_covariates" not in codes(estimate(study, sporadic))
