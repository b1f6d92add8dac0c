"""What a row says of unmeasured confounding, asked or not, and what asking costs."""

import json

import jsonschema
import numpy as np
import pandas as pd
import pytest

from riesz_pipeline import Results, estimate
from riesz_pipeline.reporting import markdown
from tests.helpers import codes, long_form, point_data, point_study, refusal, row
from tests.processes import ROOT

SHARES = {"outcome": 0.05, "treatment": 0.1}
ARMS = {name: {"kind": "mean", "policy": {"set": a}} for name, a in (("on", 1), ("off", 0))}


def test_the_robustness_value_comes_unasked_and_is_where_the_bound_reaches_the_null():
    data = point_data()
    (found,) = estimate(point_study(), data).estimates
    assert not any(key.startswith("bound") for key in found)
    share = found["robustness_value"]
    (asked,) = estimate(point_study(sensitivity={"outcome": share, "treatment": share}), data).estimates
    assert asked["bound_lower"] == pytest.approx(0, abs=1e-12) and asked["robustness_value"] == share


def test_the_bound_is_that_of_double_machine_learning_from_the_same_predictions():
    results = estimate(point_study(sensitivity=SHARES, estimators="one_step"), data := point_data())
    rows, (found,) = results.rows, results.estimates
    g, fitted = rows["treatment, period 1"], rows["ate (treated)/one_step/initial"]
    representer = data.A / g - (1 - data.A) / (1 - g)
    squares = np.mean((data.Y - fitted) ** 2) * np.mean(2 * (1 / g + 1 / (1 - g)) - representer**2)
    assert found["bound_upper"] == pytest.approx(found["estimate"] + np.sqrt(0.05 * 0.1 / 0.9 * squares))


@pytest.mark.parametrize("keys", [{"propensity": 0.5}, {"randomisation": {}}])
def test_a_trial_has_no_robustness_value_unless_its_treatment_is_said_to_be_confounded(keys):
    assert "robustness_value" not in estimate(point_study(**keys), point_data()).estimates[0]
    study = point_study(sensitivity={"confounds": "treatment"}, **keys)
    assert 0 < estimate(study, point_data()).estimates[0]["robustness_value"] < 1


def test_new_shares_compute_nothing_and_a_benchmark_only_its_own_fits(tmp_path):
    def computed(**sensitivity):
        return estimate(point_study(sensitivity=sensitivity), point_data(), checkpoints=tmp_path).tasks[
            "computed"
        ]

    computed(**SHARES)
    assert computed(outcome=0.3, treatment=0.4) == 0
    assert computed(benchmark="X") == 2 * 5 + 1
    assert computed(benchmark="X", multiples=[1, 3]) == 0


def test_e_values_are_for_ratios_of_risks_alone():
    data = pd.DataFrame({"A": np.repeat([1, 0], 1000), "Y": np.repeat([1, 0, 1, 0], [400, 600, 200, 800])})
    ratios = {
        "ratio": {"kind": "ratio", "of": ["on", "off"]},
        "inverse": {"kind": "ratio", "of": ["off", "on"]},
    }
    ratios |= {
        "odds": {"kind": "odds_ratio", "of": ["on", "off"]},
        "one": {"kind": "ratio", "of": ["on", "on"]},
    }
    study = point_study({"baseline": []}, estimands=ARMS | ratios, sensitivity={}, folds=1)
    results = estimate(study, data)
    limit = row(results, estimand="ratio")["ci_lower"]
    for name in ("ratio", "inverse"):
        found = row(results, estimand=name)
        assert found["e_value"] == pytest.approx(2 + np.sqrt(2))
        assert found["e_value_ci"] == pytest.approx(limit + np.sqrt(limit * (limit - 1)))
    assert row(results, estimand="one")["e_value_ci"] == 1
    assert "e_value" not in row(results, estimand="odds")
    del study["estimands"]["odds"]
    assert "e_value" not in row(estimate(study, data.assign(Y=3 * data.Y)), estimand="ratio")


def test_rows_without_a_bound_say_why():
    median = {"kind": "quantile", "policy": {"set": 1}, "levels": 0.5}
    estimands = {"median": median, "by": {"kind": "ate", "by": "V"}}
    study = point_study(
        estimands=estimands, estimators=["tmle", "unadjusted"], sensitivity=SHARES | {"benchmark": "V"}
    )
    results = estimate(study, point_data())
    assert "quantile" in row(results, estimand="median", estimator="tmle")["bound_note"]
    assert "unadjusted" in row(results, subgroup=0, estimator="unadjusted")["bound_note"]
    (mark,) = results.diagnostics["sensitivity"][0]["benchmarks"]
    assert "reads them" in mark["bound_note"] and "bound_lower" not in mark


def test_a_negative_mean_square_is_reported():
    stages = [{"given": ["X", "A"], "terms": [{"set": {"A": 1}}], "representer": "40 * A"}]
    study = point_study(estimands={"own": {"kind": "custom", "stages": stages}}, sensitivity=SHARES)
    results = estimate(study, point_data())
    (found,) = results.estimates
    assert "negative_moment" in codes(results) and "ν² is estimated as -" in found["bound_note"]
    assert "bound_lower" not in found


@pytest.mark.parametrize(
    ("sensitivity", "words"),
    [
        ({"outcome": 1, "treatment": 0.1}, "sensitivity.outcome: this should be less than 1"),
        (
            {"outcome": 0.1, "treatment": -0.1},
            "sensitivity.treatment: this should be greater than or equal to 0",
        ),
        ({"outcome": 0.1}, "give both shares"),
        ({"benchmark": ["x"]}, "'x' is not a covariate of the study. Did you mean 'X'"),
        ({"benchmark": [["X", "A"]]}, "'A' is not a covariate"),
        ({"multiples": [2]}, "needs a benchmark"),
        ({"periods": [2]}, "sensitivity.periods: there is no period 2"),
    ],
)
def test_faulty_keys_are_refused(sensitivity, words):
    assert words in refusal(point_study(sensitivity=sensitivity), point_data())


def two_periods(n=500):
    first, second = point_data(n, 1), point_data(n, 2)
    columns = {"W": first.V, "L1": first.X, "A1": first.A, "L2": second.X, "A2": second.A}
    return pd.DataFrame(columns | {"Y1": first.Y, "Y2": first.Y + second.Y})


@pytest.mark.parametrize(
    "keys", [{}, {"pool": "treatment"}, {"representers": "direct"}, {"repeats": 2}, {"history": 0}]
)
def test_long_data_has_limits_on_request_and_benchmarks_by_bare_name(keys):
    columns = {"baseline": ["W"], "time_varying": ["L"]}
    study = point_study(columns, long={"id": "id", "period": "t"}, folds=2, **keys)
    data = long_form(two_periods(), ["L", "A", "Y"])
    (plain,) = estimate(study | {"sensitivity": SHARES}, data).estimates
    assert "sensitivity.limits" in plain["bound_note"] and "bound_ci_lower" not in plain
    results = estimate(study | {"sensitivity": SHARES | {"limits": True, "benchmark": "L"}}, data)
    (found,), (mark,) = results.estimates, results.diagnostics["sensitivity"][0]["benchmarks"]
    assert found["bound_lower"] == pytest.approx(plain["bound_lower"], abs=0.3 * found["std_error"])
    assert found["bound_ci_lower"] < found["bound_lower"] < found["estimate"] == plain["estimate"]
    assert mark["outcome"] > 0.05


def test_clusters_widen_a_bounds_limits_as_they_do_the_interval():
    data = point_data(60)
    copied = pd.concat([data.assign(person=data.index)] * 3)
    study = point_study(sensitivity=SHARES, folds=1)
    (alone,) = estimate(study, data).estimates
    (found,) = estimate(point_study({"cluster": "person"}, sensitivity=SHARES, folds=1), copied).estimates
    assert found["bound_lower"] == pytest.approx(alone["bound_lower"])

    def stretch(r):
        return (r["bound_lower"] - r["bound_ci_lower"]) / (r["estimate"] - r["ci_lower"])

    assert stretch(found) == pytest.approx(stretch(alone)) and "df" in found


def test_the_trend_of_a_continuous_dose_has_a_robustness_value_with_no_further_predictions(tmp_path):
    data = point_data(1500).assign(A=lambda d: 0.5 * d.X + np.random.default_rng(1).normal(size=len(d)))

    def run(shifts, **keys):
        study = point_study(estimands={"c": {"kind": "shift_curve", "shifts": shifts}}, **keys)
        return estimate(study, data.assign(Y=data.Y + data.A), checkpoints=tmp_path)

    run([0, 0.2])
    unasked = run([0, 0.2, 0.4])
    # The first classifier's five fits are reused, with the data and the folds.
    assert unasked.tasks["reused"] >= 7
    values = [
        row(each, term="trend")["robustness_value"] for each in (unasked, run([0, 0.2, 0.4], sensitivity={}))
    ]
    assert values[0] == pytest.approx(values[1], rel=0.1)


def test_the_report_and_the_artifacts_say_it_in_a_sentence(tmp_path):
    name = "<b>$x$"
    study = point_study({"baseline": [name, "V"]}, sensitivity=SHARES | {"benchmark": [name]})
    estimate(study, point_data().rename(columns={"X": name}), out=tmp_path)
    schema = json.loads((ROOT / "data_contracts" / "results.v1.json").read_text(encoding="utf-8"))
    jsonschema.validate(json.loads((tmp_path / "results.json").read_text(encoding="utf-8")), schema)
    results, page = Results.load(tmp_path), (tmp_path / "report.html").read_text(encoding="utf-8")
    said = f"would have to explain at least {100 * results.estimates[0]['robustness_value']:.0f}%"
    assert said in page and said in dict(markdown.pages(results))["estimates"] and name not in page
    marked = [text.get_text().strip() for text in results.plots()["Sensitivity"].axes[0].texts]
    assert {"robustness value", "<b>\\$x\\$"} <= set(marked)
