"""Survey strata, blocked randomisation, imputed copies, sample effects and the unadjusted estimator."""

import numpy as np
import pandas as pd
import pytest
from lifelines import KaplanMeierFitter
from scipy import stats

from benchmarks.against_survey import survey
from flows.simulation import designs, small
from riesz_pipeline import check, estimate
from tests.exact import SATURATED, plug_in, regime, table
from tests.helpers import GLM, numbers, point_data, point_study, refusal, row

SURVEY = {
    "columns": {"treatment": "A", "outcome": "Y", "weights": "w", "cluster": "psu", "strata": "stratum"},
    "estimands": {"ate": {"kind": "ate"}},
} | SATURATED


@pytest.mark.parametrize(
    ("lone", "from_r"),
    [
        ("refuse", (1.7221869232, 0.1191897229)),
        ("centre", (1.6725993490, 0.1228887128)),
        ("certainty", (1.6725993490, 0.1134891626)),
    ],
)
def test_survey_strata_match_r(lone, from_r):
    """From `python -m benchmarks.against_survey`, with survey 4.1.1."""
    data = survey().query("stratum > 0") if lone == "refuse" else survey()
    (found,) = estimate(SURVEY | {"lone_clusters": lone}, data).estimates
    assert (found["estimate"], found["std_error"]) == pytest.approx(from_r, abs=1e-8)
    assert 5 < found["df"] <= 12, "at most the clusters less the strata"


def test_a_stratum_with_one_cluster_is_refused_with_the_remedies():
    message = refusal(SURVEY, survey())
    assert all(word in message for word in ("1 of the strata of 'stratum'", "Merge", "centre", "certainty"))


def test_strata_without_clusters_take_out_their_means():
    data = point_data().assign(Y=lambda d: d.Y + 5 * d.V)
    study = {
        "columns": {"outcome": "Y", "strata": "V"},
        "estimands": {"m": {"kind": "mean", "policy": "natural"}},
    }
    strata = data.groupby("V").Y
    expected = np.sqrt((strata.size() * strata.var()).sum()) / len(data)
    assert estimate(study | SATURATED, data).estimates[0]["std_error"] == pytest.approx(expected)


def blocked(data, strata, columns=None):
    roles = {"treatment": "A", "outcome": "Y"} | (columns or {})
    study = {"columns": roles, "estimands": {"ate": {"kind": "ate"}}, "randomisation": {"strata": strata}}
    return study | SATURATED, data


def test_stratified_randomisation_earns_the_stratified_variance():
    """With equal arms in every site, Neyman's variance within sites, and that of their effects, is all."""
    random = np.random.default_rng(0)
    data = pd.DataFrame({"site": np.arange(480) // 80, "A": np.arange(480) % 2})
    data["Y"] = 2 * data.site + data.A * (1 + 0.3 * data.site) + random.normal(size=480)
    cells = data.groupby(["site", "A"]).Y
    effects = cells.mean().unstack().diff(axis=1)[1]
    within = (cells.var() / 40).sum() / 36
    expected = np.sqrt(within * 79 / 80 + effects.var(ddof=0) / 480)
    study, _ = blocked(data, ["site"])
    found, plain = (estimate(keys, data).estimates[0] for keys in (study, study | {"randomisation": None}))
    assert found["estimate"] == plain["estimate"] == pytest.approx(effects.mean())
    assert found["std_error"] == pytest.approx(expected) and plain["std_error"] > 3 * expected


@pytest.mark.parametrize("size", [1, 5], ids=["people", "clusters"])
def test_matched_pairs_get_the_variance_of_their_differences(size):
    random = np.random.default_rng(0)
    unit = np.arange(200 * size) // size
    data = pd.DataFrame({"unit": unit, "pair": unit // 2, "A": unit % 2})
    data["Y"] = 3 * random.normal(size=100)[data.pair] + data.A + random.normal(size=len(data))
    differences = data.groupby(["pair", "A"]).Y.mean().unstack().diff(axis=1)[1]
    (found,) = estimate(*blocked(data, ["pair"], {"cluster": "unit"} if size > 1 else None)).estimates
    assert found["std_error"] == pytest.approx(differences.sem(), rel=0.006)


def test_randomisation_is_refused_where_it_means_nothing():
    data = small.draw_blocked_trial(200, np.random.default_rng(0))
    assert "same throughout a cluster" in refusal(*blocked(data, [], {"cluster": "site"}))
    assert "a few arms" in refusal(*blocked(data.assign(A=data.W1), ["site"]))
    assert "does not go with columns.strata" in refusal(*blocked(data, ["site"], {"strata": "W2"}))


def imputed(copies=4):
    """Stacked as mice writes it: copy 0 has the gaps."""
    data = point_data(300).assign(Y=lambda d: d.Y + 2)
    data = data.assign(**{".id": data.index + 1}, X=data.X.mask(data.index % 3 == 0))
    random = np.random.default_rng(0)
    filled = [data.assign(X=data.X.fillna(pd.Series(random.normal(size=300)))) for _ in range(copies)]
    return pd.concat(
        [copy.assign(**{".imp": k}) for k, copy in enumerate([data, *filled])], ignore_index=True
    )


ESTIMANDS = {name: {"kind": "mean", "policy": {"set": a}} for name, a in (("on", 1), ("off", 0))}
ESTIMANDS |= {"att": {"kind": "att"}, "ratio": {"kind": "ratio", "of": ["on", "off"]}}


@pytest.mark.slow
def test_imputed_copies_are_pooled_by_rubins_rules(tmp_path):
    data, keys = imputed(), {"estimands": ESTIMANDS, "estimators": ["tmle", "unadjusted"]}
    study = point_study({"imputation": ".imp"}, **keys)
    pooled = estimate(study, data, out=tmp_path)
    apart = [estimate(point_study(**keys), data[data[".imp"] == k]) for k in range(1, 5)]
    for name, scale, back in (("att", lambda x: x, lambda x: x), ("ratio", np.log, np.exp)):
        rows = [row(results, estimand=name, estimator="tmle") for results in apart]
        values = scale(np.array([r["estimate"] for r in rows]))
        within = np.mean([(r["std_error"] / (r["estimate"] if name == "ratio" else 1)) ** 2 for r in rows])
        total = within + 1.25 * values.var(ddof=1)
        share = 1 - within / total
        df = 1 / (share**2 / 3 + 1 / (300 / 302 * 299 * (1 - share)))
        found = row(pooled, estimand=name, estimator="tmle")
        assert found["estimate"] == pytest.approx(back(values.mean())) and found["df"] == pytest.approx(df)
        assert found["std_error"] == pytest.approx(
            np.sqrt(total) * (found["estimate"] if name == "ratio" else 1)
        )
        expected = back(stats.t.interval(0.95, df, values.mean(), np.sqrt(total)))
        assert (found["ci_lower"], found["ci_upper"]) == pytest.approx(expected)
    assert len(pooled.influence) == 300
    assert "Copy 0" in " ".join(pooled.diagnostics["guesses"])
    assert estimate(study, data, out=tmp_path).tasks["computed"] == 0
    shuffled = pd.concat([data[:600], data[600:].sample(frac=1, random_state=0)])
    assert numbers(estimate(study, shuffled)) == numbers(pooled)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda d: d.drop(index=700), "copy 2 has 299 rows"),
        (lambda d: d.assign(**{".id": d[".id"].mask(d.index == 700, 999)}), "differs from copy 0"),
        (lambda d: d.assign(Y=d.Y.mask(d.index == 700, 1 - d.Y)), "differs from copy 0 in 'Y'"),
        (lambda d: d[d[".imp"] < 2], "one imputed copy"),
        (lambda d: d.assign(X=d.X.mask(d.index == 600)), "copy 2: column 'X' is missing in 1 row"),
    ],
)
def test_copies_that_differ_in_their_rows_are_refused(change, words):
    assert words in refusal(point_study({"imputation": ".imp"}), change(imputed()))


def test_imputed_long_data_with_clusters_equals_one_copy_if_all_are_alike():
    wide = table({"L1": [0, 1], "A1": [0, 1], "L2": [0, 1], "A2": [0, 1], "Y2": [0, 1, 3]})
    long = pd.wide_to_long(wide.reset_index(names="id"), list("LAY"), "id", "visit").reset_index()
    columns = {"time_varying": ["L"], "treatment": "A", "outcome": "Y", "cluster": "site"}
    study = {"long": {"id": "id", "period": "visit"}, "estimands": {"ate": {"kind": "ate"}}} | SATURATED
    long["site"] = long.id % 30
    stacked = pd.concat([long.assign(copy=k) for k in range(3)])
    one = estimate(study | {"columns": columns}, long)
    np.testing.assert_allclose(
        numbers(estimate(study | {"columns": columns | {"imputation": "copy"}}, stacked)), numbers(one)
    )


def test_the_effect_in_the_sample_leaves_out_the_variance_of_the_covariates():
    data = point_data(600).assign(Y=lambda d: d.Y + 6 * d.A * d.V)
    estimands = {"ate": {"kind": "ate"}, "att": {"kind": "att"}}
    study = point_study({"baseline": ["V"]}, estimands=estimands, **SATURATED)
    sample, population = (estimate(study | {"effect_in": where}, data) for where in ("sample", "population"))
    cells = data.groupby(["V", "A"]).Y
    of_means = (cells.var(ddof=0) / cells.size()).groupby("V").sum()
    for name, target in (("ate", data), ("att", data[data.A == 1])):
        expected = np.sqrt((target.V.value_counts(normalize=True) ** 2 * of_means).sum() * 600 / 599)
        assert row(sample, estimand=name)["std_error"] == pytest.approx(expected)
        assert row(sample, estimand=name)["estimate"] == row(population, estimand=name)["estimate"]
        assert row(population, estimand=name)["std_error"] > 1.4 * expected


def test_unadjusted_is_the_crude_estimate_whatever_the_learners():
    data = point_data().assign(w=lambda d: 1 + d.index % 3)
    estimands = {"ate": {"kind": "ate"}, "by": {"kind": "att", "by": "V"}}
    estimands["own"] = {"kind": "custom", "stages": [{"given": ["X", "A"], "terms": [{"set": {"A": 1}}]}]}
    study = point_study({"weights": "w"}, estimands=estimands, estimators=["tmle", "unadjusted"])
    results = estimate(study, data)
    for where, rows in (({"estimand": "ate"}, data), ({"estimand": "by", "subgroup": 1}, data[data.V == 1])):
        control, treated = (np.average(arm.Y, weights=arm.w) for _, arm in rows.groupby("A"))
        assert row(results, estimator="unadjusted", **where)["estimate"] == pytest.approx(treated - control)
    adjusted = [found for found in results.estimates if found["estimator"] == "tmle"]
    assert adjusted == estimate(study | {"estimators": "tmle"}, data).estimates
    assert [found["estimator"] for found in results.estimates if found["estimand"] == "own"] == ["tmle"]
    assert check(study, data)["estimators"] == ["tmle", "unadjusted"]


def test_unadjusted_regimes_leave_out_the_time_varying_covariates():
    data = table({"L1": [0, 1], "A1": [0, 1], "L2": [0, 1], "A2": [0, 1], "Y": [0, 1]})
    columns = {"time_varying": [["L1"], ["L2"]], "treatment": ["A1", "A2"], "outcome": "Y"}
    study = {"columns": columns, "estimands": {"on": ESTIMANDS["on"]}, "estimators": "unadjusted"}
    value, derivative = plug_in(regime(lambda t, h: 1, 2), data[["A1", "A2", "Y"]])
    assert numbers(estimate(study, data)) == [pytest.approx((value, stats.sem(derivative)))]


def test_unadjusted_follow_up_is_kaplan_meier():
    data = designs.FOLLOW_UP.draw(400, np.random.default_rng(0)).assign(status=lambda d: d.status % 2)
    study = designs.FOLLOW_UP.studies["default"] | {"estimators": ["unadjusted", "tmle"], "learners": GLM}
    treated = data[data.A == 1]
    found = row(estimate(study, data), estimand="treated", estimator="unadjusted", time=2)
    assert found["estimate"] == pytest.approx(
        1 - KaplanMeierFitter().fit(treated.time, treated.status).predict(2)
    )


@pytest.mark.parametrize(
    "estimand", [{"kind": "mediation"}, {"kind": "quantile", "policy": {"set": 1}, "levels": 0.5}]
)
def test_unadjusted_equals_a_study_without_covariates(estimand):
    data = point_data().assign(M=lambda d: (d.X + d.A > 0.5) * 1)
    keys = {"estimands": {"e": estimand}}
    found = estimate(point_study({"mediators": ["M"]}, estimators="unadjusted", **keys), data)
    expected = estimate(point_study({"mediators": ["M"], "baseline": []}, **keys, **SATURATED), data)
    assert numbers(found) == numbers(expected)


def test_unadjusted_keeps_the_sampling_weights():
    data = point_data(900).assign(Y=lambda d: (d.Y > 2) * 1)
    sampled = (data.Y == 1) | (data.index % 3 == 0)
    phases = {"indicator": "R", "given": ["A", "Y"], "learner": "cells"}
    study = point_study(two_phase=phases, estimators="unadjusted", folds=1)
    (found,) = estimate(study, data.assign(R=sampled * 1, X=data.X.where(sampled))).estimates
    assert found["estimate"] == pytest.approx(data.groupby("A").Y.mean().diff()[1])
