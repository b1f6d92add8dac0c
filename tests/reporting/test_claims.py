"""What the report says of trials, of its models and of the effect that was asked for."""

import re

import numpy as np
import pandas as pd
import pytest

from riesz_pipeline import estimate
from riesz_pipeline.reporting.alt_text import alternatives
from riesz_pipeline.reporting.plots import drawings
from riesz_pipeline.reporting.report import report_html
from tests.helpers import contrast_of_arms, point_data, point_study, row
from tests.reporting.pages import Page, prose, table_called

RANDOM = np.random.default_rng(5)
TRIAL = point_data(400).assign(A=RANDOM.permutation(400) % 2, B=RANDOM.binomial(1, 0.5, 400))
TRIAL = TRIAL.assign(M=TRIAL.A + RANDOM.normal(size=400), Y=TRIAL.Y + TRIAL.A)
DROPOUT = TRIAL.assign(Y=TRIAL.Y.where(RANDOM.random(400) < 0.8))
DECLARATIONS = [{"propensity": 0.5}, {"randomisation": {}}]


def opening(results):
    return re.split("The checks of|Warning", prose(results))[0]


def acted_on(results):
    return set(re.findall(r"as much in (.*?) \(the robustness", prose(results)))


def difference_in(outcome):
    terms = [{"set": {"A": 1}}, {"set": {"A": 0}, "times": -1}]
    return {"kind": "custom", "outcome": outcome, "stages": [{"given": ["X", "A"], "terms": terms}]}


@pytest.mark.parametrize("declared", DECLARATIONS)
def test_a_trial_with_dropout_is_confounded_only_in_its_censoring(declared):
    shares = {"outcome": 0.05, "treatment": 0.05, "benchmark": "X"}
    study = point_study(missing={"outcome": "censor"}, sensitivity=shares, report={}, **declared)
    results = estimate(study, DROPOUT)
    assert acted_on(results) == {"the censoring"}
    text = Page(report_html(results, "trial")).text
    assert "treatment is as good as random" not in text and "assigned at random" in text
    assert "The treatment was randomised" in text
    assert drawings(results)["Sensitivity"]().axes[0].get_xlabel() == "Share of the censoring"
    assert "treatment" not in alternatives(results, ["Sensitivity"])["Sensitivity"]
    assert "confounding of the censoring" in results.summary().as_text()


def test_each_design_names_what_its_confounder_acts_on():
    cohort = estimate(point_study(missing={"outcome": "censor"}), DROPOUT)
    assert acted_on(cohort) == {"the treatment and the censoring together"}
    assert acted_on(estimate(point_study(), TRIAL)) == {"the treatment"}
    assert acted_on(estimate(point_study(propensity=0.5), TRIAL)) == set()
    mediated = point_study({"mediators": ["M"]}, estimands={"e": {"kind": "mediation"}}, propensity=0.5)
    assert acted_on(estimate(mediated, TRIAL)) == {"the mediators"}
    later = estimate(point_study({"treatment": ["A", "B"]}, randomisation={}), TRIAL)
    assert acted_on(later) == {"the later treatments"}
    assert any("confounding in period 2" in each for each in later.estimands["ate"]["assumptions"])


def test_stored_results_of_a_trial_do_not_blame_the_treatment():
    results = estimate(point_study(missing={"outcome": "censor"}, propensity=0.5), DROPOUT)
    del results.diagnostics["sensitivity"][0]["confounds"]
    (what,) = acted_on(results)
    assert "censoring" in what and "the treatment" not in what


def test_each_kind_of_model_is_named_once():
    results = estimate(point_study(), TRIAL)
    fits = {
        "treatment 0, period 2": ["mean", "constant"],
        "treatment, period 1": ["glm", "glm"],
        "censoring, period 1": ["mean", "glm"],
        "censoring between periods, pooled over 2 periods": ["glm"],
    }
    entry = results.diagnostics["learners"][0]
    results.diagnostics["learners"][:] = [
        entry | {"nuisance": title, "learner": name} for title, names in fits.items() for name in names
    ]
    assert re.findall(r"Models for [^.]*", prose(results)) == [
        "Models for the treatment used the mean or a generalised linear model, depending on the fit",
        "Models for censoring used a super learner [3] of some or all of the mean and a generalised "
        "linear model",
    ]
    assert "too few units was a constant" in prose(results)


def test_the_opening_leads_with_the_function_and_tells_its_parts_apart():
    quotient = {"kind": "function", "expression": "ate / uptake"}
    estimands = {"ate": {"kind": "ate"}, "uptake": difference_in("M"), "complier": quotient}
    results = estimate(point_study(estimands=estimands), TRIAL)
    text = opening(results)
    told = dict(re.findall(r"(Complier|Uptake): (\d\.\d+)", text))
    for name in ("complier", "uptake"):
        assert float(told[name.capitalize()]) == pytest.approx(
            row(results, estimand=name)["estimate"], abs=0.006
        )
    assert text.index("Complier:") < text.index("This is “ate”")
    assert "functional of M: a regression on X, A, read at A = 1 less at A = 0" in text
    assert "The others are adjusted for X and V" in text


def test_effects_that_the_opening_has_no_room_for_are_named():
    estimands = {f"effect_{k}": {"kind": "ate"} for k in range(9)}
    assert "also has “effect 8”" in opening(estimate(point_study(estimands=estimands), TRIAL))


@pytest.fixture(scope="module")
def no_cases():
    data = pd.DataFrame({"A": np.arange(600) % 2}).assign(Y=lambda d: (d.A == 0) * (d.index < 60) * 1)
    inverse = {"inverse": {"kind": "ratio", "of": ["at_0", "at_1"]}}
    return estimate(point_study({"baseline": []}, estimands=contrast_of_arms("ratio") | inverse), data)


def test_a_ratio_with_no_cases_is_written_as_zero(no_cases):
    assert re.search(r"Ratio: 0\.0+ \(", opening(no_cases))
    assert not re.search(r"\de[−-]\d", no_cases.summary().as_text())
    assert table_called(no_cases, "Estimates")["ratio"][0].startswith("0.0")


def test_a_missing_limit_is_said_to_be_one(no_cases):
    assert re.search(
        r"Inverse: not defined \(95% CI \S+ to ∞\)\. The data give it no upper", opening(no_cases)
    )


@pytest.fixture
def borrowed():
    """A function's row with limits that its own standard error does not give."""
    estimands = {"ate": {"kind": "ate"}, "needed": {"kind": "function", "expression": "1 / ate"}}
    results = estimate(point_study(estimands=estimands), TRIAL)
    row(results, estimand="needed").update(ci_upper=None, interval="wilson")
    return results


def test_an_unbounded_function_is_written_and_drawn_to_the_edge(borrowed):
    assert "to ∞). The data give it no upper limit." in opening(borrowed)
    arrows = [text for text in drawings(borrowed)["Estimates"]().axes[1].texts if hasattr(text, "xy")]
    assert sorted(arrow.xy[0] for arrow in arrows) == [row(borrowed, estimand="needed")["ci_lower"], 1]


def test_borrowed_limits_are_not_remade_from_the_standard_error(borrowed):
    row(borrowed, estimand="needed").update(interval="wald")
    assert borrowed.conf_int().iloc[1, 1] == np.inf
    with pytest.warns(UserWarning, match="does not follow from its standard error"):
        assert borrowed.conf_int(0.2).iloc[1, 1] == np.inf
