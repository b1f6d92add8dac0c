"""The report's words and numbers, against pandas and against what the study says."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyarrow import parquet

from riesz_pipeline import Results, estimate
from riesz_pipeline.examples.simulated import survival
from riesz_pipeline.reporting.report import report_html
from riesz_pipeline.reporting.rounding import decimals_for, rounded
from tests.helpers import GLM, contrast_of_arms, point_data, point_study, refusal, row
from tests.reporting.pages import Page, prose, table_called

LABELS = {
    "A": {"label": "statin use", "levels": {1: "daily", 0: "never"}},
    "Y": {"label": "cholesterol", "unit": "mmol/L"},
    "X": {"label": "age", "unit": "years"},
    "V": {"label": "sex", "levels": {0: "male", 1: "female"}},
}
DATA = point_data(600).assign(w=lambda d: 1 + d.index % 3, site=lambda d: d.index // 20)


def reported(columns=None, data=DATA, **keys):
    return estimate(point_study(columns, **{"report": {"labels": LABELS}} | keys), data)


def test_the_answer_names_the_treatment_the_outcome_its_unit_and_the_confounders():
    results = reported()
    (found,) = results.estimates
    assert (
        "What is the effect of statin use on cholesterol? The mean of cholesterol is an estimated "
        f"{found['estimate']:.3f} mmol/L "
        "higher with statin use set to “daily” than to “never” (95% CI for the difference: "
        f"{found['ci_lower']:.3f} to {found['ci_upper']:.3f})."
    ) in " ".join(prose(results).split())
    assert "adjusted for age and sex." in prose(results)
    assert results.estimates == estimate(point_study(), DATA).estimates


def test_a_binary_outcome_is_told_in_percentage_points_and_its_ratio_has_no_unit():
    estimands = contrast_of_arms("ratio") | {"ate": {"kind": "ate", "treated": 0, "control": 1}}
    results = reported(data=DATA.assign(Y=(DATA.Y > 1) * 1), estimands=estimands, report={})
    difference = row(results, estimand="ate")["estimate"]
    assert f"{-100 * difference:.1f} percentage points lower with A set to 0 than to 1" in prose(results)
    rows = table_called(results, "Adjusted and crude")
    assert list(rows) == ["ratio", "at 1 (%)", "at 0 (%)", "ate (percentage points)"]
    assert rows["at 1 (%)"][2].startswith(f"{100 * (DATA.Y > 1)[DATA.A == 1].mean():.1f} (")


def test_the_trend_of_a_risk_is_in_the_same_unit_as_its_curve():
    data = DATA.assign(A=DATA.A + DATA.X, X=DATA.V + DATA.index % 7, Y=(DATA.Y > 1) * 1)
    results = reported(
        data=data, estimands={"curve": {"kind": "shift_curve", "shifts": [-0.2, 0, 0.2]}}, report={}
    )
    assert f"Trend: {100 * row(results, term='trend')['estimate']:.1f} percentage points" in prose(results)


@pytest.mark.parametrize("kind", ["ate", "att", "atc", "ato"])
@pytest.mark.parametrize("by", [{}, {"by": "V"}])
def test_table_one_is_weighted_for_the_estimand(kind, by):
    results = reported({"weights": "w"}, estimands={"effect": {"kind": kind} | by}, max_weight=None)
    g = results.rows["treatment, period 1"]
    tilt = {"ate": 1, "att": g, "atc": 1 - g, "ato": g * (1 - g)}[kind]
    after = DATA.w * tilt / np.where(DATA.A, g, 1 - g)
    age, sex = results.diagnostics["baseline"]["characteristics"]
    arms = [a == DATA.A for a in (0, 1)]
    for side, weights in (("before", DATA.w), ("after", after)):
        means = [np.average(DATA.X[arm], weights=weights[arm]) for arm in arms]
        assert [each["mean"] for each in age[side]] == pytest.approx(means)
        variances = [np.cov(DATA.X[arm], aweights=weights[arm]).item() for arm in arms]
        assert [each["sd"] ** 2 for each in age[side]] == pytest.approx(variances)
        scale = np.sqrt(np.mean([np.cov(DATA.X[arm], aweights=DATA.w[arm]) for arm in arms]))
        assert age[f"difference_{side}"] == pytest.approx(np.ptp(means) / scale)
    assert sex["counts"] == DATA.groupby("A").V.sum().tolist()


def test_effects_on_one_population_weight_three_arms_between_them():
    data = DATA.assign(A=DATA.A + (DATA.index % 3 == 0))
    estimands = {f"of {a}": {"kind": "ate", "treated": a} for a in (1, 2)} | {"att": {"kind": "att"}}
    found = reported(data=data, estimands=estimands, report={}).diagnostics["baseline"]
    age = found["characteristics"][0]
    assert found["weighted_for"] == "of 1 and of 2" and age["difference_after"] < age["difference_before"] / 3


def test_table_one_counts_gaps_and_levels():
    data = DATA.assign(X=DATA.X.mask(DATA.index < 30), R=np.resize(["east", "north", "west"], 600))
    results = reported({"baseline": ["X", "R"]}, data, missing={"covariates": "impute"})
    rows, treated = table_called(results, "Baseline"), data[data.A == 1]
    assert list(rows) == ["Participants", "age (years)", "age: missing", "R: east", "R: north", "R: west"]
    assert rows["age (years)"][1] == f"{treated.X.mean():.2f} ({treated.X.std():.2f})"
    assert rows["age: missing"][1] == str(treated.X.isna().sum())
    assert rows["R: west"][1] == f"{(treated.R == 'west').sum()} ({(treated.R == 'west').mean():.1%})"


def test_long_data_has_its_own_names_and_its_events_counted_by_arm():
    data = survival(600, np.random.default_rng(0))
    columns = {
        "baseline": "frailty",
        "treatment": "drug",
        "observed": "followed",
        "competing": "died",
        "outcome": "relapsed",
    }
    results = reported(columns, data, long={"id": "person", "period": "year", "outcome": "event"}, report={})
    last, counts = data.groupby("person").last().groupby("drug"), table_called(results, "Counts")
    for title, expected in (
        ("Events", last.relapsed.sum()),
        ("Competing events", last.died.sum()),
        ("Censored", last.size() - last.followed.sum()),
    ):
        assert counts[title] == list(map(str, expected))
    assert not re.search(r"(relapsed|drug|died|followed)_\d", Page(report_html(results, "")).text)


@pytest.mark.parametrize(
    ("columns", "keys", "words"),
    [
        ({"cluster": "site"}, {}, "clustering by site"),
        ({"weights": "w"}, {"repeats": 2}, "averaged over 2 splits"),
        ({"observed": "seen"}, {}, "Censoring was allowed for"),
        ({}, {"trim": [0.3, 0.7]}, "propensity from 0.3 to 0.7"),
        ({}, {"two_phase": {"indicator": "seen", "given": ["A", "Y"]}}, "estimated sampling probabilities"),
        ({}, {"representers": "direct"}, "by Riesz regression"),
        ({}, {"folds": 1, "estimators": ["one_step", "tmle"]}, "without cross-fitting"),
        ({}, {"learners": GLM | {"outcome": ["mean", "glm"]}}, "of the mean and a generalised linear model"),
    ],
)
def test_the_methods_and_the_crude_rows_follow_the_design(columns, keys, words):
    data = DATA.assign(seen=(DATA.index % 5 > 0) * 1)
    results = reported(columns, data, **keys)
    assert words in prose(results) and words not in prose(reported())
    asked = reported(columns, data, **keys | {"estimators": ["tmle", "unadjusted"]})
    assert results.diagnostics["crude"] == [row(asked, estimator="unadjusted")]
    assert "crude" not in asked.diagnostics and results.diagnostics["baseline"]["weighted_for"] == "ate"
    assert table_called(asked, "Adjusted and crude")["ate (mmol/L)"][2]


def test_every_warning_says_what_to_do():
    results = reported(data=DATA.assign(X=DATA.X.mask(DATA.index < 9)), missing={"covariates": "drop"})
    assert "9 rows without 'age' are dropped. What to do: Report the counts." in prose(results)


@pytest.mark.parametrize("prepare", [[], [{"keep": "X > -2"}]])
def test_labels_come_from_the_file_unless_the_study_has_its_own(tmp_path, prepare):
    titles = {"X": "Age", "A": "Statin", "Y": "Cholesterol"}
    pyreadstat.write_dta(
        DATA[["w", "Y", "site", "A", "V", "X"]],
        tmp_path / "d.dta",
        column_labels=titles,
        variable_value_labels={"A": {0: "placebo", 1: "active"}},
    )
    results = reported(data=tmp_path / "d.dta", prepare=prepare, report={"labels": {"Y": "LDL", "Z": "none"}})
    assert (
        results.estimands["ate"]["words"]
        == "The mean of LDL if Statin were set to “active”, less that if it were set to “placebo”."
    )
    assert any("no column Z" in guess for guess in results.diagnostics["guesses"])
    fields = [
        pa.field(name, pa.float64(), metadata={"label": titles.get(name, ""), "unit": "g"}) for name in DATA
    ]
    parquet.write_table(pa.Table.from_pandas(DATA.astype(float), pa.schema(fields)), tmp_path / "d.parquet")
    assert re.search(
        r"Cholesterol is an estimated [\d.]+ g higher",
        prose(reported(data=tmp_path / "d.parquet", prepare=prepare, report={})),
    )


def test_a_label_has_a_limit():
    assert "report.labels.Y" in refusal(point_study(report={"labels": {"Y": "y" * 501}}), DATA)


@given(st.lists(st.floats(1e-6, 1e6), min_size=1, max_size=6))
def test_rounding_keeps_two_digits_of_the_typical_error(errors):
    typical = float(np.median(errors))
    assert float(rounded(typical, decimals_for(errors)).replace(",", "")) == pytest.approx(typical, rel=0.051)


def test_rows_in_one_unit_share_their_decimals():
    results = reported(estimands=contrast_of_arms("difference") | {"by": {"kind": "ate", "by": "V"}})
    cells = " ".join(cells[0] + cells[2] for cells in table_called(results, "Adjusted and crude").values())
    assert set(map(len, re.findall(r"\.(\d+)", cells))) == {3}


def test_results_of_the_first_release_get_a_report(tmp_path):
    results = Results.load(Path(__file__).parent.parent / "pipeline" / "format_1")
    assert "figures/estimates.pdf" in results.export(tmp_path)
    assert f"{results.estimates[0]['estimate']:.1f}"[:-1] in Page((tmp_path / "report.html").read_text()).text
    pd.testing.assert_series_equal(
        results.conf_int()[0], results.to_pandas().ci_lower, check_index=False, check_names=False
    )
