from functools import partial

import pytest

from tests.exact import assert_exact, in_order, mediation_terms, natural_mediation, table, variations

B = [0, 1]
RATIO_AND_DIRECT = pytest.mark.parametrize(("keys", "influence"), variations())


def study(**columns):
    return {
        "columns": columns,
        "estimands": {"effects": {"kind": "mediation"}},
        "estimators": ["tmle", "one_step"],
    }


def interventional(order, horizon=None):
    return partial(in_order, order, horizon=horizon)


@RATIO_AND_DIRECT
def test_natural_effects_with_a_third_arm(keys, influence):
    data = table({"W": B, "A": [0, 1, 2], "M": [0, 1, 2], "Y": [0, 1, 4]})
    results = assert_exact(
        study(baseline="W", treatment="A", mediators=["M"], outcome="Y") | keys,
        data,
        mediation_terms(natural_mediation),
        influence,
    )
    assert {row["effects"] for row in results.estimates} == {"natural"}


@RATIO_AND_DIRECT
@pytest.mark.parametrize("order", ["W A C Z M1 M2 Y", "W A Z M1 M2 C Y"])
def test_interventional_effects_with_censoring_before_or_after_the_mediators(keys, influence, order):
    data = table(dict.fromkeys(order.split(), B), leaves=[("C", 0)])
    columns = study(
        baseline="W", treatment="A", observed="C", post_treatment=["Z"], mediators=["M1", "M2"], outcome="Y"
    )
    results = assert_exact(columns | keys, data, mediation_terms(interventional(order.split())), influence)
    assert {row["effects"] for row in results.estimates} == {"interventional"}


@RATIO_AND_DIRECT
def test_two_periods(keys, influence):
    order = ["A1", "Z1", "M1", "L2", "A2", "C2", "Z2", "M2", "Y"]
    data = table(dict.fromkeys(order, B), leaves=[("C2", 0)])
    columns = study(
        time_varying=[[], ["L2"]],
        treatment=["A1", "A2"],
        observed="C2",
        post_treatment=[["Z1"], ["Z2"]],
        mediators=[["M1"], ["M2"]],
        outcome="Y",
    )
    assert_exact(columns | keys, data, mediation_terms(interventional(order)), influence)


@RATIO_AND_DIRECT
def test_an_event_outcome_after_a_baseline_treatment(keys, influence):
    order = ["W", "A", "C1", "M1", "Y1", "C2", "M2", "Y2"]
    data = table(dict.fromkeys(order, B), leaves=[("C1", 0), ("Y1", 1), ("C2", 0)])
    columns = study(
        baseline="W", treatment="A", observed=["C1", "C2"], mediators=[["M1"], ["M2"]], outcome=["Y1", "Y2"]
    )
    functionals = {
        name: f
        for k in (1, 2)
        for name, f in mediation_terms(interventional(order, k), suffix=f"/period={k}").items()
    }
    assert_exact(columns | keys, data, functionals, influence)
