"""Functions, subgroup tests and families keep the inference of the rows that they are made of."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from riesz_pipeline import estimate
from riesz_pipeline.inference.images import Outer
from riesz_pipeline.study.expression import parse
from tests.helpers import codes, point_data, point_study, row

ARMS = {name: {"kind": "mean", "policy": {"set": a}} for name, a in (("on", 1), ("off", 0))}
CONTRASTS = {kind: {"kind": kind, "of": ["on", "off"]} for kind in ("difference", "ratio", "odds_ratio")}
PLAIN = {"treatment": "A", "outcome": "Y"}


def events(treated, control, n=500):
    return pd.DataFrame(
        {"A": np.repeat([1, 0], n), "Y": np.r_[np.arange(n) < treated, np.arange(n) < control] * 1}
    )


def with_function(expression, data, **keys):
    estimands = ARMS | CONTRASTS | {"f": {"kind": "function", "expression": expression}}
    return estimate({"columns": PLAIN, "estimands": estimands} | keys, data)


def limits(found):
    lower, upper = found["ci_lower"], found["ci_upper"]
    return np.array([-np.inf if lower is None else lower, np.inf if upper is None else upper])


@pytest.mark.parametrize("treated", [0, 4, 200])
@pytest.mark.parametrize(
    ("expression", "of", "function"),
    [
        ("1 - ratio", "ratio", lambda x: 1 - x),
        ("100 * (off - on) / off", "ratio", lambda x: 100 * (1 - x)),
        ("log(on) - log(off)", "ratio", np.log),
        ("1 / ratio", "ratio", lambda x: 1 / x),
        ("1000 * on", "on", lambda x: 1000 * x),
        ("on / (1 - on)", "on", lambda x: x / (1 - x)),
        ("1 / (off - on)", "difference", lambda x: -1 / x),
        ("on * (1 - off) / (off * (1 - on))", "odds_ratio", lambda x: x),
    ],
)
def test_a_monotone_function_takes_the_limits_of_its_row(expression, of, function, treated):
    results = with_function(expression, events(treated, 260 if treated > 100 else 25))
    with np.errstate(divide="ignore"):
        expected = np.sort(function(limits(row(results, estimand=of)).round(14) + 0.0))
    found = limits(row(results, estimand="f"))
    np.testing.assert_allclose(
        np.where(np.abs(found) > 1e9, np.copysign(np.inf, found), found), expected, atol=1e-9, rtol=1e-7
    )


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("1 / difference", (-np.inf, np.inf)),
        ("(on - off) ** -1", (-np.inf, np.inf)),
        ("on + 1 / difference", (-np.inf, np.inf)),
        ("1 / abs(difference)", (None, np.inf)),
    ],
)
def test_dividing_by_what_may_be_zero_is_unbounded(expression, expected):
    results = with_function(expression, events(100, 110))
    lower = expected[0] or 1 / np.abs(limits(row(results, estimand="difference"))).max()
    np.testing.assert_allclose(limits(row(results, estimand="f")), (lower, expected[1]))
    assert "unbounded_interval" in codes(results)


def test_a_ratio_over_no_events_has_a_lower_limit_and_no_estimate():
    results = with_function("1 - ratio", events(12, 0))
    ratio, efficacy = (row(results, estimand=name) for name in ("ratio", "f"))
    assert ratio["estimate"] is efficacy["estimate"] is None and ratio["ci_lower"] > 1
    np.testing.assert_allclose(limits(efficacy), 1 - limits(ratio)[::-1])


def test_a_quotient_of_two_effects_has_the_limits_of_anderson_and_rubin():
    random = np.random.default_rng(0)
    z, hidden = np.arange(600) % 2, random.normal(size=600)
    took = (hidden + 0.5 * z > 0.4) * 1
    data = pd.DataFrame({"A": z, "took": took, "Y": 2 * took + hidden + random.normal(size=600)})
    terms = [{"set": {"A": 1}}, {"set": {"A": 0}, "times": -1}]
    estimands = {
        "effect": {"kind": "ate"},
        "uptake": {"kind": "custom", "outcome": "took", "stages": [{"given": ["A"], "terms": terms}]},
        "f": {"kind": "function", "expression": "effect / uptake"},
    }
    for limit in limits(row(estimate({"columns": PLAIN, "estimands": estimands}, data), estimand="f")):
        left = data.Y - limit * data.took
        assert abs(stats.ttest_ind(left[z == 1], left[z == 0]).statistic) == pytest.approx(1.96, abs=0.005)


def test_limits_at_another_level_warn_for_a_function_that_borrows():
    results = with_function("exp(20 * difference)", events(200, 260))
    with pytest.warns(UserWarning, match="delta method"):
        found = results.conf_int(0.1).iloc[-1]
    f = row(results, estimand="f")
    np.testing.assert_allclose(found, stats.norm.interval(0.9, f["estimate"], f["std_error"]))


@given(
    st.sampled_from(["x * x - x", "abs(x - 1)", "exp(-x) / (1 + x ** 2)", "max(x, 0.3) ** 0.5", "-3 * x"]),
    st.floats(-3, 3),
    st.floats(0.01, 3),
)
def test_an_image_is_the_range_of_the_function(expression, lower, width):
    outer = Outer(parse(expression))
    values = [outer.at(x)[0] for x in np.linspace(lower, lower + width, 301)]
    assert outer.image(lower, lower + width) == pytest.approx((min(values), max(values)), abs=0.02)


def by_group(counts):
    return pd.concat([events(*pair, n=300).assign(G=g) for g, pair in enumerate(counts)])


def subgroup_tests(data, **more):
    estimands = {name: spec | {"by": "G"} for name, spec in ARMS.items()} | CONTRASTS | more
    results = estimate({"columns": PLAIN | {"baseline": ["G"]}, "estimands": estimands}, data)
    return {test["estimand"]: test for test in results._record["tests"]}


def test_ratios_are_compared_across_subgroups_on_the_log_scale():
    counts = np.array([[50, 11], [70, 62], [30, 40]])
    more = {
        "inverse": {"kind": "ratio", "of": ["off", "on"]},
        "f": {"kind": "function", "expression": "1 - ratio"},
    }
    tests = subgroup_tests(by_group(counts), **more)
    logs, precisions = np.log(counts[:, 0] / counts[:, 1]), 1 / (1 / counts - 1 / 300).sum(axis=1)
    cochran = precisions @ (logs - np.average(logs, weights=precisions)) ** 2
    assert [tests[name]["statistic"] for name in ("ratio", "inverse", "f")] == pytest.approx(
        [cochran] * 3, rel=0.002
    )


def test_a_test_with_few_events_does_not_depend_on_the_order_of_the_subgroups():
    counts = [[2, 9], [40, 25], [12, 14]]
    one, other = (subgroup_tests(by_group(order)) for order in (counts, counts[::-1]))
    for name in ("on", "difference", "ratio"):
        assert one[name]["p_value"] == pytest.approx(other[name]["p_value"])


def test_tests_and_covariances_of_imputed_data_use_rubins_total_matrix():
    random = np.random.default_rng(0)
    data = pd.DataFrame({"G": np.repeat([0, 1, 2], [200, 500, 500]), "A": np.arange(1200) % 2})
    seen, gaps = data.A + random.normal(size=1200), (data.G > 0) & (random.random(1200) < 0.6)
    copies = [
        data.assign(k=k, Y=seen.mask(gaps, data.A * random.normal(1, 0.2) + random.normal(size=1200)))
        for k in range(1, 7)
    ]
    columns, estimands = PLAIN | {"baseline": ["G"]}, {"e": {"kind": "ate", "by": "G"}}
    apart = [estimate({"columns": columns, "estimands": estimands}, copy) for copy in copies]
    values = np.array([each.params for each in apart])
    total = np.mean([each.cov_params() for each in apart], axis=0) + 7 / 6 * np.cov(values.T)
    study = {"columns": columns | {"imputation": "k"}, "estimands": estimands}
    pooled, reverse = (
        estimate(study, pd.concat(copies).assign(G=g)) for g in (lambda d: d.G, lambda d: 2 - d.G)
    )
    np.testing.assert_allclose(pooled.cov_params(), total, atol=1e-12)
    contrasts = np.array([[-1, 1, 0], [-1, 0, 1]])
    gaps = contrasts @ values.mean(axis=0)
    (test,), (reversed_test,) = pooled._record["tests"], reverse._record["tests"]
    assert test["statistic"] == pytest.approx(gaps @ np.linalg.solve(contrasts @ total @ contrasts.T, gaps))
    assert test["p_value"] == pytest.approx(reversed_test["p_value"])


def test_a_function_of_imputed_data_is_that_of_the_pooled_row():
    stacked = pd.concat([point_data(seed=k).assign(k=k + 1) for k in range(3)])
    estimands = {"ate": {"kind": "ate"}, "f": {"kind": "function", "expression": "1 / ate"}}
    effect, f = estimate(point_study({"imputation": "k"}, estimands=estimands), stacked).estimates
    assert f["estimate"] == pytest.approx(1 / effect["estimate"])
    np.testing.assert_allclose(limits(f), 1 / limits(effect)[::-1])


def test_a_family_of_two_doses_has_dunnetts_adjustment():
    random = np.random.default_rng(0)
    data = pd.DataFrame({"A": np.arange(3000) % 3})
    data["Y"] = random.normal(0.06 * data.A)
    study = {"columns": PLAIN, "estimands": {"e": {"kind": "arms"}}, "families": {"doses": ["e"]}}
    results = estimate(study, data)
    control, *doses = (arm.Y for _, arm in data.groupby("A"))
    dunnett = stats.dunnett(*doses, control=control, random_state=0)
    found = [row(results, term="difference", arm=arm) for arm in (1, 2)]
    assert [each["p_adjusted"] for each in found] == pytest.approx(dunnett.pvalue, rel=0.15, abs=0.002)
    margins = [(each["family_upper"] - each["estimate"]) / each["std_error"] for each in found]
    assert margins == pytest.approx([2.212] * 2, abs=0.02)
    assert "family_upper" in row(results, term="mean", arm=0)
