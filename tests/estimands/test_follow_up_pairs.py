"""Exact follow-up times, crossed with pairs of other features and with degenerate data."""

from itertools import combinations

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from riesz_pipeline import check, estimate
from riesz_pipeline.reporting import tables
from tests.estimands.test_follow_up import discrete, standardised, study, under
from tests.exact import SATURATED, plug_in
from tests.helpers import GLM, assert_near_truth, codes, numbers, refusal, row

# Each feature changes a study in place and returns its data. None changes the risk within a level of W.


def with_misleading_rows(data, **cells):
    """Copies of the earliest events, which would raise the risk if they counted."""
    return pd.concat([data, data[(data["T"] == 0) & (data.S == 1)].assign(**cells)], ignore_index=True)


def dropped_covariates(declared, data):
    declared["missing"]["covariates"] = "drop"
    return with_misleading_rows(data, W=np.nan)


def dropped_treatments(declared, data):
    declared["missing"]["other"] = "drop"
    return with_misleading_rows(data, A=np.nan)


def censored_gaps(declared, data):
    declared["missing"]["outcome"] = "censor"
    return pd.concat([data, data.assign(S=np.nan)], ignore_index=True)


def unobserved(declared, data):
    declared["columns"]["observed"] = "C"
    return pd.concat([data.assign(C=1), data.assign(C=0, S=1)], ignore_index=True)


def zero_weights(declared, data):
    declared["columns"]["weights"] = "w"
    return with_misleading_rows(data.assign(w=1), w=0, T=0.5)


def covariate_as_cluster(declared, data):
    declared["columns"] |= {"baseline": ["W", "site"], "cluster": "site"}
    return pd.concat([data.assign(site=site) for site in "abc"], ignore_index=True)


def subgroups(declared, data):
    for estimand in declared["estimands"].values():
        estimand["by"] = "V"
    return pd.concat([data.assign(V=v) for v in (0, 1)], ignore_index=True)


def known_propensity(declared, data):
    declared["propensity"] = {0: 0.4, 1: 0.6}
    return data


def no_history(declared, data):
    declared["history"] = 0
    return data


def labels(declared, data):
    names = {0: "placebo", 1: "drug"}
    for estimand in declared["estimands"].values():
        estimand["policy"] = {"set": names[1]}
    if "propensity" in declared:
        declared["propensity"] = {names[code]: chance for code, chance in declared["propensity"].items()}
    return data.assign(A=data.A.map(names))


FEATURES = [
    dropped_covariates,
    dropped_treatments,
    censored_gaps,
    unobserved,
    zero_weights,
    covariate_as_cluster,
    subgroups,
    known_propensity,
    no_history,
    labels,
]


@pytest.fixture(scope="module")
def truth():
    data = discrete()
    return {
        name: plug_in(standardised(lambda h: 1, 3, restricted=name == "free"), data)[0]
        for name in ("risk", "free")
    }


@pytest.mark.parametrize(
    "pair", list(combinations(FEATURES, 2)), ids=lambda pair: "-".join(f.__name__ for f in pair)
)
def test_features_in_pairs(pair, truth):
    declared, data = study(under({"set": 1}), follow={"times": 3}, missing={}, **SATURATED), discrete()
    for feature in pair:
        data = feature(declared, data)
    results = estimate(declared, data)
    assert {found["estimand"] for found in results.estimates} == set(truth)
    for found in results.estimates:
        assert found["estimate"] == pytest.approx(truth[found["estimand"]], abs=1e-7)


def test_repeated_splits_with_an_imputed_covariate():
    """The event's hazard is exp(W − A) / 4, censoring depends on W, and X is noise with gaps."""
    random, n = np.random.default_rng(0), 3000
    w = random.binomial(1, 0.5, n)
    a = random.binomial(1, 0.3 + 0.4 * w)
    event, leaves = random.exponential(4 * np.exp(a - w)), random.exponential(10 * np.exp(-w))
    x = np.where(random.random(n) < 0.2, np.nan, random.normal(size=n))
    data = pd.DataFrame({"W": w, "X": x, "A": a, "T": np.minimum(event, leaves), "S": (event < leaves) * 1})
    keys = {"missing": {"covariates": "impute"}, "repeats": 2, "folds": 2, "learners": GLM}
    results = estimate(study(under({"set": 1}), {"baseline": ["W", "X"]}, **keys), data)
    risks = 1 - np.exp(-3 * np.exp([-1, 0]) / 4)
    assert_near_truth(row(results, estimand="risk", time=3), risks.mean(), largest_error=0.02)


def test_spss_and_excel_files_with_labelled_statuses(tmp_path):
    data, statuses = discrete(), {0: "lost", 1: "relapse", 2: "death"}
    expected = numbers(estimate(study(**SATURATED), data))
    pyreadstat.write_sav(data, tmp_path / "people.sav", variable_value_labels={"S": statuses})
    data.assign(S=data.S.map(statuses)).to_excel(tmp_path / "people.xlsx", index=False)
    by_label = {"event": "relapse", "censored": "lost"}
    for name, follow in (("people.sav", {}), ("people.sav", by_label), ("people.xlsx", by_label)):
        found = estimate(study(follow=follow, **SATURATED), tmp_path / name)
        np.testing.assert_allclose(numbers(found), expected)


@pytest.mark.parametrize("horizon", [0, 0.5])
def test_before_any_event_the_risk_is_zero_and_has_an_upper_limit(horizon):
    data = discrete().query("T > 0")
    results = estimate(study(under({"set": 1}), follow={"times": horizon}, learners=GLM), data)
    risk = row(results, estimand="risk")
    assert risk["estimate"] == 0 and risk["ci_upper"] > 0
    assert row(results, estimand="free")["estimate"] == pytest.approx(horizon)
    assert "rare_outcome" in codes(results)


def test_with_one_time_for_everyone_the_risk_is_a_proportion():
    data = discrete().assign(T=3)
    results = estimate(study(under({"set": 1}), **SATURATED), data)
    proportions = (data.S == 1)[data.A == 1].groupby(data.W).mean()
    assert row(results, estimand="risk", time=1)["estimate"] == 0
    assert row(results, estimand="risk", time=3)["estimate"] == pytest.approx(data.W.map(proportions).mean())


def test_an_arm_of_three_is_warned_of_or_refused():
    three = pd.DataFrame({"W": [0, 1, 1], "A": 1, "T": [1, 2.5, 4], "S": [1, 0, 1]})
    data = pd.concat([discrete().query("A == 0"), three], ignore_index=True)
    assert {"degenerate_weights", "rare_outcome"} <= codes(estimate(study(learners=GLM), data))
    assert "past the last follow-up" in refusal(study(learners=GLM), data[:-1])


def test_it_is_described_by_its_events_and_not_by_periods():
    data = discrete()
    plan = check(study(), data)
    shown = dict(tables.data(plan["data"]).rows)
    counts = [shown[name] for name in ("Censored", "Events", "Competing events")]
    assert counts == [str((status == data.S).sum()) for status in (0, 1, 2)]
    assert "Periods" not in shown
    assert plan["estimands"]["ate"]["words"].startswith("The risk of the event (S = 1) by each time if")
    found = estimate(study(**SATURATED), data).diagnostics
    assert {stage["stage"] for stage in found["weights"]} == {"follow-up"}


def test_contrasts_of_restricted_means_say_what_they_measure():
    estimands = {
        name: {"kind": "restricted_mean", "policy": {"set": a}} for name, a in (("on", 1), ("off", 0))
    }
    estimands |= {kind: {"kind": kind, "of": ["on", "off"]} for kind in ("difference", "ratio")}
    results = estimate(study(estimands, **SATURATED), discrete())
    for kind in ("difference", "ratio"):
        assert row(results, estimand=kind, time=3)["measure"] == f"restricted mean {kind}"
