import numpy as np
import pytest
from scipy.stats import norm

from flows.simulation import designs
from riesz_pipeline import estimate
from riesz_pipeline.estimands.chain import Chain
from riesz_pipeline.estimands.rows import Part, Row
from riesz_pipeline.inference.lineariser import Lineariser
from riesz_pipeline.inference.simultaneous import LargestError
from riesz_pipeline.kernels import Submodel
from tests.helpers import GLM, assert_near_truth, codes, mean_of, point_data, point_study, refusal, row

ARMS = {name: {"kind": "mean", "policy": {"set": a}} for name, a in (("on", 1), ("off", 0))}


def test_intervals_are_wald_and_a_ratio_takes_the_log_scale():
    estimands = ARMS | {"ratio": {"kind": "ratio", "of": ["on", "off"]}}
    results, z = estimate(point_study(estimands=estimands, confidence=0.9), point_data()), norm.ppf(0.95)
    on, ratio = row(results, estimand="on"), row(results, estimand="ratio")
    assert on["ci_upper"] == pytest.approx(on["estimate"] + z * on["std_error"])
    assert np.log(ratio["ci_lower"]) == pytest.approx(
        np.log(ratio["estimate"]) - z * ratio["std_error"] / ratio["estimate"]
    )


def test_the_band_lies_between_one_interval_and_independent_ones():
    assert LargestError(np.diag([1.0, 4, 9, 0]), 1).critical_value(0.95) == pytest.approx(
        norm.ppf(0.5 + 0.95 ** (1 / 3) / 2), abs=0.02
    )
    assert LargestError(np.ones((3, 3)), 1).critical_value(0.95) == pytest.approx(1.96, abs=0.02)


def test_a_risk_curve_is_kept_monotone_and_in_range():
    curve = tuple(Chain((), f"Y{t}") for t in range(4))
    rows = [Row({"period": t}, "risk", {"risk": Part(curve, t, risk=True)}) for t in range(4)]
    lineariser = Lineariser(dict(zip(curve, [-0.01, 0.3, 0.2, 0.5], strict=True)))
    assert [lineariser.row(row).linear.value for row in rows] == pytest.approx([0, 0.25, 0.25, 0.5])


def test_repeated_splits_are_averaged_and_add_their_spread():
    data = point_data()
    once, results = estimate(point_study(), data), estimate(point_study(repeats=4), data)
    (found,) = results.estimates
    assert 0 < abs(found["estimate"] - once.estimates[0]["estimate"]) < 3 * found["split_sd"]
    assert found["std_error"] ** 2 == pytest.approx(
        results.influence.iloc[:, 0].sem() ** 2 + found["split_sd"] ** 2 / 4
    )


def test_targeting_solves_the_score_and_says_so_when_it_does_not(monkeypatch):
    study, data = point_study(learners=GLM | {"outcome": "mean"}), point_data()
    assert all(abs(score["mean_influence"]) < 1e-10 for score in estimate(study, data).diagnostics["scores"])
    monkeypatch.setattr(Submodel, "solve", lambda *_: 0.0)
    assert "unsolved_score" in codes(estimate(study, data))


def test_an_estimate_outside_the_outcomes_range_is_flagged():
    study = point_study(
        {"baseline": ["V"], "treatment": "X"},
        estimands=mean_of({"shift": 9}),
        learners=GLM | {"representer": "mean"},
    )
    assert "estimate_out_of_range" in codes(estimate(study | {"estimators": "one_step"}, point_data()))
    assert "clipped_predictions" in codes(estimate(study, point_data()))


def test_contrasts_need_matching_rows_and_no_cycle():
    quantiles = {
        name: {"kind": "quantile", "policy": "natural", "levels": level}
        for name, level in (("a", 0.2), ("b", 0.3))
    }
    assert "in common" in refusal(
        point_study(estimands=quantiles | {"c": {"kind": "difference", "of": ["a", "b"]}}), point_data()
    )
    assert "each other" in refusal(point_study(estimands={"a": {"kind": "function", "expression": "a + 1"}}))
    assert "Did you mean 'off'" in refusal(
        point_study(estimands=ARMS | {"a": {"kind": "ratio", "of": ["on", "of"]}})
    )


def test_a_shift_curve_shares_one_outcome_fit():
    study = designs.SHIFT.studies["ratio"] | {
        "estimands": {"curve": {"kind": "shift_curve", "shifts": [-0.5, 0, 0.5]}},
        "learners": GLM,
    }
    results = estimate(study, designs.SHIFT.draw(500, np.random.default_rng(0)))
    assert [entry["nuisance"].split(",")[0] for entry in results.diagnostics["learners"]].count(
        "outcome"
    ) == 1
    assert all(r["band_lower"] < r["ci_lower"] for r in results.estimates if "shift" in r)


@pytest.mark.parametrize("way", ["ratio", "direct"])
def test_a_fully_mediated_effect_has_no_direct_part(way):
    random = np.random.default_rng(1)
    data = point_data(3000).assign(
        M1=lambda d: random.normal(0.6 * d.A + 0.5 * d.X), M2=lambda d: random.normal(0.4 * d.A + 0.5 * d.M1)
    )
    data["Y"] = random.normal(data.M1 + data.M2 + np.sin(data.X))
    study = point_study(
        {"mediators": ["M1", "M2"]},
        estimands={"effects": {"kind": "mediation"}},
        learners={},
        representers=way,
        folds=3,
    )
    results = estimate(study, data)
    assert_near_truth(row(results, term="direct"), 0, largest_error=0.07)
    assert_near_truth(row(results, term="indirect"), 1.3, largest_error=0.12)
