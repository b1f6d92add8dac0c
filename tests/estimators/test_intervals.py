"""Intervals and p-values for small studies, against textbook formulas and published examples."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import expit

from riesz_pipeline import estimate
from riesz_pipeline.inference.intervals import Fieller, Interval, LogScale, Newcombe, OddsInterval, Wilson
from tests.exact import SATURATED
from tests.helpers import codes, point_data, point_study, row

Z = stats.norm.ppf(0.975)
ARMS = {name: {"kind": "mean", "policy": {"set": a}} for name, a in (("on", 1), ("off", 0))}
CONTRASTS = {"ate": {"kind": "ate"}} | {
    kind: {"kind": kind, "of": ["on", "off"]} for kind in ("ratio", "odds_ratio")
}


def crude(data, columns=None, **keys):
    roles = {"treatment": "A", "outcome": "Y"} | (columns or {})
    return estimate({"columns": roles, "estimands": ARMS | CONTRASTS} | SATURATED | keys, data)


def trial(treated, control):
    """Each arm is (events, units)."""
    outcomes = [np.arange(units) < events for events, units in (treated, control)]
    return pd.DataFrame({"A": np.repeat([1, 0], [treated[1], control[1]]), "Y": np.concatenate(outcomes) * 1})


def limits(found):
    return found["ci_lower"], found["ci_upper"]


@pytest.mark.parametrize(
    ("treated", "control", "published"),
    [
        ((56, 70), (48, 80), (0.0524, 0.3339)),
        ((5, 56), (0, 29), (-0.0381, 0.1926)),
        ((0, 10), (0, 20), (-0.1611, 0.2775)),
        ((10, 10), (0, 20), (0.6791, 1.0)),
    ],
)
def test_few_events_get_wilson_and_newcombe_intervals(treated, control, published):
    """The examples are those of Newcombe (1998), Table II, method 10."""
    results = crude(trial(treated, control))
    for name, (events, units) in (("on", treated), ("off", control)):
        wilson = stats.binomtest(events, units).proportion_ci(method="wilson")
        assert limits(row(results, estimand=name)) == pytest.approx(wilson, abs=2e-3)
    difference = row(results, estimand="ate")
    assert difference["interval"] == "newcombe"
    assert limits(difference) == pytest.approx(published, abs=2e-3)


def test_clusters_of_one_unit_leave_the_interval_of_few_events_about_as_it_was():
    data = pd.DataFrame({"A": np.repeat([1, 0], [150, 900]), "Y": 0, "own": range(1050)})
    data.loc[[3, 70, *range(200, 209)], "Y"] = 1
    study = {"columns": {"treatment": "A", "outcome": "Y"}, "estimands": {"effect": {"kind": "ate"}}}
    (plain,) = estimate(study, data).estimates
    (clustered,) = estimate(study | {"columns": study["columns"] | {"cluster": "own"}}, data).estimates
    assert clustered["df"] > 149
    assert clustered["ci_upper"] == pytest.approx(plain["ci_upper"], rel=0.02)
    assert clustered["ci_lower"] == pytest.approx(plain["ci_lower"], rel=0.02)


def test_a_one_step_risk_below_zero_keeps_the_room_that_its_error_shows():
    """One treated unit had little chance of that and a high predicted risk, and did not have the event."""
    data = pd.DataFrame({"A": [1, 0] * 500, "Y": 0, "g": 0.5, "X": 0.0})
    data.loc[[2, 4, 6, 8, 10], "Y"], data.loc[[0, 2], "X"], data.loc[0, "g"] = 1, 1, 0.02
    study = {
        "columns": {"baseline": ["X"], "treatment": "A", "outcome": "Y"},
        "estimands": {"risk": ARMS["on"]},
        "learners": {"outcome": "cells"},
        "propensity": "g",
        "estimators": "one_step",
        "max_weight": None,
        "folds": 1,
    }
    (found,) = estimate(study, data).estimates
    assert found["estimate"] < 0 == found["ci_lower"]
    assert found["ci_upper"] > found["estimate"] + Z * found["std_error"] > 0.02


def test_an_arm_without_events_bounds_the_ratio_on_one_side():
    results = crude(trial((0, 100), (12, 100)))
    for kind in ("ratio", "odds_ratio"):
        found = row(results, estimand=kind)
        assert found["ci_lower"] == pytest.approx(0, abs=1e-6) and 0.25 < found["ci_upper"] < 0.4
        assert found["p_value"] < 0.002


def test_with_many_events_everything_is_normal():
    results = crude(trial((300, 1000), (260, 1000)))
    for found in results.estimates:
        assert found["interval"] == ("log" if "ratio" in found["estimand"] else "wald")
        assert not {"df", "interval_std_error"} & set(found)
    difference, ratio = row(results, estimand="ate"), row(results, estimand="ratio")
    assert difference["p_value"] == pytest.approx(
        2 * stats.norm.sf(difference["estimate"] / difference["std_error"])
    )
    z = np.log(ratio["estimate"]) * ratio["estimate"] / ratio["std_error"]
    assert ratio["p_value"] == pytest.approx(2 * stats.norm.sf(z))
    assert "p_value" not in row(results, estimand="on")
    assert list(results.to_pandas())[2:8] == [
        "estimate",
        "std_error",
        "ci_lower",
        "ci_upper",
        "p_value",
        "interval",
    ]


def test_a_risk_curve_near_zero_stays_in_range():
    random = np.random.default_rng(0)
    data = pd.DataFrame({"A": random.binomial(1, 0.5, 300), "T": random.exponential(40, 300).clip(max=5)})
    study = {
        "columns": {"treatment": "A"},
        "follow_up": {"time": "T", "status": "S", "event": 1, "censored": 0, "times": [0.01, 1, 5]},
        "estimands": ARMS,
    }
    for found in estimate(study | SATURATED, data.assign(S=(data["T"] < 5) * 1)).estimates:
        arm = data[(found["estimand"] == "on") == data.A]
        events = int(((arm["T"] <= found["time"]) & (arm["T"] < 5)).sum())
        wilson = stats.binomtest(events, len(arm)).proportion_ci(method="wilson")
        assert limits(found) == pytest.approx(wilson, abs=1e-3)
        assert 0 <= found["band_lower"] <= found["ci_lower"]


@pytest.mark.parametrize("means", [(1, 0.3), (-1, 0.3), (1, -2), (0.05, 2)])
def test_a_ratio_near_or_below_zero_gets_fiellers_interval(means):
    random = np.random.default_rng(1)
    noise = random.normal(size=(2, 100))
    outcomes = noise - noise.mean(axis=1, keepdims=True) + np.array(means)[:, None]
    data = pd.DataFrame({"A": np.repeat([1, 0], 100), "Y": outcomes.ravel()})
    results = crude(data, estimands=ARMS | {"ratio": CONTRASTS["ratio"]})
    (a, v_a), (b, v_b) = ((r["estimate"], r["std_error"] ** 2) for r in results.estimates[:2])
    roots = np.sort(np.roots([b * b - Z * Z * v_b, -2 * a * b, a * a - Z * Z * v_a]))
    found = row(results, estimand="ratio")
    assert found["interval"] == "fieller" and limits(found) == pytest.approx(roots)
    assert found["p_value"] == pytest.approx(2 * stats.norm.sf(abs(a - b) / np.sqrt(v_a + v_b)), rel=1e-6)


def test_a_denominator_that_may_be_zero_leaves_the_ratio_unbounded(tmp_path):
    data = pd.DataFrame({"A": np.repeat([1, 0], 100), "Y": np.tile([-1, 1], 100) + np.repeat([1, 0.05], 100)})
    study = {"columns": {"treatment": "A", "outcome": "Y"}, "estimands": ARMS | {"ratio": CONTRASTS["ratio"]}}
    results = estimate(study | SATURATED, data, out=tmp_path)
    found = row(results, estimand="ratio")
    assert found["estimate"] == pytest.approx(20) and limits(found) == (None, None)
    assert found["p_value"] == pytest.approx(2 * stats.norm.sf(0.95 / np.sqrt(2 / 99.5)), rel=1e-3)
    assert "unbounded_interval" in codes(results)
    assert "−∞ to ∞" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("kind", ["ratio", "odds_ratio"])
def test_a_denominator_with_no_events_leaves_a_lower_limit_and_no_estimate(kind):
    data = pd.DataFrame({"X": np.linspace(0, 1, 200), "A": np.tile([1, 0], 100)})
    data["Y"] = data.A * (data.index % 10 == 0)
    study = {
        "columns": {"baseline": ["X"], "treatment": "A", "outcome": "Y"},
        "estimands": ARMS | {"ratio": CONTRASTS["ratio"] | {"kind": kind}},
    }
    results = estimate(study, data)
    found = row(results, estimand="ratio")
    assert (found["estimate"], found["std_error"], found["ci_upper"]) == (None, None, None)
    assert 3 < found["ci_lower"] < 10 and found["p_value"] < 0.001
    assert {"undefined", "unbounded_interval"} <= codes(results)


def test_a_restricted_mean_with_no_events_has_its_horizon_times_wilsons_width():
    data = pd.DataFrame(
        {"A": np.repeat([1, 0], 100), "time": np.r_[np.full(100, 12), np.linspace(0.1, 20, 100)]}
    )
    follow_up = {"time": "time", "status": "status", "event": 1, "censored": 0, "times": [10]}
    means = {name: spec | {"kind": "restricted_mean"} for name, spec in ARMS.items()}
    study = {"columns": {"treatment": "A"}, "follow_up": follow_up, "sensitivity": {}}
    study["estimands"] = means | {
        "ratio": CONTRASTS["ratio"],
        "gain": {"kind": "difference", "of": list(ARMS)},
    }
    treated, control, ratio, gain = estimate(SATURATED | study, data.assign(status=1 - data.A)).estimates
    z = stats.norm.ppf(0.975)
    assert limits(treated) == pytest.approx((10 * 100 / (100 + z**2), 10)) and control["interval"] == "wald"
    margins = treated["estimate"] - treated["ci_lower"], control["ci_upper"] - control["estimate"]
    assert gain["ci_lower"] == pytest.approx(gain["estimate"] - np.hypot(*margins))
    assert "e_value" not in ratio


def clustered(sizes, seed=0):
    random = np.random.default_rng(seed)
    site = np.repeat(np.arange(len(sizes)), sizes)
    return pd.DataFrame({"site": site, "A": site % 2, "Y": 3 * random.normal(size=len(sizes))[site]})


def test_equal_clusters_get_the_t_interval_of_their_means():
    data = clustered([20] * 10)
    found = crude(
        data, {"cluster": "site"}, estimands={"mean": {"kind": "mean", "policy": "natural"}}
    ).estimates[0]
    means = data.groupby("site").Y.mean()
    assert found["df"] == pytest.approx(9, abs=0.1)
    assert limits(found) == pytest.approx(stats.t.interval(0.95, 9, means.mean(), means.sem()), abs=0.005)


def test_unequal_clusters_get_the_bias_reduced_variance():
    """For a difference of two means, Bell and McCaffrey's CR2 has this closed form."""
    data = clustered([3, 5, 40, 8, 12, 60, 7, 4, 25, 9, 6, 15])
    found = crude(data, {"cluster": "site"}, estimands={"ate": {"kind": "ate"}}).estimates[0]
    variance = 0
    for _, arm in data.groupby("A"):
        residuals = (arm.Y - arm.Y.mean()).groupby(arm.site)
        variance += (residuals.sum() ** 2 / (1 - residuals.size() / len(arm))).sum() / len(arm) ** 2
    assert found["interval_std_error"] == pytest.approx(np.sqrt(variance))
    assert found["df"] < 5 and found["std_error"] < found["interval_std_error"]
    t = abs(found["estimate"]) / found["interval_std_error"]
    assert found["p_value"] == pytest.approx(2 * stats.t.sf(t, found["df"]))


def test_poor_overlap_does_not_widen_a_contrast_in_which_it_cancels():
    """Both policies treat the units who are hardly ever treated, and differ only among the others."""
    data = point_data(3000).assign(p=lambda d: expit(2.5 * d.X).clip(upper=0.6))
    data["A"] = np.random.default_rng(1).binomial(1, data.p) * (data.p > 0.04)
    estimands = {"all": ARMS["on"], "most": {"kind": "mean", "policy": {"rule": "X < 1"}}}
    estimands["gain"] = {"kind": "difference", "of": ["all", "most"]}
    everyone, _, gain = estimate(point_study(estimands=estimands, propensity="p"), data).estimates
    assert everyone["interval_std_error"] > 1.3 * everyone["std_error"]
    extra = [found["interval_std_error"] ** 2 - found["std_error"] ** 2 for found in (everyone, gain)]
    # Were nothing to cancel, the contrast would have that of both policies.
    assert extra[1] < 0.1 * 2 * extra[0]


def test_a_family_gets_simultaneous_intervals_and_adjusted_p_values():
    """Subgroups are independent, so Šidák's correction is exact."""
    data = point_data(3000).assign(V=lambda d: d.index % 4, Y=lambda d: d.Y - 0.85 * d.A)
    estimands = {"by": {"kind": "ate", "by": "V"}, "ate": {"kind": "ate"}}
    results = estimate(point_study(estimands=estimands, families={"subgroups": "by"}), data)
    *members, outside = results.estimates
    for found in members:
        z = (found["family_upper"] - found["estimate"]) / found["std_error"]
        assert found["family"] == "subgroups" and z == pytest.approx(
            stats.norm.ppf(0.5 + 0.95**0.25 / 2), abs=0.02
        )
        assert found["p_adjusted"] == pytest.approx(1 - (1 - found["p_value"]) ** 4, abs=0.005)
    assert "family" not in outside


@given(st.integers(0, 30), st.integers(0, 30), st.floats(-0.4, 0.4), st.floats(0.2, 4))
def test_a_limit_reaches_the_null_exactly_at_the_p_value(first, second, correlation, c):
    risks = [Wilson(events / 30, 0.0, 30) for events in (first, second)]
    intervals = [Newcombe(risks[0].estimate - risks[1].estimate, 0, *risks, correlation)]
    if 0 < first < 30 and 0 < second < 30:
        odds = list(map(OddsInterval.of, risks))
        intervals += [Fieller(a.estimate / b.estimate, 0, a, b, correlation) for a, b in (risks, odds)]
        intervals += [LogScale(first / second, 0.3), Interval(first - second, 2)]
    for interval in intervals:
        narrow, wide = interval.at(c), interval.at(c + 0.5)
        assert wide.lower <= narrow.lower <= interval.estimate <= narrow.upper <= wide.upper
        for end in narrow:
            if abs(end - interval.estimate) > 1e-6 and abs(end) != 1:
                assert interval.distance(end) == pytest.approx(c, rel=1e-5)


@pytest.mark.parametrize("correlation", [-0.3, 0, 0.2, 0.45])
@pytest.mark.parametrize("c", [2, 3.5])
def test_the_limits_of_a_ratio_of_rare_risks_are_the_inverses_of_its_inverses(correlation, c):
    first, second = Wilson(0.006, 0.004, 500), Wilson(0.007, 0.005, 300)
    ratio = Fieller(6 / 7, 0, first, second, correlation).at(c)
    inverse = Fieller(7 / 6, 0, second, first, correlation).at(c)
    assert (1 / ratio.upper, 1 / ratio.lower) == pytest.approx(inverse)
    # At its lower limit, the interval of first − θ · second just reaches zero.
    edge = Newcombe(0.006 - ratio.lower * 0.007, 0, first, second, correlation, ratio.lower).at(c)
    assert edge.lower == pytest.approx(0, abs=1e-12)
