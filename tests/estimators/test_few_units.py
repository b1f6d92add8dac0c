"""Small arms, small trials, rare indicators and learned rules, which cross-fitting can hide or distort."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, special, stats

from flows.simulation import nulls
from riesz_pipeline import estimate
from riesz_pipeline.learners.design import Design
from riesz_pipeline.learners.losses import SquaredError
from riesz_pipeline.learners.method import TrainingSet
from riesz_pipeline.learners.methods.regressions import MainTerms
from tests.helpers import GLM, codes, numbers, point_data, point_study, row

PLAIN = {"treatment": "A", "outcome": "Y"}
TERMS = [{"set": {"A": 1}}, {"set": {"A": 0}, "times": -1}]


def effects(given=()):
    custom = {"kind": "custom", "stages": [{"given": [*given, "A"], "terms": TERMS}]}
    return {kind: {"kind": kind} for kind in ("ate", "att")} | {
        "own": custom,
        "own_att": custom | {"within": "A == 1"},
    }


def two_arms(treated, n=60):
    random = np.random.default_rng(treated)
    data = pd.DataFrame({"A": (np.arange(n) < treated) * 1, "X": random.normal(size=n)})
    return data.assign(Y=5 * data.A + 0.2 * data.X + random.normal(0, 0.3, n))


@pytest.mark.parametrize("treated", [2, 7, 30])
def test_with_no_covariates_every_seed_gives_the_difference_of_means_and_welchs_error(treated):
    data = two_arms(treated)
    control, arm = (part.Y for _, part in data.groupby("A"))
    sizes = np.array([treated, 60 - treated])
    df = np.sum(1 / sizes) ** 2 / np.sum(1 / (sizes**2 * (sizes - 1)))
    for seed in (1, 2):
        for found in estimate({"columns": PLAIN, "estimands": effects(), "seed": seed}, data).estimates:
            assert found["estimate"] == pytest.approx(arm.mean() - control.mean())
            assert found["interval_std_error"] == pytest.approx(np.hypot(arm.sem(), control.sem()))
            assert found["df"] == pytest.approx(df)


@pytest.mark.parametrize("baseline", [[], ["X"]])
@pytest.mark.parametrize("cluster", [None, "state"])
def test_one_treated_unit_has_its_effect_and_no_interval(baseline, cluster):
    data = two_arms(6 if cluster else 1).assign(state=np.arange(60) // 6)
    columns = PLAIN | {"baseline": baseline, "cluster": cluster}
    # The named kinds refuse an arm of one cluster.
    estimands = {name: spec for name, spec in effects(baseline).items() if "own" in name or not cluster}
    results = estimate({"columns": columns, "estimands": estimands}, data)
    for found in results.estimates:
        assert found["estimate"] == pytest.approx(5, abs=1)
        assert found["ci_lower"] is found["ci_upper"] is found["std_error"] is None and "p_value" not in found
    assert {"few_units", "unbounded_interval"} <= codes(results)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_two_treated_units_keep_their_effect_with_covariates(seed):
    study = {"columns": PLAIN | {"baseline": ["X"]}, "estimands": effects(["X"]), "seed": seed}
    for found in estimate(study, two_arms(2)).estimates:
        assert found["estimate"] == pytest.approx(5, abs=0.7) and found["ci_lower"] < 5 < found["ci_upper"]


def test_a_small_trial_without_cross_fitting_has_ancovas_interval():
    ratios = []
    for seed in range(12):
        data = nulls.draw_small_trial(60, np.random.default_rng(seed))
        (found,) = estimate(nulls.SMALL_TRIAL.studies["ancova"], data).estimates
        ancova = sm.OLS(data.Y, sm.add_constant(data.drop(columns="Y"))).fit()
        assert found["estimate"] == pytest.approx(ancova.params["A"])
        ratios.append((found["ci_upper"] - found["ci_lower"]) / np.ptp(ancova.conf_int().loc["A"].to_numpy()))
    assert np.mean(ratios) == pytest.approx(1, abs=0.03)


def test_a_small_randomised_trial_uses_its_arms_shares():
    data, study = nulls.draw_small_trial(60, np.random.default_rng(0)), nulls.SMALL_TRIAL.studies["glm"]
    results = estimate(study, data)
    assert numbers(results) == numbers(estimate(study | {"propensity": 0.5}, data))
    assert results.diagnostics["inferred"]["propensity"] == "overall"


def test_a_rare_indicator_has_a_standard_normal_prior_and_no_other_column_has():
    random = np.random.default_rng(0)
    x = np.column_stack([random.normal(size=800), np.arange(800) < 3, np.arange(800) > 700]) * 1.0
    y = np.where(x[:, 1], 1.0, random.binomial(1, special.expit(x[:, 0])))

    def loss(beta):
        eta = beta[0] + x @ beta[1:]
        return np.sum(np.logaddexp(0, eta) - y * eta) + beta[2] ** 2 / 2

    beta = optimize.minimize(loss, np.zeros(4), tol=1e-10).x
    training = TrainingSet(Design.of(x), SquaredError(np.ones(800), y, binomial=True), 0, None)
    np.testing.assert_allclose(
        MainTerms().fit(training)(training.design), special.expit(beta[0] + x @ beta[1:]), atol=1e-5
    )
    assert MainTerms(shrink_rare=False).fit(training)(training.design)[:3].min() > 0.9999


@pytest.mark.parametrize("as_levels", [False, True])
def test_many_rare_codes_leave_the_error_of_glm_about_as_it_was(as_levels):
    data, random = point_data(3000), np.random.default_rng(1)
    data["Y"] = (data.Y > 1.5) * 1
    rare = {f"c{k}": data.index.isin(random.choice(3000, 2 + k % 6)) * 1 for k in range(150)}
    if as_levels:
        rare = {"site": np.where(data.index < 120, "clinic " + (data.index // 3).astype(str), "large")}
    (plain,) = estimate(point_study(), data).estimates
    results = estimate(
        point_study({"baseline": ["X", "V", *rare]}), pd.concat([data, pd.DataFrame(rare)], axis=1)
    )
    assert results.estimates[0]["std_error"] == pytest.approx(plain["std_error"], rel=0.1)
    assert "shrink_rare" in " ".join(results.diagnostics["guesses"])


@pytest.mark.parametrize("learner", ["glm", "glmnet", "gam"])
def test_no_fit_depends_on_the_labels_of_a_covariates_levels(learner):
    data = point_data(600)
    level = np.digitize(data.X, [-2.2, -0.6, 1])
    study = point_study({"baseline": ["V", "level"], "categorical": ["level"]})
    study["learners"] = {"outcome": learner, "representer": learner}
    first, second = (estimate(study, data.assign(level=codes)) for codes in (level, 3 - level))
    for field in ("estimate", "std_error"):
        assert first.estimates[0][field] == pytest.approx(second.estimates[0][field], rel=1e-3)
    gaps = [
        {each["feature"]: each["difference"] for each in r.diagnostics["balance"]} for r in (first, second)
    ]
    assert gaps[0]["level = 1"] == pytest.approx(gaps[1]["level = 2"], abs=1e-3)


def test_a_rule_that_is_noise_gets_a_wider_interval_and_a_clear_one_does_not():
    """By simulation, the estimates vary about 1.2 times as much as their plain standard errors say."""
    study, stretches = nulls.IDLE_RULE.studies["default"] | {"learners": GLM}, []
    for seed in range(8):
        data = nulls.draw_idle_treatment(500, np.random.default_rng(seed))
        found = row(estimate(study, data), estimand="rule", term="against none")
        stretches.append((found["interval_std_error"], found["std_error"]))
    assert 1.1 < np.divide(*np.mean(stretches, axis=0)) < 1.4
    clear = estimate(study, data.assign(Y=data.Y + 4 * data.A * np.sign(data.W3) * (1 + data.W3.abs())))
    found = row(clear, estimand="rule", term="against none")
    assert found.get("interval_std_error", found["std_error"]) < 1.05 * found["std_error"]
    assert stats.norm.sf(found["estimate"] / found["std_error"]) < 1e-6
