"""Projections, marginal structural models, and tests of no variation."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.interpolate import CubicSpline

from riesz_pipeline import estimate
from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.estimands.features import SplineTerm
from tests.exact import SATURATED, assert_exact, plug_in, regime, reweighted, table
from tests.helpers import assert_near_truth, point_data, point_study, refusal, row
from tests.sensitivity import oracle
from tests.sensitivity.test_exact import assert_bounds

BINARY = [0, 1]
POINT = {"baseline": ["W"], "treatment": "A", "outcome": "Y"}
PERIODS = {"time_varying": [["L1"], ["L2"]], "treatment": ["A1", "A2"], "outcome": "Y"}
ATE = {"ate": {"kind": "ate"}}


def onto(*features, of="ate"):
    return {"fit": {"kind": "projection", "of": of, "onto": list(features)}}


def effect(law, w):
    return law.mean("Y", {"W": w, "A": 1}) - law.mean("Y", {"W": w, "A": 0})


def line(values, x=lambda w: w, weight=lambda law, w: law.p(W=w)):
    """The intercept and slope of weighted least squares over the levels of W."""

    def mean(law, f):
        return sum(weight(law, w) * f(w) for w in law.values("W")) / sum(
            weight(law, w) for w in law.values("W")
        )

    def slope(law):
        centre = mean(law, x)
        return mean(law, lambda w: (x(w) - centre) * values(law, w)) / mean(
            law, lambda w: (x(w) - centre) ** 2
        )

    return {
        "fit/term=intercept": lambda law: mean(law, lambda w: values(law, w)) - slope(law) * mean(law, x),
        "fit/term=W": slope,
    }


@pytest.mark.parametrize(
    ("kind", "weight"),
    [
        ("ate", lambda law, w: law.p(W=w)),
        ("att", lambda law, w: law.p(W=w, A=1)),
        ("ato", lambda law, w: law.p(W=w, A=1) * law.p({"W": w}, A=0)),
    ],
)
def test_an_effect_on_a_column_far_from_zero(kind, weight):
    data = table({"W": [2000, 2001, 2003], "A": BINARY, "Y": [0, 1, 4]})
    data = data.assign(w=1 + np.arange(len(data)) % 3, g=np.arange(len(data)) % 40)
    study = {
        "columns": POINT | {"weights": "w", "cluster": "g"},
        "estimands": {"ate": {"kind": kind}} | onto("W"),
    }
    assert_exact(
        study | {"estimators": ["tmle", "one_step"]}, data, line(effect, weight=weight), tolerance=1e-5
    )


def test_an_expression_of_a_phase_two_column():
    data = table({"A": BINARY, "Y": BINARY, "R": BINARY, "W": [0, 1, 3]}, leaves=[("R", 0)])
    study = {
        "columns": POINT,
        "estimands": ATE | onto("W ** 2"),
        "two_phase": {"indicator": "R", "given": ["A", "Y"], "learner": "cells"},
    }
    slope = reweighted(line(effect, lambda w: w**2)["fit/term=W"], ["A", "Y"])
    assert_exact(study, data, {"fit/term=W ** 2": slope})


def test_a_difference_of_regimes_and_a_risk_on_follow_up_times():
    data = table(dict.fromkeys(["L1", "A1", "L2", "A2", "Y"], BINARY))
    means = {name: {"kind": "mean", "policy": {"set": plan}} for name, plan in (("on", 1), ("late", [0, 1]))}
    estimands = means | {"gap": {"kind": "difference", "of": ["on", "late"]}} | onto("L1", of="gap")
    results = estimate(SATURATED | {"columns": PERIODS, "estimands": estimands}, data)

    def slope(law):
        def gap(level):
            part = type(law)(
                law.cells, law.mass * (law.cells["L1"] == level)[:, None] + 1e-300 * law.mass.real
            )
            return regime(lambda t, h: 1, 2)(part) - regime(lambda t, h: t - 1, 2)(part)

        return gap(1) - gap(0)

    value, derivative = plug_in(slope, data)
    assert row(results, term="L1")["estimate"] == pytest.approx(value)
    np.testing.assert_allclose(results.influence["fit/tmle/term=L1"], derivative, atol=1e-6)

    data = table({"W": [0, 1, 2], "A": BINARY, "time": [1, 2, 3]})
    data = data.assign(status=1.0 * (data.time < 3), Y=1.0 * (data.time < 3))
    follow_up = {"time": "time", "status": "status", "event": 1, "censored": 0, "times": [1, 2]}
    study = {"columns": POINT | {"outcome": None}, "estimands": ATE | onto("W"), "follow_up": follow_up}
    assert_exact(study, data, {f"{name}/time=2": f for name, f in line(effect).items()})


def test_a_slope_has_the_bound_of_its_own_representer():
    data = table({"W": [0, 1, 3], "A": BINARY, "Y": [0, 1, 4]})

    def slope(law):
        w = law.cells["W"][:, None]
        centred = w - oracle.mean(law, w)
        _, (fits,) = oracle.difference(law, oracle.point(1), oracle.point(0), shared=[0])
        scaled = centred / oracle.mean(law, centred**2)
        return line(effect)["fit/term=W"](law), [[(sign * scaled, fit) for sign, fit in fits]]

    assert_bounds({"columns": POINT, "estimands": ATE | onto("W")}, data, {"fit/term=W": slope})


def test_a_projection_adds_no_fit(tmp_path):
    estimate(point_study(), point_data(), checkpoints=tmp_path)
    results = estimate(point_study(estimands=ATE | onto("X", "V")), point_data(), checkpoints=tmp_path)
    # Six moments of the features, two more for each arm, and those of the robustness values.
    assert results.tasks["computed"] == 6 + 2 * 2 + 1


def test_the_spline_basis_spans_the_natural_cubic_splines():
    knots, x = (0.0, 1.0, 2.5, 3.0, 6.0), np.linspace(0, 6, 50)
    data = Dataset({"x": x}, {}, 50)
    basis = np.column_stack([x**0, x, *(SplineTerm("x", knots, k).evaluate(data) for k in range(3))])
    natural = CubicSpline(knots, [1, -2, 0, 3, 1], bc_type="natural")(x)
    np.testing.assert_allclose(basis @ np.linalg.lstsq(basis, natural)[0], natural, atol=1e-9)


def test_a_spline_follows_a_curved_effect_within_its_band():
    data = point_data(4000)
    data["Y"] += 2 * data.A * np.tanh(data.X)
    results = estimate(point_study(estimands=ATE | onto({"spline": "X", "knots": 5}, "V")), data)
    curve = results.to_pandas().dropna(subset="at")
    truth = 1 + 2 * np.tanh(curve["at"])
    assert len(curve) == 21 and ((curve.band_lower < truth) & (truth < curve.band_upper)).all()
    assert (curve.band_upper - curve.band_lower).max() < 1 and (curve.band_upper > curve.ci_upper).all()
    assert_near_truth(row(results, term="V"), 0, 0.1)
    assert results.tests[0]["df"] == 5 and results.tests[0]["p_value"] < 1e-10
    assert {"Estimates", "Curve: fit"} <= set(results.plots())


def test_subgroups_of_several_columns_their_differences_and_the_joint_test():
    # Every arm is large enough for the normal reference.
    data = table({"V": BINARY, "W": BINARY, "A": BINARY, "Y": [0, 1, 4]})
    data = data.loc[data.index.repeat(20)]
    estimands = {"by": {"kind": "ate", "by": ["V", "W"]}} | ATE | onto("V", "W", "V * W")
    results = estimate(
        SATURATED | {"columns": POINT | {"baseline": ["V", "W"]}, "estimands": estimands}, data
    )
    groups = results.to_pandas().query("estimand == 'by'")
    assert groups.subgroup.tolist() == ["V=0, W=0", "V=0, W=1", "V=1, W=0", "V=1, W=1"]
    # Subgroups share no unit, so the test is Cochran's Q.
    precision = groups.std_error**-2
    q = np.sum(precision * (groups.estimate - np.average(groups.estimate, weights=precision)) ** 2)
    between, along = results.tests
    for test in (between, along):
        assert (test["statistic"], test["df"], test["p_value"]) == pytest.approx((q, 3, stats.chi2.sf(q, 3)))
    first = between["contrasts"][0]
    assert first["subgroup"] == "V=0, W=1" and first["estimate"] == pytest.approx(
        row(results, term="W")["estimate"]
    )
    assert first["std_error"] == pytest.approx(np.hypot(*groups.std_error[:2]))


def test_with_one_slope_the_joint_test_is_the_rows_own_even_for_few_clusters_and_imputed_data():
    data = point_data().assign(site=np.arange(400) % 12)
    copies = pd.concat(data.assign(copy=k, X=data.X + 0.2 * k * (data.index % 9 == 0)) for k in (1, 2, 3))
    study = point_study({"cluster": "site", "imputation": "copy"}, estimands=ATE | onto("X"), folds=2)
    results = estimate(study | {"estimators": ["tmle", "unadjusted"]}, copies)
    assert results.tests[0]["p_value"] == pytest.approx(row(results, term="X")["p_value"])


def test_a_structural_model_for_each_horizon():
    levels = dict.fromkeys(["L1", "A1", "Y1", "L2", "A2", "Y2"], BINARY)
    plans = {"never": [0, 0], "early": [1, 0], "always": [1, 1]}
    means = {name: {"kind": "mean", "policy": {"set": plan}} for name, plan in plans.items()}
    models = {
        link: {"kind": "msm", "of": list(plans), "onto": {"doses": [0, 1, 2]}, "link": link}
        for link in ("identity", "logit")
    }
    study = SATURATED | {"columns": PERIODS | {"outcome": ["Y1", "Y2"]}, "estimands": means | models}
    results = estimate(study, table(levels, leaves=[("Y1", 1)]))
    x = np.column_stack([np.ones(3), [0, 1, 2]])

    def logistic(risks):
        beta = np.zeros(2, complex)
        for _ in range(300):
            beta += np.linalg.lstsq(x, risks - 1 / (1 + np.exp(-x @ beta)))[0] * 4
        return beta[1]

    for period in (1, 2):
        risks = np.array([row(results, estimand=name, period=period)["estimate"] for name in plans])
        influence = results.influence[[f"{name}/tmle/period={period}" for name in plans]].to_numpy()
        for link, slope in (("identity", lambda p: (p[2] - p[0]) / 2), ("logit", logistic)):
            found = row(results, estimand=link, period=period, term="doses")
            gradient = [slope(risks + 1e-20j * step).imag / 1e-20 for step in np.eye(3)]
            assert found["estimate"] == pytest.approx(slope(risks).real)
            assert (
                found["std_error"] == pytest.approx(stats.sem(influence @ gradient))
                and "robustness_value" in found
            )
    assert len(results.tests) == 4 and {"Curve: logit", "Curve: logit, coefficient"} <= set(results.plots())


MEANS = {name: {"kind": "mean", "policy": {"set": a}} for name, a in (("on", 1), ("off", 0))}


@pytest.mark.parametrize(
    ("estimands", "words"),
    [
        (onto("X", "V", "2 * X - V"), "'2 * X - V' is collinear"),
        (onto("X", "X"), "'X' is collinear"),
        (onto("V", "V > 5"), "'V > 5' is collinear"),
        (onto("Y"), "'Y' is not measured before treatment"),
        (onto("X * A"), "'A' is not measured before treatment"),
        (onto("x"), "'x' is not a covariate of the study. Did you mean 'X'"),
        (onto("log(X)"), "'log(X)' is missing or infinite"),
        (onto({"spline": "V"}), "too few distinct values for 4 knots"),
        (onto("X", of="nothing"), "there is no estimand 'nothing'"),
        (onto("X", of="r") | {"r": {"kind": "ratio", "of": ["on", "off"]}}, "'r' is of kind ratio"),
        (onto("V", of="by") | {"by": {"kind": "ate", "by": "V"}}, "in a subgroup or arm"),
        ({"m": {"kind": "msm", "of": ["on", "off"], "onto": {"a": [1, 0], "b": [2, 1]}}}, "'b' is collinear"),
        ({"m": {"kind": "msm", "of": ["on", "off"], "onto": {"a": [1, 0, 1]}}}, "has 3 values, for 2 means"),
        (
            {"m": {"kind": "msm", "of": ["on", "off"], "onto": {"a": [1, 0]}, "link": "logit"}},
            "between 0 and 1",
        ),
        ({"m": {"kind": "msm", "of": ["on", "ate"], "onto": {"a": [1, 0]}}}, "the model is for means"),
    ],
)
def test_faulty_models_are_refused(estimands, words):
    assert words in refusal(point_study(estimands=ATE | MEANS | estimands), point_data())
