"""Random policies, the overlap population, multiplied doses and a treatment's arms, against the oracle."""

import numpy as np
import pytest

from riesz_pipeline import estimate
from tests.exact import SATURATED, assert_exact, reweighted, table
from tests.helpers import codes, long_form, numbers, point_data, point_study, refusal, row

BINARY = [0, 1]
POINT = {"baseline": ["W"], "treatment": "A", "outcome": "Y"}
WAYS = pytest.mark.parametrize("way", ["ratio", "direct"])


def drawing(chance, order):
    """The g-formula that draws each column in turn. `chance(law, name, past)` is that of treatment."""

    def draw(law, names, past):
        if not names:
            return 0
        name, *rest = names
        if name[0] == "A":
            p = chance(law, name, past)
            return p * draw(law, rest, past | {name: 1}) + (1 - p) * draw(law, rest, past | {name: 0})
        if name[0] == "C":
            return draw(law, rest, past | {name: 1})
        if name[0] == "Y":
            hazard = law.mean(name, past)
            return hazard + (1 - hazard) * draw(law, rest, past | {name: 0}) if rest else hazard
        return law.over(name, past, lambda history: draw(law, rest, history))

    return lambda law: draw(law, order.split(), {})


def tilted(delta):
    return lambda law, name, past: 1 / (1 + (1 / law.p(past, **{name: 1}) - 1) / delta)


def overlap(outcome=lambda law, given: law.mean("Y", given), levels=(0, 1, 2)):
    def effect(law):
        weights = {w: law.p(W=w) * law.p({"W": w}, A=1) * law.p({"W": w}, A=0) for w in levels}
        gains = {w: outcome(law, {"W": w, "A": 1}) - outcome(law, {"W": w, "A": 0}) for w in levels}
        return sum(weights[w] * gains[w] for w in levels) / sum(weights.values())

    return effect


@WAYS
def test_random_policies_over_two_periods_with_events_and_censoring(way):
    order = "L1 A1 C1 Y1 L2 A2 Y2"
    data = table(dict.fromkeys(order.split(), BINARY), leaves=[("C1", 0), ("Y1", 1)])
    data = data.assign(
        C2=np.where(data.Y1 == 0, 1, np.nan), w=1 + np.arange(len(data)) % 3, g=np.arange(len(data)) % 50
    )
    columns = {"time_varying": [["L1"], ["L2"]], "treatment": ["A1", "A2"], "observed": ["C1", "C2"]}
    estimands = {
        "chance": {"kind": "mean", "policy": {"chance": ["0.2 + 0.5 * L1", 1]}},
        "odds": {"kind": "odds_curve", "odds": [0.5, 3]},
    }
    study = {
        "columns": columns | {"outcome": ["Y1", "Y2"], "weights": "w", "cluster": "g"},
        "estimands": estimands,
    }
    functionals = {f"odds/period=2/odds={delta}": drawing(tilted(delta), order) for delta in (0.5, 3)}
    functionals["chance/period=2"] = drawing(
        lambda _, name, h: 0.2 + 0.5 * h["L1"] if name == "A1" else 1, order
    )
    estimators = ["tmle", "one_step", "sdr_tmle", "sdr_one_step"]
    results = assert_exact(study | {"representers": way, "estimators": estimators}, data, functionals)
    assert any("propensity model is right" in line for line in results.estimands["odds"]["assumptions"])
    assert "Curve: odds" in results.plots()


@WAYS
def test_the_overlap_effect_overall_and_by_subgroup(way):
    data = table({"V": BINARY, "W": [0, 1, 2], "A": BINARY, "C": BINARY, "Y": [0, 1, 4]}, leaves=[("C", 0)])
    data = data.assign(V=1.0 * (data.W > 0))
    estimands = {"ato": {"kind": "ato"}, "by": {"kind": "ato", "by": "V"}}
    study = {"columns": POINT | {"observed": "C"}, "estimands": estimands, "estimators": ["tmle", "one_step"]}

    def seen(law, given):
        return law.mean("Y", given | {"C": 1})

    assert_exact(
        study | {"representers": way}, data, {"ato": overlap(seen), "by/subgroup=1": overlap(seen, (1, 2))}
    )


def test_they_go_with_two_phase_sampling_and_follow_up_times():
    estimands = {"ato": {"kind": "ato"}, "odds": {"kind": "mean", "policy": {"odds": 2}}}
    functionals = {"ato": overlap(), "odds": drawing(tilted(2), "W A Y")}
    data = table({"A": BINARY, "Y": BINARY, "R": BINARY, "W": [0, 1, 2]}, leaves=[("R", 0)])
    study = {
        "columns": POINT,
        "estimands": estimands,
        "two_phase": {"indicator": "R", "given": ["A", "Y"], "learner": "cells"},
    }
    assert_exact(study, data, {name: reweighted(f, ["A", "Y"]) for name, f in functionals.items()})

    data = table({"W": [0, 1, 2], "A": BINARY, "time": [1, 2, 3]})
    data = data.assign(status=1.0 * (data.time < 3), Y=1.0 * (data.time < 3))
    follow_up = {"time": "time", "status": "status", "event": 1, "censored": 0, "times": [2]}
    study = {"columns": POINT | {"outcome": None}, "estimands": estimands, "follow_up": follow_up}
    results = assert_exact(study, data, {f"{name}/time=2": f for name, f in functionals.items()})
    assert results.diagnostics["arms"][0]["curves"][0]["crude"] is None


def test_they_need_no_positivity_and_the_warning_points_to_them():
    data = table({"W": [0, 1, 2], "A": BINARY, "Y": [0, 1, 4]}, seed=1)
    data = data.loc[data.index.repeat(10)].assign(A=lambda d: d.A * (d.W > 0)).reset_index(drop=True)
    study = point_study(POINT, learners={"outcome": "glm", "representer": "cells"}, folds=1)
    (warning, *_) = [w for w in estimate(study, data).warnings if w["code"] == "poor_overlap"]
    assert "kind: ato" in warning["remedy"] and "odds" in warning["remedy"]
    estimands = {"ato": {"kind": "ato"}, "odds": {"kind": "odds_curve", "odds": [2, 4]}}
    results = estimate(
        study | {"estimands": estimands, "sensitivity": {"outcome": 0.1, "treatment": 0.1}}, data
    )
    assert not codes(results) & {"poor_overlap", "capped_weights", "imbalance"}
    assert all(
        found["bound_ci_lower"] < found["bound_lower"] < found["estimate"] for found in results.estimates
    )
    (without,) = estimate(
        SATURATED | {"columns": POINT, "estimands": {"ato": {"kind": "ato"}}}, data[data.W > 0]
    ).estimates
    assert row(results, estimand="ato")["estimate"] == pytest.approx(without["estimate"])


def test_labelled_levels_known_propensities_and_pooled_fits():
    data = point_data()

    def means(**levels):
        policies = {"chance": {"chance": 0.3}, "odds": {"odds": 2}}
        return {name: {"kind": "mean", "policy": policy | levels} for name, policy in policies.items()}

    labelled = estimate(
        point_study(estimands=means(treated="drug", control="none"), folds=1),
        data.assign(A=data.A.map({1: "drug", 0: "none"})),
    )
    np.testing.assert_allclose(
        numbers(labelled), numbers(estimate(point_study(estimands=means(), folds=1), data)), rtol=1e-6
    )
    assert estimate(point_study(estimands=means(), propensity=0.3), data).rows[
        "chance/tmle/weight"
    ].tolist() == pytest.approx([1] * 400)

    wide = table(dict.fromkeys(["L1", "A1", "L2", "A2", "Y2"], BINARY))
    columns = {"time_varying": ["L"], "treatment": "A", "outcome": "Y"}
    study = {
        "columns": columns,
        "long": {"id": "id", "period": "t"},
        "estimands": means(),
        "pool": "treatment",
    }
    order = "L1 A1 L2 A2 Y2"
    functionals = {"chance": drawing(lambda *_: 0.3, order), "odds": drawing(tilted(2), order)}
    assert_exact(study, wide, functionals, given=long_form(wide, ["L", "A", "Y"]))


def test_a_known_propensity_adds_no_error_of_its_own():
    data = point_data()
    policies = {"odds": {"odds": 3}, "chance": {"chance": 0.75}}
    estimands = {name: {"kind": "mean", "policy": policy} for name, policy in policies.items()}
    estimands |= {"ato": {"kind": "ato"}, "ate": {"kind": "ate"}}
    odds, chance, ato, ate = numbers(estimate(point_study(estimands=estimands, propensity=0.5), data))
    assert odds == pytest.approx(chance) and ato == pytest.approx(ate)


def test_doses_that_are_multiplied():
    data = table({"W": BINARY, "A": [1, 2, 4], "Y": [0, 1, 4]})
    estimands = {
        "halved": {"kind": "mean", "policy": {"multiply": 0.5, "lower": 1}},
        "curve": {"kind": "shift_curve", "shifts": [1, 2], "multiply": True, "upper": 4},
    }

    def moved(dose):
        return lambda law: law.over(
            "W", {}, lambda w: law.over("A", w, lambda h: law.mean("Y", h | {"A": dose(h["A"])}))
        )

    functionals = {"halved": moved(lambda a: max(a / 2, 1)), "curve/shift=2": moved(lambda a: min(2 * a, 4))}
    assert_exact({"columns": POINT, "estimands": estimands}, data, functionals)


@pytest.mark.parametrize("contrast", ["difference", "ratio", "odds_ratio"])
def test_each_arm_and_its_contrast_are_those_declared_one_by_one(contrast):
    data = table({"V": BINARY, "W": BINARY, "A": [0, 1, 2], "Y": BINARY}).assign(
        A=lambda d: d.A.map({0: "a", 1: "b", 2: "c"})
    )
    estimands = {a: {"kind": "mean", "policy": {"set": a}, "by": "V"} for a in "abc"}
    estimands |= {f"{a} against b": {"kind": contrast, "of": [a, "b"]} for a in "ac"}
    estimands["arms"] = {"kind": "arms", "reference": "b", "contrast": contrast, "by": "V"}
    results = estimate(SATURATED | {"columns": POINT, "estimands": estimands}, data)
    rows = [found for found in results.estimates if found["estimand"] == "arms"]
    assert len(rows) == 2 * (3 + 2) and "Estimates" in results.plots()
    for found in rows:
        name = found["arm"] if found["term"] == "mean" else f"{found['arm']} against b"
        alone = row(results, estimand=name, subgroup=found["subgroup"])
        for key in alone.keys() - {"estimand"}:
            assert found[key] == pytest.approx(alone[key])


@pytest.mark.parametrize(
    ("estimand", "words"),
    [
        ({"kind": "mean", "policy": {"chance": 1.2}}, "a chance must be from 0 to 1"),
        ({"kind": "mean", "policy": {"chance": "0.5 + X"}}, "outside [0, 1] for"),
        (
            {"kind": "mean", "policy": {"chance": "0.1 * (Y > 0)"}},
            "reads 'Y', which is not known until later",
        ),
        ({"kind": "mean", "policy": {"odds": 0}}, "odds must be positive"),
        ({"kind": "odds_curve", "odds": [1, -2]}, "odds must be positive"),
        ({"kind": "mean", "policy": {"odds": 2, "treated": 2}}, "must have just the two levels 2 and 0"),
        ({"kind": "mean", "policy": {"multiply": 0}}, "multiply must be positive"),
        (
            {"kind": "average_quantile", "policy": {"chance": 0.5}, "levels": 0.5},
            "does not go with this random",
        ),
        ({"kind": "arms", "reference": 3}, "'A' has no level '3'"),
        ({"kind": "arms", "contrast": "odds_ratio"}, "needs an outcome between 0 and 1"),
    ],
)
def test_faulty_policies_are_refused(estimand, words):
    assert words in refusal(point_study(estimands={"e": estimand}), point_data())
