import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from benchmarks.representers import CASES, learned
from riesz_pipeline import estimate
from tests.helpers import GLM, assert_near_truth, codes, mean_of, numbers, point_data, point_study, refusal

CONSTANT = {"outcome": "mean", "representer": "glm"}


def test_known_probabilities_give_the_weighted_mean_and_fit_no_propensity():
    data = point_data().assign(p=lambda d: expit(0.5 * d.X - 0.3 * d.V))
    for known in ("p", {0: "1 - p", 1: "p"}):
        results = estimate(
            point_study(estimands=mean_of({"set": 1}), propensity=known, learners=CONSTANT, folds=1), data
        )
        assert results.estimates[0]["estimate"] == pytest.approx(np.average(data.Y, weights=data.A / data.p))
        assert [entry["nuisance"] for entry in results.diagnostics["learners"]] == ["outcome, period 1"]
    assert "add up to 1" in refusal(point_study(propensity={0: 0.5, 1: 0.6}), data)
    assert "above 0" in refusal(point_study(propensity=1), data)


def test_a_cap_is_applied_counted_and_announced():
    data = point_data().assign(p=lambda d: expit(2 * d.X))
    results = estimate(
        point_study(estimands=mean_of({"set": 1}), propensity="p", learners=CONSTANT, folds=1, max_weight=4),
        data,
    )
    weights, (record,) = (data.A / data.p), results.diagnostics["weights"]
    capped = weights.clip(upper=4)
    assert results.estimates[0]["estimate"] == pytest.approx(np.average(data.Y, weights=capped))
    assert (record["at_risk"], record["following"], record["largest_weight"]) == (400, data.A.sum(), 4)
    assert record["share_capped"] == pytest.approx((weights > 4).sum() / data.A.sum())
    assert record["effective_size"] == pytest.approx(capped.sum() ** 2 / (capped**2).sum())
    assert {"capped_weights", "poor_overlap"} <= codes(results)


def test_poor_overlap_widens_the_interval_by_the_riesz_bound_and_leaves_the_rest():
    data = point_data(2000).assign(p=lambda d: expit(2.5 * d.X))
    # No unit with an extreme weight happens to be treated.
    data["A"] = np.random.default_rng(1).binomial(1, data.p) * (data.p > 0.05)
    stage = {
        "given": ["X", "p", "A"],
        "terms": [{"set": {"A": 1}}],
        "regression": "X",
        "representer": "A / p",
    }
    study = point_study(
        estimands={"own": {"kind": "custom", "stages": [stage]}}, estimators=["one_step", "tmle"]
    )
    widened, plain = estimate(study, data), estimate(study | {"max_weight": None}, data)
    (record,), omega = widened.diagnostics["weights"], data.A / data.p
    stretch = np.sqrt(2 * (1 / data.p).clip(upper=record["cap"]).mean() / (omega**2).mean() - 1)
    assert stretch > 1.5 and record["residual_stretch"] == pytest.approx(stretch)
    term, one_step = omega * (data.Y - data.X), widened.estimates[0]
    assert one_step["std_error"] == pytest.approx((data.X + term).sem())
    error = np.sqrt((data.X + term).sem() ** 2 + (stretch**2 - 1) * term.sem() ** 2)
    assert one_step["interval_std_error"] == pytest.approx(error)
    assert one_step["ci_upper"] - one_step["estimate"] == pytest.approx(1.959964 * error)
    assert numbers(widened) == numbers(plain) and widened.influence.equals(plain.influence)
    assert widened.estimates[1]["interval_std_error"] > 1.3 * plain.estimates[1]["std_error"]
    assert f"scaled by up to {stretch:.2f}" in str(widened) and "scaled" not in str(plain)


def test_the_default_cap_leaves_a_rare_treatment_alone():
    data = point_data(3000).assign(A=lambda d: (d.index % 100 == 0) * 1)
    (record,) = estimate(point_study(estimands=mean_of({"set": 1}), propensity=0.01), data).diagnostics[
        "weights"
    ]
    assert (record["largest_weight"], record["share_capped"]) == (100, 0)


def test_an_infinite_weight_is_refused_or_capped():
    data = point_data().assign(A=lambda d: d.A * d.V)
    data.loc[data.index[data.V == 0][0], "A"] = 1
    study = point_study({"baseline": ["V"]}, learners=GLM | {"representer": "cells"})
    assert "weight is infinite" in refusal(study | {"max_weight": None}, data)
    assert {"capped_weights", "poor_overlap"} <= codes(estimate(study, data))


def test_balance_is_the_held_out_identity():
    data = point_data(3000)
    study = point_study(estimands=mean_of({"set": 1}), propensity=0.5)
    results = estimate(study, data)
    (entry,) = [entry for entry in results.diagnostics["balance"] if entry["feature"] == "X"]
    terms = (data.A / 0.5 - 1) * (data.X - data.X.mean()) / data.X.std(ddof=0)
    assert (entry["difference"], entry["std_error"]) == pytest.approx((terms.mean(), terms.sem(ddof=0)))
    assert "imbalance" in codes(results)
    assert codes(estimate(study | {"propensity": None}, data)) == set()


def test_linear_riesz_regression_reproduces_least_squares():
    """A classical identity: linear balancing weights give the plug-in of a linear regression in each arm."""
    data = point_data()
    results = estimate(
        point_study(
            representers="direct", learners=CONSTANT, folds=1, estimators="one_step", max_weight=None
        ),
        data,
    )
    design = np.c_[data.X, data.V, np.ones(400)]
    control, treated = (np.linalg.lstsq(design[a == data.A], data.Y[a == data.A])[0] for a in (0, 1))
    assert results.estimates[0]["estimate"] == pytest.approx(np.mean(design @ (treated - control)))


@pytest.mark.parametrize("representer", ["glm", "mean"])
def test_direct_representers_keep_subgroups_apart(representer):
    data = point_data(4000).assign(Y=lambda d: d.Y + d.A * (2 * d.V - 1))
    study = point_study(
        estimands={"e": {"kind": "ate", "by": "V"}},
        representers="direct",
        learners={"outcome": "glm", "representer": representer},
    )
    for found, truth in zip(estimate(study, data).estimates, (0, 2), strict=True):
        assert found["estimate"] == pytest.approx(truth, abs=0.15)


@pytest.mark.parametrize("way", ["ratio", "direct"])
@pytest.mark.parametrize("case", CASES)
def test_default_representers_follow_the_true_ones(case, way):
    draw, baseline, policy, truth = CASES[case]
    data = draw(2000, np.random.default_rng(0))
    true = truth(data).to_numpy()
    flat = np.where(true > 0, true[true > 0].mean(), 0)
    assert np.abs(learned(data, baseline, policy, way) - true).mean() < 0.6 * np.abs(flat - true).mean()


def test_supplied_nuisances_replace_the_fits():
    data = point_data().assign(q=lambda d: d.X + d.V)
    stage = {
        "given": ["X", "V", "A"],
        "terms": [{"set": {"A": 1}}],
        "regression": "q + A",
        "representer": lambda d: d.A / expit(0.5 * d.X - 0.3 * d.V),
    }
    results = estimate(
        point_study(estimands={"own": {"kind": "custom", "stages": [stage]}}, estimators="one_step"), data
    )
    scores = data.q + 1 + stage["representer"](data) * (data.Y - data.q - data.A)
    assert (results.estimates[0]["estimate"], results.estimates[0]["std_error"]) == pytest.approx(
        (scores.mean(), scores.sem())
    )
    assert results.diagnostics["learners"] == []


def many_periods(n, periods):
    random, data, a = np.random.default_rng(0), {}, 0
    for t in range(1, periods + 1):
        data[f"L{t}"] = level = random.normal(size=n) + 0.3 * a
        data[f"A{t}"] = a = random.binomial(1, expit(0.7 + 0.5 * level))
    columns = {
        "time_varying": [[f"L{t}"] for t in range(1, periods + 1)],
        "treatment": [f"A{t}" for t in range(1, periods + 1)],
        "outcome": "Y",
    }
    return pd.DataFrame(data).assign(Y=random.normal(level + a)), {
        "columns": columns,
        "estimands": mean_of({"set": 1}),
        "learners": GLM,
    }


def test_twenty_periods_finish_and_warn_of_degenerate_weights():
    data, study = many_periods(10_000, 20)
    results = estimate(study | {"estimators": ["tmle", "sdr_one_step"], "max_weight": None}, data)
    assert np.isfinite(results.to_pandas()[["estimate", "std_error"]]).all(axis=None)
    assert "degenerate_weights" in codes(results)
    following = [record["following"] for record in results.diagnostics["weights"]]
    assert following == data.filter(like="A").cumprod(axis=1).sum().tolist()


def test_a_short_history_is_enough_for_a_markov_process():
    data, study = many_periods(4000, 4)
    results = estimate(study | {"history": 1, "estimators": ["tmle", "sdr_tmle"]}, data)
    for found in results.estimates:
        assert_near_truth(found, 1.3, largest_error=0.06)
    assert {e["feature"] for e in results.diagnostics["balance"] if e["stage"] == "period 4"} == {
        "(total weight)",
        "L3",
        "A3",
        "L4",
        "A4",
    }
