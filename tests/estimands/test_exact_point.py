import numpy as np
import pytest

from tests.exact import assert_exact, table, variations


def adjusted(law, a, among=None, **also):
    among = among or {}
    return (
        law.over("V", among, lambda v: law.over("W", v, lambda w: law.mean("Y", w | {"A": a} | also)))
        if "V" not in among
        else law.over("W", among, lambda w: law.mean("Y", w | {"A": a} | also))
    )


def effect(among=None):
    return lambda law: adjusted(law, 1, among) - adjusted(law, 0, among)


def odds(p):
    return p / (1 - p)


@pytest.mark.parametrize(("keys", "influence"), variations())
def test_effects_and_contrasts(keys, influence):
    estimands = {
        "treated": {"kind": "mean", "policy": {"set": 1}},
        "control": {"kind": "mean", "policy": {"set": 0}},
        "dynamic": {"kind": "mean", "policy": {"rule": "W > 0 and not V"}},
        **{kind: {"kind": kind} for kind in ("ate", "att", "atc")},
        "by": {"kind": "att", "by": "V"},
        "mean_by": {"kind": "mean", "policy": {"set": 1}, "by": "V"},
        **{
            kind: {"kind": kind, "of": ["treated", "control"]}
            for kind in ("difference", "ratio", "odds_ratio")
        },
        "mixed": {
            "kind": "function",
            "expression": "log(ratio) + max(ate, -9) ** 2 - exp(-control) / abs(-treated)",
        },
    }
    functionals = {
        "treated": lambda law: adjusted(law, 1),
        "dynamic": lambda law: law.over(
            "V", {}, lambda v: law.over("W", v, lambda w: law.mean("Y", w | {"A": w["W"] > 0 and not w["V"]}))
        ),
        "ate": effect(),
        "difference": effect(),
        "att": effect({"A": 1}),
        "atc": effect({"A": 0}),
        "by/subgroup=1": effect({"A": 1, "V": 1}),
        "mean_by/subgroup=0": lambda law: adjusted(law, 1, {"V": 0}),
        "ratio": lambda law: adjusted(law, 1) / adjusted(law, 0),
        "odds_ratio": lambda law: odds(adjusted(law, 1)) / odds(adjusted(law, 0)),
        "mixed": lambda law: (
            np.log(adjusted(law, 1) / adjusted(law, 0))
            + effect()(law) ** 2
            - np.exp(-adjusted(law, 0)) / adjusted(law, 1)
        ),
    }
    study = {
        "columns": {"baseline": ["V", "W"], "treatment": "A", "outcome": "Y"},
        "estimands": estimands,
        "estimators": ["tmle", "one_step"],
    }
    assert_exact(
        study | keys, table({"V": [0, 1], "W": [0, 1, 2], "A": [0, 1], "Y": [0, 1]}), functionals, influence
    )


@pytest.mark.parametrize(("keys", "influence"), variations())
def test_three_arms_with_weights_clusters_and_missing_outcomes(keys, influence):
    data = table(
        {"V": [0, 1], "W": [0, 1], "A": [0, 1, 2], "C": [0, 1], "Y": [-2, 0.5, 7]}, leaves=[("C", 0)]
    )
    random = np.random.default_rng(1)
    data = data.assign(w=random.uniform(0.2, 3, len(data)), site=random.integers(0, 40, len(data)))
    columns = {
        "baseline": ["V", "W"],
        "treatment": "A",
        "observed": "C",
        "outcome": "Y",
        "weights": "w",
        "cluster": "site",
    }
    estimands = {kind: {"kind": kind, "treated": 2, "control": 1} for kind in ("ate", "att")}
    functionals = {
        "ate": lambda law: adjusted(law, 2, C=1) - adjusted(law, 1, C=1),
        "att": lambda law: adjusted(law, 2, {"A": 2}, C=1) - adjusted(law, 1, {"A": 2}, C=1),
    }
    assert_exact(
        {"columns": columns, "estimands": estimands, "estimators": ["tmle", "one_step"]} | keys,
        data,
        functionals,
        influence,
    )


@pytest.mark.parametrize(("keys", "influence"), variations())
def test_two_treatments_in_one_period(keys, influence):
    policies = {
        "both": {"set": {"A": 1, "B": 0}},
        "listed": {"set": [[1, 0]]},
        "one": {"set": {"A": 1}},
        "swap": {"rule": {"A": "B", "B": "A"}},
    }

    def under(change):
        return lambda law: law.over(
            "W",
            {},
            lambda w: law.over("A", w, lambda a: law.over("B", a, lambda b: law.mean("Y", b | change(b)))),
        )

    functionals = {
        "both": under(lambda _: {"A": 1, "B": 0}),
        "listed": under(lambda _: {"A": 1, "B": 0}),
        "one": under(lambda _: {"A": 1}),
        "swap": under(lambda h: {"A": h["B"], "B": h["A"]}),
    }
    study = {
        "columns": {"baseline": ["W"], "treatment": [["A", "B"]], "outcome": "Y"},
        "estimands": {name: {"kind": "mean", "policy": policy} for name, policy in policies.items()},
    }
    assert_exact(
        study | keys, table({"W": [0, 1], "A": [0, 1], "B": [0, 1], "Y": [0, 1]}), functionals, influence
    )
