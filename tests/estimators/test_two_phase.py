import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from riesz_pipeline import estimate
from tests.exact import (
    SATURATED,
    assert_exact,
    mediation_terms,
    natural_mediation,
    regime,
    reweighted,
    table,
)
from tests.helpers import codes, numbers, point_data, point_study, refusal

B = [0, 1]
SETTINGS = [
    ({}, True),
    ({"representers": "direct"}, True),
    ({"learners": {"outcome": "mean", "representer": "cells"}}, False),
    ({"learners": {"outcome": "cells", "representer": "mean"}}, False),
]


def sampled(levels, hidden, leaves=()):
    """Cases are all sampled, as in a case-control design."""
    data = table({"R": B} | levels, leaves=leaves)
    data.loc[data.Y == 1, "R"] = 1
    data.loc[data.R == 0, hidden] = np.nan
    return data


def check(columns, estimands, data, given, functionals, keys, influence, estimators=("tmle", "one_step")):
    study = {
        "columns": columns,
        "estimands": estimands,
        "estimators": estimators,
        "two_phase": {"indicator": "R", "given": given, "learner": "cells"},
    }
    assert_exact(
        study | keys, data, {name: reweighted(f, given) for name, f in functionals.items()}, influence
    )


@pytest.mark.parametrize(("keys", "influence"), SETTINGS)
def test_around_an_att_whose_treatment_is_in_phase_two(keys, influence):
    def att(law):
        return law.over("W", {"A": 1}, lambda w: law.mean("Y", w) - law.mean("Y", w | {"A": 0}))

    data = sampled({"W": [0, 1, 2], "A": B, "Y": B}, ["A"])
    data["w"] = np.random.default_rng(0).uniform(0.5, 2, len(data))
    columns = {"baseline": "W", "treatment": "A", "outcome": "Y", "weights": "w"}
    check(columns, {"att": {"kind": "att"}}, data, ["W", "Y"], {"att": att}, keys, influence)


@pytest.mark.parametrize(("keys", "influence"), SETTINGS)
def test_around_a_censored_regime(keys, influence):
    data = sampled(
        dict.fromkeys(["L1", "A1", "C1", "L2", "A2", "C2", "Y"], B),
        ["L1", "L2"],
        leaves=[("C1", 0), ("C2", 0)],
    )
    columns = {
        "time_varying": [["L1"], ["L2"]],
        "treatment": ["A1", "A2"],
        "observed": ["C1", "C2"],
        "outcome": "Y",
    }
    estimands, functionals = (
        {"on": {"kind": "mean", "policy": {"set": 1}}},
        {"on": regime(lambda t, h: 1, 2, censored=True)},
    )
    check(
        columns,
        estimands,
        data,
        ["A1", "A2", "Y"],
        functionals,
        keys,
        influence,
        ("tmle", "one_step", "sdr_tmle", "sdr_one_step"),
    )


@pytest.mark.parametrize(("keys", "influence"), SETTINGS)
def test_around_mediation(keys, influence):
    columns = {"baseline": "W", "treatment": "A", "mediators": ["M"], "outcome": "Y"}
    data = sampled(dict.fromkeys("WAMY", B), ["M"])
    check(
        columns,
        {"effects": {"kind": "mediation"}},
        data,
        ["W", "A", "Y"],
        mediation_terms(natural_mediation),
        keys,
        influence,
    )


@pytest.mark.parametrize("known", [{}, {"probability": "R"}])
def test_sampling_everyone_is_the_ordinary_analysis(known):
    data, study = point_data().assign(R=1), point_study(estimators=["tmle", "one_step"])
    wrapped = estimate(study | {"two_phase": {"indicator": "R", "given": ["V", "Y"]} | known}, data)
    assert numbers(wrapped) == numbers(estimate(study, data))


def test_known_probabilities_that_do_not_fit_the_cohort_are_flagged():
    data = sampled({"W": B, "A": B, "Y": B}, ["W"]).assign(p=0.3)
    study = SATURATED | point_study(
        {"baseline": ["W"]}, two_phase={"indicator": "R", "given": ["Y"], "probability": "p"}
    )
    assert "sampling_weights" in codes(estimate(study, data))
    assert "above 0 and at most 1" in refusal(study, data.assign(p=1.5))


@pytest.mark.parametrize(
    ("size", "chosen", "expected"), [(2000, 299, True), (2000, 300, False), (250, 250, False)]
)
def test_a_small_phase_two_is_flagged(size, chosen, expected):
    data = point_data(size).assign(R=(np.arange(size) < chosen) * 1)
    study = point_study(two_phase={"indicator": "R", "given": ["V", "Y"], "learner": "glm"})
    assert ("small_phase_two" in codes(estimate(study, data))) == expected


def test_a_classifier_may_estimate_the_sampling_probabilities():
    data = point_data().assign(R=lambda d: (d.index % 3 > d.V) * 1)
    theirs = LogisticRegression(C=np.inf, solver="newton-cholesky", tol=1e-10)
    found = [
        numbers(
            estimate(point_study(two_phase={"indicator": "R", "given": ["V", "Y"], "learner": learner}), data)
        )
        for learner in ("glm", theirs)
    ]
    np.testing.assert_allclose(*found)


def test_gaps_are_allowed_only_outside_the_sample_and_phase_one():
    data = sampled({"W": B, "A": B, "Y": B}, ["W"])
    study = point_study({"baseline": ["W"]}, two_phase={"indicator": "R", "given": ["W", "Y"]})
    assert "'W' is missing" in refusal(study, data)
    study["two_phase"]["given"] = ["Y"]
    assert "'W' is missing" in refusal(study, data.assign(R=1))


@pytest.mark.parametrize("kind", ["mean", "quantile", "average_quantile"])
def test_widening_for_poor_overlap_leaves_the_estimate_alone(kind):
    data, random = point_data(3000).assign(p=lambda d: expit(2.5 * d.X)), np.random.default_rng(1)
    data = data.assign(A=random.binomial(1, data.p) * (data.p > 0.05), R=random.binomial(1, 0.5, 3000))
    estimand = {"kind": kind, "policy": {"set": 1}} | ({} if kind == "mean" else {"levels": 0.5})
    study = point_study(
        estimands={"treated": estimand},
        estimators=["tmle", "one_step"],
        propensity="p",
        two_phase={"indicator": "R", "given": ["V", "Y"]},
    )
    widened, plain = (estimate(study | {"max_weight": cap}, data).to_pandas() for cap in ("auto", None))
    assert widened.estimate.tolist() == pytest.approx(plain.estimate.tolist())
    assert (widened.interval_std_error > 1.2 * plain.std_error).all()


def test_a_main_terms_regression_gives_the_efficient_standard_error():
    """The reference is the influence function at the true nuisances, with m by Bayes' rule over X."""
    random, n = np.random.default_rng(0), 4000
    v, x = random.uniform(-1, 1, n), random.binomial(1, 0.5, n)

    def propensity(x):
        return expit(0.5 * v + x - 0.5)

    def risk(a, x):
        return expit(-3.3 + 0.5 * v + x - 0.5 * a)

    a = random.binomial(1, propensity(x))
    y = random.binomial(1, risk(a, x))
    pi = np.maximum(y, 0.15)
    sampled = random.binomial(1, pi)

    either = np.array([[0], [1]])
    g, q = np.where(a, propensity(either), 1 - propensity(either)), risk(a, either)
    u = risk(1, either) - risk(0, either) + (2 * a - 1) / g * (y - q)
    m = np.average(u, weights=g * np.where(y, q, 1 - q), axis=0)
    efficient = np.std(m + sampled / pi * (np.choose(x, u) - m)) / np.sqrt(n)

    data = pd.DataFrame({"V": v, "X": np.where(sampled, x, np.nan), "A": a, "Y": y, "R": sampled})
    study = point_study(
        {"baseline": ["V", "X"]},
        learners={"outcome": "glm", "representer": "glm"},
        two_phase={"indicator": "R", "given": ["V", "A", "Y"], "learner": "glm"},
    )
    assert estimate(study, data).estimates[0]["std_error"] == pytest.approx(efficient, rel=0.1)
