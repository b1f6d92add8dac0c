"""Dose-response curves, learned rules, separate covariates, and the examples that are built from the rest."""

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import stats

from riesz_pipeline import check, estimate
from tests.exact import SATURATED, assert_exact, table
from tests.helpers import assert_near_truth, codes, numbers, point_data, point_study, refusal, row
from tests.processes import ROOT

BINARY = [0, 1]


def doses(n=3000, seed=0):
    """The dose's spread depends on V. Drawn evenly from d ± h, it gives the mean d² + h² / 3."""
    data, random = point_data(n, seed), np.random.default_rng(seed + 1)
    data["A"] = random.normal(0.5 * data.X, 0.8 + 0.4 * data.V)
    return data.assign(Y=data.A**2 + data.X + random.normal(size=n))


def curve(**keys):
    return {"curve": {"kind": "dose_response", "doses": [-1, 0, 1]} | keys}


def test_a_dose_response_by_hand():
    data, learners = doses(), {"outcome": {"name": "glm", "features": ["A ** 2"]}, "representer": "glm"}
    results = estimate(
        point_study(estimands=curve(half_width=0.5), learners=learners, folds=1, estimators="one_step"), data
    )
    design = np.column_stack([data.X**0, data.X, data.V, data.A, data.A**2])
    beta = np.linalg.lstsq(design, data.Y)[0]
    for found in results.estimates:
        d, omega = found["dose"], results.rows[f"curve (dose {found['dose']})/one_step/weight"]
        true = (np.abs(data.A - d) <= 0.5) / stats.norm.pdf(data.A, 0.5 * data.X, 0.8 + 0.4 * data.V)
        assert ((omega > 0) == (true > 0)).all() and np.median(np.abs(omega / true - 1).dropna()) < 0.06
        values = (
            design[:, :3] @ beta[:3]
            + beta[3] * d
            + beta[4] * (d**2 + 0.25 / 3)
            + omega * (data.Y - design @ beta)
        )
        # The exact integral, from which the drawn doses may differ by a sliver of the standard error.
        assert found["estimate"] == pytest.approx(values.mean(), abs=0.01 * stats.sem(values))
        assert found["std_error"] == pytest.approx(stats.sem(values), rel=2e-3)
        assert found["band_lower"] < found["ci_lower"]


def test_the_weights_alone_give_the_dose_response():
    study = point_study(estimands=curve(), learners={"outcome": "mean", "representer": "glm"})
    results = estimate(
        study | {"sensitivity": {"outcome": 0.1, "treatment": 0.1, "benchmark": "X"}}, doses(8000)
    )
    assert "within 0.3 of it (half_width)" in results.diagnostics["guesses"][0] and not codes(results)
    for found in results.estimates:
        assert_near_truth(found, found["dose"] ** 2 + 0.03, 0.12)
        assert found["bound_ci_lower"] < found["bound_lower"] < found["estimate"]
    assert "Curve: curve" in results.plots()
    assert sorted(fit["nuisance"].split()[0] for fit in check(study, doses())["fits"]) == [
        "density",
        "outcome,",
    ]


def test_a_dose_response_with_follow_up_times_clusters_and_two_phases():
    data, random = doses(4000), np.random.default_rng(5)
    time, leaves = random.exponential(np.exp(0.5 * data.A)), random.exponential(4, 4000)
    data = data.assign(time=np.minimum(time, leaves), status=1 * (time < leaves), site=data.index // 4)
    data = data.assign(R=random.binomial(1, 0.5 + 0.3 * data.status)).assign(X=lambda d: d.X.where(d.R == 1))
    follow_up = {"time": "time", "status": "status", "event": 1, "censored": 0, "times": [1]}
    phases = {"indicator": "R", "given": ["V", "A", "time", "status"], "learner": "glm"}
    study = point_study(
        {"outcome": None, "cluster": "site"}, estimands=curve(), follow_up=follow_up, two_phase=phases
    )
    for found in estimate(study | {"folds": 2}, data).estimates:
        window = found["dose"] + np.linspace(-0.3, 0.3, 101)
        assert_near_truth(found, np.mean(1 - np.exp(-np.exp(-0.5 * window))), 0.035)


@pytest.mark.parametrize(
    ("keys", "change", "words"),
    [
        ({"estimands": curve(doses=[9])}, {}, "the window from 8.7 to 9.3 holds 0 units' 'A'"),
        ({"estimands": curve(half_width=0)}, {}, "half_width: this should be greater than 0"),
        (
            {"estimands": curve()},
            {"A": lambda d: d.A.clip(lower=-1)},
            "holds common values of 'A', which",
        ),
        ({"estimands": curve()}, {"A": lambda d: d.V}, "Use `kind: arms`"),
        ({"estimands": curve(), "representers": "direct"}, {}, "does not go with `representers: direct`"),
        ({"estimands": {"m": {"kind": "mean", "policy": {"set": 1}}}}, {}, "`kind: dose_response`"),
    ],
)
def test_faulty_doses_are_refused(keys, change, words):
    assert words in refusal(point_study(**keys), doses(600).assign(**change))


@pytest.mark.parametrize("keys", [{}, {"better": "lower"}, {"share": 0.5}])
def test_a_learned_rule_by_hand(keys):
    data = pd.concat(
        table({"W": [0, 1, 2], "A": BINARY, "Y": [0, 1, 4]}, seed).assign(part=seed) for seed in (1, 2, 3)
    )
    data = data.reset_index(drop=True)
    study = SATURATED | {"columns": {"baseline": ["W"], "treatment": "A", "outcome": "Y"}, "folds": "part"}
    results = estimate(
        study | {"estimands": {"rule": {"kind": "learned_rule"} | keys}, "estimators": "one_step"}, data
    )
    scores, effect, treats = np.zeros((2, len(data))), *np.zeros((2, len(data)))
    for part, held in data.groupby("part"):
        others = data[data.part != part]
        fitted, g = others.groupby(["W", "A"]).Y.mean().unstack(), others.groupby("W").A.mean()
        for a, chance in ((0, 1 - g), (1, g)):
            q = held.W.map(fitted[a])
            scores[a, held.index] = q + (a == held.A) / held.W.map(chance) * (held.Y - q)
        gain = fitted[1] - fitted[0]
        rule = (gain < 0) if "better" in keys else (gain > 0)
        if "share" in keys:
            sizes = others.W.value_counts(normalize=True)[gain.sort_values(ascending=False).index]
            rule = ((0.5 - sizes.cumsum() + sizes) / sizes).clip(0, 1)
        effect[held.index], treats[held.index] = held.W.map(gain), held.W.map(rule)
    value = treats * scores[1] + (1 - treats) * scores[0]
    expected = {
        "value": value,
        "against all": value - scores[1],
        "against none": value - scores[0],
        "share treated": treats,
    }
    np.testing.assert_allclose(
        numbers(results), [(each.mean(), stats.sem(each)) for each in expected.values()]
    )
    assert [found["term"] for found in results.estimates] == list(expected)
    np.testing.assert_allclose(results.rows.filter(like="predicted effect").squeeze(), effect, atol=1e-12)
    assert "robustness_value" in row(results, term="against all") and "Estimates" in results.plots()


def test_no_outcome_reaches_its_own_units_rule():
    data = point_data(600)
    data = data.assign(
        time=np.exp(data.A * data.X - data.Y / 3), status=(data.index % 5 > 0) * 1, part=data.index % 2
    )
    follow_up = {"time": "time", "status": "status", "event": 1, "censored": 0, "times": [0.5, 1]}
    estimands = {"rule": {"kind": "learned_rule", "better": "lower", "given": "X"}}
    study = point_study(
        {"outcome": None}, estimands=estimands, follow_up=follow_up, folds="part", max_weight=None
    )
    # Swapping two held-out units' outcomes leaves the hazards' intervals as they were.
    swapped = data.copy()
    swapped.loc[[2, 4], "time"] = data.time[[4, 2]].to_numpy()
    before, after = (
        estimate(study, each).rows.filter(like="predicted effect").squeeze() for each in (data, swapped)
    )
    np.testing.assert_allclose(before[::2], after[::2], atol=1e-12)
    assert np.abs(before - after)[1::2].max() > 1e-5 and np.corrcoef(before, data.X)[0, 1] < -0.9
    assert "needs 2 folds or more" in refusal(study | {"folds": 1}, data)


def test_separate_covariates_reach_their_own_fits_and_the_report(tmp_path):
    data = point_data().assign(Z=lambda d: d.index % 3, C=lambda d: (d.index % 7 > 0) * 1)
    adjust = {"outcome": ["X", "V"], "treatment": "X", "censoring": []}
    estimands = {"ate": {"kind": "ate"}, "median": {"kind": "quantile", "policy": {"set": 1}, "levels": 0.5}}
    study = point_study(
        {"baseline": ["X", "V", "Z"], "observed": "C"}, estimands=estimands, adjust=adjust, folds=1
    )
    results = estimate(study, data.assign(Y=data.Y.where(data.C == 1)), out=tmp_path)
    seen = {
        fit["nuisance"].split()[0].strip(","): fit["given"] for fit in results.diagnostics["inferred"]["fits"]
    }
    assert seen == {"outcome": ["X", "V", "A"], "treatment": ["X"], "censoring": ["A"]}
    alone = estimate(point_study({"baseline": ["X"]}, folds=1), data).rows["treatment, period 1"]
    np.testing.assert_allclose(results.rows["treatment, period 1"], alone)
    assert "Given X, the other covariates add nothing to the treatment fit" in (
        tmp_path / "report.html"
    ).read_text(encoding="utf-8")
    assert "adjust.outcome: 'A' is not a covariate" in refusal(point_study(adjust={"outcome": "A"}), data)
    assert "adjust does not go with `representers: direct`" in refusal(
        point_study(adjust=adjust, representers="direct"), data
    )


def example(name):
    study = yaml.safe_load(
        (ROOT / "riesz_pipeline/examples/custom" / f"{name}.yaml").read_text(encoding="utf-8")
    )
    return {key: value for key, value in study.items() if key != "data"}


def test_the_complier_effect_is_walds_ratio():
    data = table({"old": BINARY, "invited": BINARY, "screened": BINARY, "health": [0, 1, 4]}, seed=3)
    data = pd.concat([data, data.query("invited == screened")], ignore_index=True)

    def moved(law, name):
        return law.over(
            "old", {}, lambda w: law.mean(name, w | {"invited": 1}) - law.mean(name, w | {"invited": 0})
        )

    assert_exact(
        example("complier"), data, {"effect": lambda law: moved(law, "health") / moved(law, "screened")}
    )


def test_difference_in_differences_is_the_change_of_the_treated_less_that_of_their_like():
    data = table({"old": BINARY, "reformed": BINARY, "before": [0, 1], "after": [0, 1, 4]})

    def effect(law):
        def change(given):
            return law.mean("after", given) - law.mean("before", given)

        return law.over("old", {"reformed": 1}, lambda w: change(w) - change(w | {"reformed": 0}))

    assert_exact(example("difference_in_differences"), data, {"effect": effect})
