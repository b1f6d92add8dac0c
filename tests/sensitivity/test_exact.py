"""With saturated learners, a bound is the oracle's, and its limit comes from the oracle's derivative."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm
from scipy.stats import t as student

from riesz_pipeline import estimate
from riesz_pipeline.results.names import row_name
from tests.exact import SATURATED, plug_in, reweighted, table
from tests.helpers import row
from tests.sensitivity import oracle

SHARES = {"outcome": 0.2, "treatment": 0.3, "limits": True}
K = np.sqrt(0.2 * 0.3 / 0.7)
BINARY = [0, 1]
POINT = {"baseline": ["W"], "treatment": "A", "outcome": "Y"}
PERIODS = {"time_varying": [["L1"], ["L2"]], "treatment": ["A1", "A2"], "outcome": "Y"}
ARMS = {name: {"kind": "mean", "policy": {"set": a}} for name, a in (("on", 1), ("off", 0))}
WAYS = pytest.mark.parametrize("way", ["ratio", "direct"])


def assert_bounds(study, data, rows, *, wrap=lambda functional: functional, given=None):
    """`rows` maps a row's name, less its estimator, to a function from a law to ψ and its regressions."""
    results = estimate(SATURATED | {"sensitivity": SHARES} | study, data if given is None else given)
    weights = study["columns"].get("weights")
    w = (data[weights] / data[weights].mean()).to_numpy() if weights else np.ones(len(data))
    checked = set()
    for found in results.estimates:
        name = row_name(found).replace(f"/{found['estimator']}", "")
        for end, sign in (("lower", -1), ("upper", 1)) if name in rows else ():

            def bound(law, name=name, sign=sign):
                value, regressions = rows[name](law)
                return value + sign * K * oracle.scale(law, regressions)

            value, derivative = plug_in(wrap(bound), data.drop(columns=weights or []), w)
            error = np.sqrt(np.sum((w * derivative) ** 2) / len(data) / (len(data) - 1))
            # The row's own margin in its standard errors, which is z unless its interval is not Wald's.
            z = abs(found[f"ci_{end}"] - found["estimate"]) / found["std_error"]
            stretch = found.get("interval_std_error", found["std_error"]) / found["std_error"]
            assert found["interval"] != "wald" or z == pytest.approx(
                stretch * student.ppf(0.975, found.get("df", np.inf))
            )
            assert found[f"bound_{end}"] == pytest.approx(value, abs=1e-6), name
            assert found[f"bound_ci_{end}"] == pytest.approx(value + sign * z * error, abs=1e-6), name
            checked.add(name)
    assert checked == set(rows)
    return results


def ate(law):
    return oracle.difference(law, oracle.point(1), oracle.point(0), shared=[0])


def among(members):
    def effect(law):
        share = oracle.mean(law, members(law.cells)[:, None])
        value, (fits,) = oracle.difference(law, *(oracle.point(a, times=members) for a in (1, 0)), shared=[0])
        return value / share, [[(slope / share, fit) for slope, fit in fits]]

    return effect


def ratio(law):
    (a, (treated,)), (b, (control,)) = (oracle.solve(law, oracle.point(arm)) for arm in (1, 0))
    return a / b, [[(1 / b, treated), (-a / b**2, control)]]


@WAYS
@pytest.mark.parametrize("weighted", [False, True])
def test_effects_subgroups_and_ratios(way, weighted):
    data = table({"W": [0, 1, 2], "A": BINARY, "Y": [1, 2, 5]})
    estimands = ARMS | {kind: {"kind": kind} for kind in ("ate", "att")}
    estimands |= {"by": {"kind": "ate", "by": "W"}, "ratio": {"kind": "ratio", "of": ["on", "off"]}}
    study = {
        "columns": POINT,
        "estimands": estimands,
        "representers": way,
        "estimators": ["tmle", "one_step"],
    }
    if weighted:
        data, study["columns"] = data.assign(w=1 + np.arange(len(data)) % 3), POINT | {"weights": "w"}
    rows = {"ate": ate, "on": lambda law: oracle.single(law, oracle.point(1)), "ratio": ratio}
    rows |= {
        "att": among(lambda cells: cells["A"] == 1),
        "by/subgroup=2": among(lambda cells: cells["W"] == 2),
    }
    assert_bounds(study, data, rows)


@WAYS
def test_two_periods(way):
    data = table({"L1": BINARY, "A1": BINARY, "L2": BINARY, "A2": BINARY, "Y": [0, 1, 3]})
    estimands = ARMS | {"ate": {"kind": "ate"}, "late": {"kind": "mean", "policy": {"set": [0, 1]}}}
    estimands |= {"early": {"kind": "difference", "of": ["on", "late"]}}
    estimands |= {"rule": {"kind": "mean", "policy": {"rule": ["L1", "L2"]}}}
    estimands |= {"overlapping": {"kind": "difference", "of": ["on", "rule"]}}
    always, rule = oracle.regime(1, 1), oracle.regime(lambda cells: cells["L1"], lambda cells: cells["L2"])
    rows = {
        "on": lambda law: oracle.single(law, always),
        "ate": lambda law: oracle.difference(law, always, oracle.regime(0, 0), shared=[1]),
        "early": lambda law: oracle.difference(law, always, oracle.regime(0, 1), shared=[0, 1]),
        "overlapping": lambda law: oracle.difference(law, always, rule, shared=[1]),
    }
    assert_bounds({"columns": PERIODS, "estimands": estimands, "representers": way}, data, rows)


@pytest.mark.parametrize("estimator", ["tmle", "sdr_tmle", "sdr_one_step"])
def test_shifts_over_two_periods(estimator):
    data = table({"L1": BINARY, "A1": [0, 1, 2], "L2": BINARY, "A2": [0, 1, 2], "Y": BINARY})
    up = oracle.regime(*(lambda cells, name=name: np.minimum(cells[name] + 1, 2) for name in ("A1", "A2")))
    estimands = {"curve": {"kind": "shift_curve", "shifts": [0, 1], "upper": 2}}
    natural = oracle.regime(lambda cells: cells["A1"], lambda cells: cells["A2"])
    rows = {"curve/term=trend": lambda law: oracle.difference(law, up, natural, shared=[1])}
    assert_bounds({"columns": PERIODS, "estimands": estimands, "estimators": estimator}, data, rows)


def test_a_risk_curve():
    levels = dict.fromkeys(["L1", "A1", "Y1", "L2", "A2", "Y2"], BINARY)
    study = {"columns": PERIODS | {"outcome": ["Y1", "Y2"]}, "estimands": {"ate": {"kind": "ate"}}}
    rows = {"ate/period=2": lambda law: oracle.difference(law, oracle.risk(1), oracle.risk(0), [1], "Y2")}
    assert_bounds(study, table(levels, leaves=[("Y1", 1)]), rows)


@WAYS
def test_mediation(way):
    data = table({"W": BINARY, "A": BINARY, "M": [0, 1, 2], "Y": [0, 1, 4]})
    treated, crossed, control = oracle.mediation(1, 1), oracle.mediation(1, 0), oracle.mediation(0, 0)
    rows = {
        "m/term=direct": lambda law: oracle.difference(law, crossed, control, shared=[1]),
        "m/term=indirect": lambda law: oracle.difference(law, treated, crossed, shared=[0, 1]),
        "m/term=total": lambda law: oracle.difference(law, treated, control, shared=[1]),
    }
    study = {"columns": POINT | {"mediators": ["M"]}, "estimands": {"m": {"kind": "mediation"}}}
    assert_bounds(study | {"representers": way}, data, rows)


def test_a_randomised_treatment_leaves_only_the_mediator_confounded():
    data = table({"W": BINARY, "A": BINARY, "M": [0, 1, 2], "Y": [0, 1, 4]})
    study = {"columns": POINT | {"mediators": ["M"]}, "estimands": {"m": {"kind": "mediation"}}}

    def direct(law):
        value, regressions = oracle.difference(
            law, oracle.mediation(1, 0), oracle.mediation(0, 0), shared=[1]
        )
        return value, [regressions[-1][:1]]

    study["sensitivity"] = SHARES | {"confounds": "mediators"}
    results = assert_bounds(study, data, {"m/term=direct": direct})
    total = row(results, term="total")
    assert total["bound_lower"] == total["estimate"] and total["bound_ci_lower"] == pytest.approx(
        total["ci_lower"]
    )
    assert "can't reach" in total["bound_note"] and "robustness_value" not in total


def test_censoring_alone_and_one_period_alone():
    levels = dict.fromkeys(["L1", "A1", "L2", "A2", "C", "Y"], BINARY)
    first, second = oracle.regime(1, 1)
    chain = [first, second._replace(rows=lambda cells: cells["C"] == 1)]

    def last_stage(law):
        value, regressions = oracle.single(law, chain)
        return value, regressions[1:]

    study = {"columns": PERIODS | {"observed": "C"}, "estimands": {"on": ARMS["on"]}}
    data = table(levels, leaves=[("C", 0)])
    for limit in ({"confounds": "censoring"}, {"periods": 2}):
        assert_bounds(study | {"sensitivity": SHARES | limit}, data, {"on": last_stage})
    # The first period's weights are part of the second's.
    whole = {"on": lambda law: oracle.single(law, chain)}
    assert_bounds(study | {"sensitivity": SHARES | {"periods": 1}}, data, whole)


def test_a_custom_estimand():
    data = table({"W": BINARY, "A": BINARY, "M": BINARY, "Y": [0, 1, 4]})
    stages = [
        {"given": ["W", "A"], "terms": [{"set": {"A": 0}}]},
        {"given": ["W", "A", "M"], "terms": [{"set": {"A": 1}}]},
    ]
    study = {"columns": {"outcome": "Y"}, "estimands": {"own": {"kind": "custom", "stages": stages}}}
    assert_bounds(study, data, {"own": lambda law: oracle.single(law, oracle.mediation(1, 0))})


def test_two_phase_sampling():
    data = table({"A": BINARY, "Y": [0, 1, 3], "R": BINARY, "W": BINARY}, leaves=[("R", 0)])
    phases = {"indicator": "R", "given": ["A", "Y"], "learner": "cells"}
    study = {"columns": POINT, "estimands": {"ate": {"kind": "ate"}}, "two_phase": phases}
    assert_bounds(study, data, {"ate": ate}, wrap=lambda functional: reweighted(functional, ["A", "Y"]))


def test_follow_up_without_censoring_has_the_bound_of_the_event_by_then():
    data = table({"W": BINARY, "A": BINARY, "time": [1, 2, 3, 4], "status": [1, 2]})
    follow_up = {"time": "time", "status": "status", "event": 1, "censored": 0, "competing": 2, "times": [3]}
    study = {"columns": {"baseline": ["W"], "treatment": "A"}, "follow_up": follow_up}
    events = data.assign(Y=1.0 * ((data.time <= 3) & (data.status == 1)))
    assert_bounds(study | {"estimands": {"ate": {"kind": "ate"}}}, events, {"ate/time=3": ate})
    free = {"free": {"kind": "restricted_mean", "policy": {"set": 1}}}
    rows = {"free/time=3": lambda law: oracle.single(law, oracle.point(1))}
    assert_bounds(study | {"estimands": free}, data.assign(Y=data.time.clip(upper=3)), rows)


def test_censoring_at_the_start_of_follow_up_has_the_bound_of_a_missing_outcome():
    data = table({"W": BINARY, "A": BINARY, "C": BINARY, "Y": BINARY}, leaves=[("C", 0)])
    shared = SATURATED | {"estimands": {"ate": {"kind": "ate"}}, "sensitivity": SHARES}
    (missing,) = estimate(shared | {"columns": POINT | {"observed": "C"}}, data).estimates
    times = data.assign(time=np.select([data.C == 0, data.Y == 1], [1, 2], 3), status=data.Y.fillna(0))
    follow_up = {"time": "time", "status": "status", "event": 1, "censored": 0, "times": [2]}
    study = shared | {"columns": {"baseline": ["W"], "treatment": "A"}, "follow_up": follow_up}
    (timed,) = estimate(study, times).estimates
    for key in ("bound_lower", "bound_upper", "robustness_value"):
        assert timed[key] == pytest.approx(missing[key])
    for end in ("lower", "upper"):
        margins = [found[f"bound_ci_{end}"] - found[f"bound_{end}"] for found in (timed, missing)]
        assert margins[0] == pytest.approx(margins[1], rel=0.05)


def test_benchmarks_by_hand():
    data = table({"V": BINARY, "W": [0, 1, 2], "A": BINARY, "Y": [0, 1, 4]}, seed=3)
    study = SATURATED | {"columns": POINT | {"baseline": ["V", "W"]}, "estimands": {"ate": {"kind": "ate"}}}
    sensitivity = {"benchmark": ["V", ["V", "W"]], "multiples": [1, 2, 1e4]}
    results = estimate(study | {"sensitivity": sensitivity}, data)

    def squares(given):
        cells = data.assign(all=0).groupby(["all", *given])
        g, fitted = cells.A.transform("mean"), data.groupby([*given, "A"]).Y.transform("mean")
        return np.mean((data.Y - fitted) ** 2), np.mean(1 / g + 1 / (1 - g))

    (entry,), (found,), (sigma2, nu2) = (
        results.diagnostics["sensitivity"],
        results.estimates,
        squares(["V", "W"]),
    )
    assert entry["scale"] == pytest.approx(np.sqrt(sigma2 * nu2)) and len(entry["benchmarks"]) == 6
    for mark in entry["benchmarks"]:
        without = squares([name for name in "VW" if name not in mark["columns"]])
        outcome, odds = mark["multiple"] * np.array([without[0] / sigma2 - 1, 1 - without[1] / nu2])
        assert mark["held"] == (outcome > 1) == (mark["multiple"] > 2)
        outcome = min(outcome, 0.999)
        assert (mark["outcome"], mark["treatment"]) == pytest.approx((outcome, odds / (1 + odds)))
        assert mark["bound_upper"] == pytest.approx(
            found["estimate"] + np.sqrt(outcome * odds) * entry["scale"]
        )


def test_a_benchmark_in_a_chain_holds_each_pseudo_outcome_fixed():
    data = table(dict.fromkeys(["L1", "A1", "L2", "A2", "Y"], BINARY), seed=2)
    study = SATURATED | {
        "columns": PERIODS,
        "estimands": {"on": ARMS["on"]},
        "sensitivity": {"benchmark": "L1"},
    }
    results = estimate(study, data)
    chain = oracle.regime(1, 1)
    short = [stage._replace(given=stage.given[1:]) for stage in chain]

    def bias(law):
        responses = [
            oracle.conditional_mean(law, chain[1], law.cells["Y"][:, None], moved=True),
            law.cells["Y"][:, None],
        ]
        total = 0
        for t, (fit, short_fit) in enumerate(
            zip(oracle.solve(law, chain)[1], oracle.solve(law, short)[1], strict=True)
        ):
            sigma2, nu2 = oracle.squares(law, [(1, fit)])
            without = oracle.mean(
                law, (responses[t] - oracle.conditional_mean(law, short[t], responses[t])) ** 2
            )
            total += np.sqrt(
                np.minimum((without - sigma2).real, 0.999 * sigma2.real)
                * np.maximum((nu2 - oracle.mean(law, short_fit.omega**2)).real, 0)
            )
        return total

    (mark,) = results.diagnostics["sensitivity"][0]["benchmarks"]
    expected, _ = plug_in(bias, data)
    assert expected > 0 and mark["bound_upper"] - results.estimates[0]["estimate"] == pytest.approx(expected)


def test_imputed_copies_are_pooled():
    copies = [table({"W": BINARY, "A": BINARY, "Y": [0, 1, 4]}, seed=seed).head(24) for seed in (1, 2, 3)]
    copies = [pd.concat([copy] * 20) for copy in copies]
    study = SATURATED | {"columns": POINT, "estimands": {"ate": {"kind": "ate"}}, "sensitivity": SHARES}
    apart = pd.concat(estimate(study, copy).to_pandas() for copy in copies)
    stacked = pd.concat(copy.assign(copy=k) for k, copy in enumerate(copies, 1))
    (found,) = estimate(study | {"columns": POINT | {"imputation": "copy"}}, stacked).estimates
    assert found["bound_lower"] == pytest.approx(apart.bound_lower.mean())
    within = ((apart.bound_lower - apart.bound_ci_lower) / norm.ppf(0.975)) ** 2
    error = np.sqrt(within.mean() + 4 / 3 * apart.bound_lower.var())
    t = (found["estimate"] - found["ci_lower"]) / found["std_error"]
    assert found["bound_ci_lower"] == pytest.approx(found["bound_lower"] - t * error)
