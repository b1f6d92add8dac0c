"""The design reaches the estimate, the weights' cap and the score intervals, and keeps its removed units."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from statsmodels.stats.proportion import proportion_confint

from riesz_pipeline import estimate
from tests.helpers import GLM, codes, numbers, point_study, row

PLAIN = {"treatment": "A", "outcome": "Y"}
ATE = {"ate": {"kind": "ate"}}
TREATED = {"on": {"kind": "mean", "policy": {"set": 1}}}


def trial(patterns, blocks=60, seed=0):
    """Each site repeats its own block. The treatment does nothing."""
    random = np.random.default_rng(seed)
    sites = [pd.DataFrame({"site": k, "A": np.tile(block, blocks)}) for k, block in enumerate(patterns)]
    data = pd.concat(sites, ignore_index=True)
    data["X"] = random.normal(size=len(data))
    return data.assign(Y=3 * (data.site % 2) + data.X + random.normal(size=len(data)))


def stratified(data):
    cells = data.groupby(["site", "A"]).Y
    shares = data.site.value_counts(normalize=True)
    difference = cells.mean().unstack().pipe(lambda means: means[1] - means[0])
    return shares @ difference, np.sqrt(shares**2 @ (cells.var() / cells.size()).groupby("site").sum())


def in_strata(columns=None, **keys):
    roles = PLAIN | {"baseline": ["X"]} | (columns or {})
    return {"columns": roles, "estimands": ATE, "randomisation": {"strata": ["site"]}} | keys


@pytest.mark.parametrize(
    "keys",
    [{}, {"propensity": 0.5}, {"representers": "direct"}, {"adjust": {"treatment": [], "outcome": ["X"]}}],
)
def test_strata_with_their_own_ratios_are_standardised(keys):
    data = trial([[0, 1, 0, 1], [1, 1, 1, 0], [0, 0, 0, 1]])
    results = estimate(in_strata(estimators=["tmle", "unadjusted"], learners=GLM, **keys), data)
    adjusted, crude = numbers(results)
    assert crude == pytest.approx(stratified(data), rel=0.01)
    assert abs(adjusted[0]) < 3 * adjusted[1] < 3 * crude[1]
    assert ("unequal_allocation" in codes(results)) == ("propensity" in keys)


def test_matched_sets_of_two_sizes_are_standardised():
    data = trial([[1, 0], [1, 0, 0]] * 150, blocks=1)
    (found,) = estimate(in_strata({"baseline": []}), data).estimates
    by_size = data.assign(site=data.site % 2)
    assert found["estimate"] == pytest.approx(stratified(by_size)[0])
    assert found["std_error"] == pytest.approx(stratified(by_size)[1], rel=0.1)


def test_unfilled_blocks_are_not_a_ratio_of_their_own():
    data = trial([[0, 0, 1, 1]] * 6, blocks=10).drop(index=[38, 39, 79, 80, 81])
    (found,) = estimate(in_strata(estimators="unadjusted"), data).estimates
    assert found["estimate"] == pytest.approx(data.groupby("A").Y.mean().diff()[1])


@pytest.mark.parametrize("how", ["drop", "keep", "derived strata", "visits"])
def test_removed_units_unbalance_their_blocks(how):
    data = trial([[0, 0, 1, 1]] * 8, blocks=80)
    data["lost"] = np.random.default_rng(1).random(len(data)) < 0.4
    left, keep = data[~data.lost], {"keep": "not lost"}
    study = in_strata({"baseline": []}, prepare=[keep])
    if how == "drop":
        study, data = study | {"prepare": [], "missing": {"outcome": "drop"}}, data.assign(Y=left.Y)
    elif how == "derived strata":
        study, data = (
            study | {"prepare": [keep, {"derive": {"site": "code - 1"}}]},
            data.rename(columns={"site": "code"}),
        )
    elif how == "visits":
        study["columns"]["id"] = "who"
        data = pd.concat([data.assign(who=data.index), *[data.assign(who=data.index, lost=True)] * 3])
    between = left.groupby("site").Y.mean().var(ddof=0)
    expected = np.sqrt(4 * (left.Y.var() - between + 0.4 * between) / len(left))
    assert estimate(study, data).estimates[0]["std_error"] == pytest.approx(expected, rel=0.02)


def survey():
    random = np.random.default_rng(0)
    data = pd.DataFrame({"stratum": np.arange(1200) // 200, "psu": np.arange(1200) // 50 % 4})
    data = data.assign(w=random.uniform(1, 3, 1200), X=random.normal(size=1200), A=np.arange(1200) % 2)
    data["inside"] = (data.psu <= data.stratum % 3) * 1
    return data.assign(Y=data.stratum * (1 + data.A) + random.normal(size=1200))


@pytest.mark.parametrize("design", [{"strata": "stratum", "cluster": "psu"}, {"strata": "stratum"}])
@pytest.mark.parametrize("how", ["keep", "drop", "imputed"])
def test_a_removed_subpopulation_has_the_variance_of_zero_weights(how, design):
    data, study = survey(), {"columns": PLAIN | design | {"weights": "w"}, "estimands": ATE}
    (expected,) = numbers(estimate(study, data.assign(w=data.w * data.inside)))
    if how == "drop":
        study, data = study | {"missing": {"outcome": "drop"}}, data.assign(Y=data.Y.where(data.inside == 1))
    else:
        study["prepare"] = [{"keep": "inside == 1"}]
    if how == "imputed":
        study["columns"]["imputation"], data = "k", pd.concat([data.assign(k=k) for k in (1, 2)])
    assert numbers(estimate(study, data)) == [pytest.approx(expected)]


def test_trimmed_clusters_stay_in_a_surveys_variance():
    data = survey().assign(X=lambda d: 1 - d.inside)
    data["A"] = np.where(data.inside, data.A, data.index % 50 == 0)
    columns = PLAIN | {"strata": "stratum", "cluster": "psu", "weights": "w", "baseline": ["X"]}
    study = {"columns": columns, "estimands": ATE, "learners": GLM, "folds": 1}
    expected = numbers(estimate(study | {"prepare": [{"keep": "inside == 1"}]}, data))
    assert numbers(estimate(study | {"trim": [0.1, 0.9]}, data)) == [pytest.approx(expected[0])]


def test_design_columns_that_removed_rows_lack_are_warned_of():
    data = survey().assign(code=lambda d: d.stratum.astype(str).where(d.inside == 1, "unknown"))
    steps = [{"keep": "inside == 1"}, {"derive": {"h": "code + 1"}}]
    study = {"columns": PLAIN | {"strata": "h"}, "estimands": ATE, "prepare": steps}
    assert "removed_rows_unknown" in codes(estimate(study, data))


@pytest.mark.parametrize("how", ["two_phase", "weights"])
def test_oversampled_cases_keep_the_cohorts_score_interval(how):
    random, n = np.random.default_rng(0), 10_000
    data = pd.DataFrame({"A": np.arange(2 * n) % 2, "Y": (np.arange(2 * n) < 40) * 1})
    data["p"] = np.where(data.Y, 1, 0.02)
    data["R"] = ((data.Y == 1) | (data.index // 2 % 50 == 0)) * 1
    data["X"] = np.where(data.R, random.normal(size=2 * n), np.nan)
    study = point_study({"baseline": ["X"]}, estimands=TREATED)
    if how == "weights":
        study["columns"]["weights"], data = "w", data.assign(w=1 / data.p)[data.R == 1]
    else:
        study["two_phase"] = {"indicator": "R", "given": ["A", "Y"], "probability": "p"}
    (found,) = estimate(study, data).estimates
    wilson = proportion_confint(20, n, method="wilson")
    assert (found["ci_lower"], found["ci_upper"]) == pytest.approx(wilson, rel=0.08)


@pytest.mark.parametrize("name", ["ate", "own"])
def test_the_cap_allows_for_an_oversampled_exposure(name):
    random = np.random.default_rng(0)
    data = pd.DataFrame({"A": np.repeat([1, 0], [300, 500]), "V": np.arange(800) % 2})
    data = data.assign(w=np.where(data.A, 1, 300), Y=data.A + random.normal(size=800))
    terms = [{"set": {"A": 1}}, {"set": {"A": 0}, "times": -1}]
    estimands = ATE | {"own": {"kind": "custom", "stages": [{"given": ["V", "A"], "terms": terms}]}}
    cells = {"outcome": "cells", "representer": "cells"}
    results = estimate(
        point_study({"baseline": ["V"], "weights": "w"}, estimands=estimands, learners=cells), data
    )
    expected = np.sqrt((data.groupby("A").Y.sem() ** 2).sum())
    assert row(results, estimand=name)["std_error"] == pytest.approx(expected, rel=0.03)
    assert not codes(results) & {"capped_weights", "poor_overlap"}


@pytest.mark.parametrize("estimator", ["tmle", "one_step"])
@pytest.mark.parametrize("timed", [False, True], ids=["value", "follow-up"])
def test_an_effect_in_the_sample_keeps_the_error_of_a_propensity_that_defines_it(estimator, timed):
    """Given the covariates, the estimates are functions of each cell's share treated and mean outcomes."""
    random = np.random.default_rng(0)
    data = pd.DataFrame({"V": np.arange(4000) % 2})
    data["A"] = random.binomial(1, expit(2 * data.V - 1.5))
    data["Y"] = random.binomial(1, 0.05 + data.A * (0.1 + 0.8 * data.V))
    estimands = {"odds": {"kind": "mean", "policy": {"odds": 3}}, "ato": {"kind": "ato"}}
    cells = {"outcome": "cells", "representer": "cells"}
    study = point_study({"baseline": ["V"]}, estimands=estimands, learners=cells, folds=1, effect_in="sample")
    if timed:
        del study["columns"]["outcome"]
        study["follow_up"] = {"time": "T", "status": "Y", "event": 1, "censored": 0, "times": [1]}
    results = estimate(study | {"estimators": estimator}, data.assign(T=2 - data.Y))
    risks = data.groupby(["A", "V"]).Y
    at = np.r_[data.groupby("V").A.mean(), risks.mean()]
    variances = at * (1 - at) / np.r_[2000, 2000, risks.size()]

    def functionals(values):
        g, untreated, treated = values.reshape(3, 2)
        chance = 3 * g / (3 * g + 1 - g)
        return np.array(
            [
                np.mean(untreated + chance * (treated - untreated)),
                np.average(treated - untreated, weights=g * (1 - g)),
            ]
        )

    slopes = np.array([(functionals(at + 1e-6 * step) - functionals(at)) / 1e-6 for step in np.eye(6)])
    assert list(results.bse) == pytest.approx(np.sqrt(variances @ slopes**2), rel=0.002)
