"""Each row's truth, against a closed form that is worked out here."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, special, stats

from riesz_pipeline import simulate
from tests.simulation.studies import ATE, FOLLOW_UP, covariates, study, truths

HALVES = pd.DataFrame({"B": [0, 1] * 50})
MEANS = {"one": {"kind": "mean", "policy": {"set": 1}}, "zero": {"kind": "mean", "policy": {"set": 0}}}
CHANCES = np.array([0.2, 0.6])


def control_risks(risk, explained):
    """With B even on 0 and 1, the two risks lie one standard deviation either side of their mean."""
    return risk + np.array([-1, 1]) * np.sqrt(explained * risk * (1 - risk))


def test_every_contrast_and_population_of_a_binary_outcome():
    estimands = MEANS | {kind: {"kind": kind} for kind in ("ate", "att", "atc", "ato")}
    estimands |= {kind: {"kind": kind, "of": ["one", "zero"]} for kind in ("ratio", "odds_ratio")}
    estimands |= {
        "by": {"kind": "ate", "by": "B"},
        "efficacy": {"kind": "function", "expression": "1 - one / zero"},
        "rule": {"kind": "mean", "policy": {"rule": "B"}},
        "tilted": {"kind": "mean", "policy": {"odds": 2}},
        "slope": {"kind": "projection", "of": "ate", "onto": ["B"]},
    }
    keys = {"estimands": estimands, "propensity": "0.2 + 0.4 * B"}
    found = truths(study(["B"], keys=keys, outcome={"kind": "binary", "risk": 0.3}, explained=0.1), HALVES)

    p0 = control_risks(0.3, 0.1)
    shift = optimize.brentq(lambda d: special.expit(special.logit(p0) + d).mean() - 0.5, -9, 9)
    p1, g = special.expit(special.logit(p0) + shift), CHANCES
    gain, tilted = p1 - p0, 2 * g / (1 + g)
    assert found == pytest.approx(
        {
            "one": 0.5,
            "zero": 0.3,
            "ate": 0.2,
            "att": np.average(gain, weights=g),
            "atc": np.average(gain, weights=1 - g),
            "ato": np.average(gain, weights=g * (1 - g)),
            "ratio": 5 / 3,
            "odds_ratio": 7 / 3,
            "by/subgroup=0": gain[0],
            "by/subgroup=1": gain[1],
            "efficacy": -2 / 3,
            "rule": (p0[0] + p1[1]) / 2,
            "tilted": np.mean(p0 + tilted * gain),
            "slope/term=intercept": gain[0],
            "slope/term=B": gain[1] - gain[0],
        },
        abs=1e-8,
    )


def test_quantiles_of_a_continuous_outcome():
    estimands = {
        kind: {"kind": kind, "policy": {"set": 1}, "levels": 0.9} for kind in ("quantile", "average_quantile")
    }
    outcome = {"kind": "continuous", "mean": 10, "sd": 2}
    keys = study(["B"], keys={"estimands": estimands, "propensity": 0.5}, outcome=outcome, explained=0.36)
    laws = stats.norm([9, 11.4], 1.6)
    marginal = optimize.brentq(lambda y: laws.cdf(y).mean() - 0.9, 0, 20)
    expected = {"quantile/level=0.9": marginal, "average_quantile/level=0.9": laws.ppf(0.9).mean()}
    assert truths(keys, HALVES) == pytest.approx(expected)


@pytest.mark.parametrize("competing", [0, 0.2])
def test_risks_and_restricted_means_at_each_horizon(competing):
    estimands = ATE | {"time": {"kind": "restricted_mean", "policy": {"set": 0}}}
    keys = {"estimands": estimands, "propensity": 0.5, "follow_up": FOLLOW_UP | {"competing": "dead"}}
    outcome = {"kind": "timed", "risk": 0.3, "competing": competing, "censored": 0.2}
    found = truths(study([], keys=keys, outcome=outcome, sizes=50), HALVES)

    other = -np.log(1 - competing) / 4

    def time_free(rate, until):
        return integrate.quad(lambda t: np.exp(-(rate + other) * t), 0, until)[0]

    r0, r1 = (optimize.brentq(lambda r, risk=risk: r * time_free(r, 4) - risk, 0, 9) for risk in (0.3, 0.5))
    expected = {f"effect/time={t}": r1 * time_free(r1, t) - r0 * time_free(r0, t) for t in (1, 4)}
    assert found == pytest.approx(expected | {f"time/time={t}": time_free(r0, t) for t in (1, 4)})


def test_weights_and_dropped_rows_decide_the_population():
    data = pd.DataFrame({"B": [0, 1] * 50, "w": [1, 3] * 50, "Z": [np.nan, 1, 1, 1] * 25})
    keys = {"estimands": MEANS, "propensity": 0.5, "missing": {"covariates": "drop"}}
    found = truths(study(["B", "Z"], {"weights": "w"}, keys, explained=0.25), data)
    # B has the weighted mean 3/4 among all rows, and 6/7 among those that are kept.
    assert found["zero"] == pytest.approx(0.5 * (6 / 7 - 3 / 4) / np.sqrt(3 / 16))


def test_a_trimmed_study_is_about_the_units_in_range():
    keys = {"estimands": MEANS, "propensity": "0.2 + 0.4 * B", "trim": [0.3, 0.9]}
    assert truths(study(["B"], keys=keys, explained=0.25), HALVES)["zero"] == pytest.approx(0.5)


def test_the_control_arm_is_the_one_that_the_estimands_name():
    keys = {"estimands": {"arms": {"kind": "arms", "reference": "usual"}}}
    keys["propensity"] = {"high": 0.25, "low": 0.25, "usual": 0.5}
    found = truths(study([], keys=keys, sizes=50), HALVES)
    assert found["arms/arm=usual/term=mean"] == 0
    assert found["arms/arm=high/term=difference"] == pytest.approx(0.2)


def test_an_effect_in_the_sample_has_each_draws_own_truth():
    scenarios = {"sample": {"effect_in": "sample"}}
    keys = study(keys={"estimands": MEANS, "scenarios": scenarios}, explained=0.99, replications=12)
    lines = simulate(keys, covariates(), threads=1).to_pandas().query("estimand == 'zero'")
    population, sample = lines["spread"]
    # The covariates' sampling error, √(0.99 / 400), is in the first alone.
    assert population > 0.03 and sample < 0.012


@pytest.mark.parametrize("kind", ["continuous", "binary", "timed"])
def test_large_draws_agree_with_the_truths(kind):
    estimands = MEANS | {"att": {"kind": "att", "by": "G"}, "ratio": {"kind": "ratio", "of": ["one", "zero"]}}
    keys, columns = {"estimands": estimands}, {"weights": "w"}
    outcome = {"kind": kind, "censored": 0.2} | ({"mean": 3} if kind == "continuous" else {"risk": 0.3})
    if kind == "timed":
        keys |= {"follow_up": FOLLOW_UP | {"competing": "dead"}}
        outcome |= {"competing": 0.1}
    else:
        columns |= {"observed": "seen"}
    size = 3000 if kind == "timed" else 20_000
    keys = study(["X", "B", "G"], columns, keys, outcome=outcome, explained=0.2, sizes=size, replications=2)
    lines = simulate(keys, covariates().assign(w=lambda d: 1 + d.B), threads=1).to_pandas()
    assert (lines["bias"].abs() < 3.5 * lines["std_error"] / np.sqrt(2)).all()
