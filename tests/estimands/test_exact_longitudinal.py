import pytest

from riesz_pipeline import estimate
from tests.exact import SATURATED, assert_exact, plug_in, regime, table, variations

ALL = ["tmle", "one_step", "sdr_tmle", "sdr_one_step"]
BINARY = [0, 1]


def periods(count, **levels):
    return {f"{name}{t}": values for t in range(1, count + 1) for name, values in levels.items()}


def roles(count, **names):
    return {
        role: [[f"L{t}"] if name == "L" else f"{name}{t}" for t in range(1, count + 1)]
        for role, name in names.items()
    }


@pytest.mark.parametrize(("keys", "influence"), variations())
def test_regimes_with_censoring(keys, influence):
    policies = {
        "always": ({"set": 1}, lambda t, h: 1),
        "late": ({"set": [0, 1]}, lambda t, h: t - 1),
        "natural": ("natural", lambda t, h: h[f"A{t}"]),
        "ill": ({"rule": ["L1", "L2 or A1"]}, lambda t, h: h[f"L{t}"] or h.get(f"A{t - 1}", 0)),
        "function": (lambda history, name: 1 - history[name], lambda t, h: 1 - h[f"A{t}"]),
    }
    data = table(periods(2, L=BINARY, A=BINARY, C=BINARY) | {"Y": BINARY}, leaves=[("C1", 0), ("C2", 0)])
    study = {
        "columns": roles(2, time_varying="L", treatment="A", observed="C") | {"outcome": "Y"},
        "estimands": {name: {"kind": "mean", "policy": policy} for name, (policy, _) in policies.items()},
        "estimators": ALL,
    }
    assert_exact(
        study | keys,
        data,
        {name: regime(rule, 2, censored=True) for name, (_, rule) in policies.items()},
        influence,
    )


@pytest.mark.parametrize(("keys", "influence"), variations())
def test_shift_curve_and_its_trend(keys, influence):
    data = table(periods(2, L=BINARY, A=[0.1, 0.2, 0.3]) | {"Y": [0, 2, 5]})
    study = {
        "columns": roles(2, time_varying="L", treatment="A") | {"outcome": "Y"},
        "estimands": {"curve": {"kind": "shift_curve", "shifts": [-0.1, 0, 0.1], "lower": 0.1, "upper": 0.3}},
        "estimators": ALL,
    }
    at = {
        s: regime(lambda t, h, s=s: min(0.3, max(0.1, round(h[f"A{t}"] + s, 1))), 2) for s in (-0.1, 0, 0.1)
    }
    functionals = {f"curve/shift={s}": f for s, f in at.items()} | {
        "curve/term=trend": lambda law: (at[0.1](law) - at[-0.1](law)) / 0.2
    }
    assert_exact(study | keys, data, functionals, influence, tolerance=1e-6)


@pytest.mark.parametrize("once", [False, True], ids=["treated each period", "treated at baseline"])
@pytest.mark.parametrize(("keys", "influence"), variations())
def test_risk_curves_with_competing_events(keys, influence, once):
    levels = periods(2, L=BINARY, A=BINARY, C=BINARY, D=BINARY, Y=BINARY)
    levels = {name: values for name, values in levels.items() if not (once and name == "A2")}
    data = table(
        levels,
        leaves=[(f"{name}{t}", value) for t in (1, 2) for name, value in (("C", 0), ("D", 1), ("Y", 1))],
    )
    columns = roles(2, time_varying="L", treatment="A", observed="C", competing="D", outcome="Y")
    estimands = {name: {"kind": "mean", "policy": {"set": a}} for name, a in (("on", 1), ("off", 0))}
    estimands |= {"ate": {"kind": "ate"}, "ratio": {"kind": "ratio", "of": ["on", "off"]}}
    functionals = {}
    for k in (1, 2):
        on, off = (regime(lambda t, h, a=a: a, k, censored=True, events=True) for a in (1, 0))
        functionals[f"on/period={k}"] = on
        functionals[f"ate/period={k}"] = lambda law, on=on, off=off: on(law) - off(law)
        functionals[f"ratio/period={k}"] = lambda law, on=on, off=off: on(law) / off(law)
    study = {
        "columns": columns | ({"treatment": "A1"} if once else {}),
        "estimands": estimands,
        "estimators": ALL,
    }
    assert_exact(study | keys, data, functionals, influence)


@pytest.mark.parametrize("link", ["logit", "identity"])
@pytest.mark.parametrize(
    "wrong",
    [
        ("representer", "outcome", "outcome"),
        ("outcome", "representer", "outcome"),
        ("representer", "representer", "outcome"),
    ],
)
def test_only_the_sequentially_robust_estimators_survive_mixed_misspecification(wrong, link):
    data, always = table(periods(3, L=BINARY, A=BINARY) | {"Y": BINARY}, seed=3), regime(lambda t, h: 1, 3)
    study = {
        "columns": roles(3, time_varying="L", treatment="A") | {"outcome": "Y"},
        "estimands": {"always": {"kind": "mean", "policy": {"set": 1}}},
        "learners": SATURATED["learners"]
        | {"periods": {t: {role: "mean"} for t, role in enumerate(wrong, 1)}},
        "targeting": {"link": link},
    }
    assert_exact(study | {"estimators": ALL[2:]}, data, {"always": always}, influence=False)
    assert abs(estimate(SATURATED | study, data).estimates[0]["estimate"] - plug_in(always, data)[0]) > 1e-3
