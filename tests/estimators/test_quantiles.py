import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from scipy.stats import lognorm, norm

from riesz_pipeline import estimate
from tests.helpers import GLM, assert_near_truth, numbers, point_data, point_study, refusal, row

LEVELS = [0.25, 0.9]


def skewed(n):
    """Under treatment, log Y is normal with mean 0.5 X and standard deviation 0.6."""
    random = np.random.default_rng(0)
    x = random.normal(size=n)
    a = random.binomial(1, expit(0.7 * x))
    return pd.DataFrame({"X": x, "A": a, "Y": random.lognormal(0.5 * x - 0.3 * (1 - a), 0.6)})


def study(kind, **keys):
    estimands = {
        name: {"kind": kind, "policy": {"set": a}, "levels": LEVELS} for name, a in (("on", 1), ("off", 0))
    }
    return (
        point_study({"baseline": ["X"]}, estimands=estimands, estimators=["tmle", "one_step"], folds=3) | keys
    )


def marginal_truth(level, n):
    """The quantile and its efficient standard error, from the influence function in closed form."""
    law, x = lognorm(np.hypot(0.5, 0.6)), norm.ppf(np.linspace(0, 1, 20_001)[1:-1])
    q = law.ppf(level)
    below = norm.cdf((np.log(q) - 0.5 * x) / 0.6)
    return q, np.sqrt((np.mean(below * (1 - below) / expit(0.7 * x)) + below.var()) / n) / law.pdf(q)


def average_truth(level, n):
    x = norm.ppf(np.linspace(0, 1, 20_001)[1:-1])
    law = lognorm(0.6, scale=np.exp(0.5 * x))
    q = law.ppf(level)
    return q.mean(), np.sqrt((np.mean(level * (1 - level) / expit(0.7 * x) / law.pdf(q) ** 2) + q.var()) / n)


@pytest.mark.parametrize(
    ("kind", "truth"), [("quantile", marginal_truth), ("average_quantile", average_truth)]
)
def test_estimates_and_errors_on_a_skewed_heteroscedastic_outcome(kind, truth):
    asked = study(kind, learners={"outcome": ["glm", "mars"], "representer": "glm"})
    asked["estimands"]["effect"] = {"kind": "difference", "of": ["on", "off"]}
    results = estimate(asked, skewed(8000))
    for level in LEVELS:
        value, error = truth(level, 8000)
        for estimator in ("tmle", "one_step"):
            found = row(results, estimand="on", level=level, estimator=estimator)
            assert_near_truth(found, value)
            assert found["std_error"] == pytest.approx(error, rel=0.2)
            assert_near_truth(
                row(results, estimand="effect", level=level, estimator=estimator), value * (1 - np.exp(-0.3))
            )


@pytest.mark.parametrize(
    "learners", [{"outcome": "mean", "representer": "glm"}, {"outcome": "glm", "representer": "mean"}]
)
def test_the_marginal_quantile_is_doubly_robust(learners):
    results = estimate(study("quantile", learners=learners), skewed(20_000))
    for level in LEVELS:
        assert row(results, estimand="on", level=level, estimator="tmle")["estimate"] == pytest.approx(
            marginal_truth(level, 1)[0], rel=0.04
        )


@pytest.mark.parametrize("kind", ["quantile", "average_quantile"])
def test_without_adjustment_it_is_the_weighted_sample_quantile(kind):
    data = skewed(1001).assign(w=lambda d: 1 + np.abs(d.X))
    asked = study(
        kind,
        columns={"treatment": "A", "outcome": "Y", "weights": "w"},
        learners={"outcome": "cells", "representer": "mean"},
        folds=1,
        estimators="tmle",
    )
    treated = data[data.A == 1]
    expected = np.quantile(treated.Y, LEVELS, weights=treated.w, method="inverted_cdf")
    assert [value for value, _ in numbers(estimate(asked, data))[:2]] == pytest.approx(expected)


@pytest.mark.parametrize("kind", ["quantile", "average_quantile"])
def test_copies_in_one_cluster_add_no_information(kind):
    data, asked = skewed(2000).reset_index(), study(kind, learners=GLM, folds=1, estimators="tmle")
    copied = estimate(asked | {"columns": asked["columns"] | {"cluster": "index"}}, pd.concat([data] * 3))
    np.testing.assert_allclose(numbers(copied), numbers(estimate(asked, data)), rtol=0.2)


def test_a_spike_at_the_quantile_is_refused_and_one_elsewhere_is_not():
    data = point_data(1000).assign(Y=lambda d: d.Y.clip(lower=0.5))
    at = {
        level: point_study(estimands={"q": {"kind": "quantile", "policy": "natural", "levels": level}})
        for level in (0.2, 0.8)
    }
    assert "too discrete" in refusal(at[0.2], data)
    assert estimate(at[0.8], data).estimates[0]["estimate"] == pytest.approx(data.Y.quantile(0.8), abs=0.02)
