"""Studies in which a few cells could change the question, or raise a false alarm."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from scipy.stats import norm

from riesz_pipeline import check, estimate
from tests.exact import assert_exact, effect_in_order, in_order, mediation_terms, table
from tests.helpers import GLM, assert_near_truth, codes, long_form, mean_of, refusal, row

B = [0, 1]


def mediation_study(**columns):
    return {
        "columns": {"baseline": "W", "treatment": "A", "observed": "C", "outcome": "Y"} | columns,
        "estimands": {"effects": {"kind": "mediation"}, "ate": {"kind": "ate"}},
        "estimators": ["tmle", "one_step"],
    }


@pytest.mark.parametrize("representers", ["ratio", "direct"])
@pytest.mark.parametrize(
    ("order", "blocks"),
    [
        ("W A M1 C M2 Y", {"mediators": ["M1", "M2"]}),
        ("W A M1 C M2 Y", {"mediators": ["M2", "M1"]}),
        ("W A Z1 C Z2 M Y", {"post_treatment": ["Z2", "Z1"], "mediators": ["M"]}),
    ],
)
def test_censoring_inside_a_block_may_depend_on_its_earlier_columns(order, blocks, representers):
    order = order.split()
    data = table(dict.fromkeys(order, B), leaves=[("C", 0)])
    functionals = mediation_terms(partial(in_order, order)) | {"ate": effect_in_order(order)}
    assert_exact(mediation_study(**blocks) | {"representers": representers}, data, functionals)


def test_censoring_at_every_point_of_a_block():
    order = ["W", "A", "C1", "M1", "C2", "M2", "C", "Y"]
    data = table(dict.fromkeys(order, B), leaves=[("C1", 0), ("C2", 0), ("C", 0)])
    given = data.drop(columns=["C1", "C2"]).fillna({"C": 0})
    study = mediation_study(mediators=["M2", "M1"])
    results = assert_exact(study, data, mediation_terms(partial(in_order, order)), given=given)
    leaving = {point["before"]: point["units"] for point in results.diagnostics["inferred"]["censoring"]}
    assert list(leaving.values()) == [(data[name] == 0).sum() for name in ("C1", "C2", "C")]


def test_a_stray_gap_does_not_cut_a_block():
    data = table(dict.fromkeys(["W", "A", "M1", "M2", "C", "Y"], B), leaves=[("C", 0)])
    data.loc[data.index[data.C == 0][0], "M2"] = np.nan
    points = check(mediation_study(mediators=["M1", "M2"]), data)["inferred"]["censoring"]
    assert [point["before"] for point in points] == ["mediators", "outcome"]


def censored_on_a_mediator():
    """Under treatment, Y is normal with mean 1 and variance 2.25. Those with a high M leave more often."""
    random, n = np.random.default_rng(0), 6000
    w = random.normal(size=n)
    a = random.binomial(1, expit(w / 2))
    m = a + random.normal(size=n)
    stays = random.binomial(1, expit(1.5 - m))
    y = np.where(stays, w / 2 + m + random.normal(size=n), np.nan)
    return pd.DataFrame({"W": w, "A": a, "M": m, "C": stays, "Y": y})


def quantile_study(kind, **keys):
    estimands = {"q": {"kind": kind, "policy": {"set": 1}, "levels": [0.25, 0.5]}}
    return mediation_study(mediators=["M"]) | {"estimands": estimands, "learners": GLM, "folds": 2} | keys


def test_a_marginal_quantile_allows_for_censoring_that_depends_on_a_mediator():
    data = censored_on_a_mediator()
    for found in estimate(quantile_study("quantile"), data).estimates:
        assert_near_truth(found, norm.ppf(found["level"], 1, 1.5), largest_error=0.06)
    ignoring = estimate(quantile_study("quantile", censoring="before_mediators"), data)
    assert row(ignoring, level=0.5, estimator="tmle")["estimate"] < 0.8


def test_an_average_quantile_refuses_censoring_that_depends_on_a_mediator():
    data = censored_on_a_mediator()
    assert "set censoring to before_mediators" in refusal(quantile_study("average_quantile"), data)
    assert "q" in check(quantile_study("average_quantile", censoring="before_mediators"), data)["estimands"]


def doses(switchers, first=None):
    """Y = A_1 + W + noise. The dose is the same in both periods, but for the first few people."""
    random, n = np.random.default_rng(0), 600
    w = random.normal(size=n)
    first = random.integers(0, 4, n) if first is None else np.full(n, first)
    second = np.where(np.arange(n) < switchers, (first + 1) % 4, first)
    wide = pd.DataFrame({"W": w, "A1": first, "A2": second, "Y2": first + w + random.normal(size=n)})
    return long_form(wide, ["A", "Y"])


def long_study(policy, **long):
    return {
        "long": {"id": "id", "period": "t"} | long,
        "columns": {"baseline": "W", "treatment": "A", "outcome": "Y"},
        "estimands": mean_of(policy),
        "learners": GLM,
    }


SHIFT = {"shift": 1, "upper": 3}


@pytest.mark.parametrize("policy", [SHIFT, {"rule": "min(A + 1, 3)"}])
@pytest.mark.parametrize("switchers", [1, 10])
def test_a_few_switchers_do_not_turn_one_shift_into_one_a_period(policy, switchers):
    message = refusal(long_study(policy), doses(switchers))
    assert f"only {switchers} of 600 people" in message
    assert "long.treatment" in message
    once = row(estimate(long_study(policy, treatment="baseline"), doses(switchers)))
    assert once["estimate"] == row(estimate(long_study(policy), doses(0)))["estimate"]
    assert_near_truth(once, np.mean([1, 2, 3, 3]), largest_error=0.1)


@pytest.mark.parametrize(
    ("study", "data"),
    [
        (long_study(SHIFT, treatment="varying"), doses(1)),
        (long_study({"shift": [1, 0], "upper": 3}), doses(1)),
        (long_study({"set": 1}), doses(1)),
        (long_study(SHIFT), doses(200)),
        (long_study({"rule": "min(A, 0)"}), doses(10, first=0)),
    ],
    ids=["declared", "listed by period", "static", "many switch", "a rare treatment"],
)
def test_a_varying_treatment_is_accepted_where_it_is_not_in_doubt(study, data):
    treatments = check(study, data)["inferred"]["treatments"]
    assert [entry["treatment"] for entry in treatments] == ["A_1", "A_2"]


@pytest.mark.parametrize(
    ("share_treated", "hazard", "untreated_hazard"),
    [(0.5, 0.5, 0.5), (0.04, 0.03, 0.7)],
    ids=["in both arms", "in the other arm"],
)
def test_many_events_are_not_taken_for_poor_overlap(share_treated, hazard, untreated_hazard):
    """Treatment is random, so every follower has the same weight. Few are at risk in the last period."""
    random, n, periods = np.random.default_rng(0), 4000, range(1, 7)
    treated = random.binomial(1, share_treated, n)
    ends = random.geometric(np.where(treated, hazard, untreated_hazard))
    data = pd.DataFrame({"A": treated} | {f"Y{t}": (ends <= t) * 1 for t in periods})
    columns = {"treatment": "A", "outcome": [f"Y{t}" for t in periods]}
    results = estimate(
        {"columns": columns, "estimands": mean_of({"set": 1}), "learners": GLM, "folds": 1}, data
    )
    assert not codes(results) & {"poor_overlap", "capped_weights"}
    assert row(results, period=6)["estimate"] == pytest.approx(data.Y6[data.A == 1].mean())
    last = results.diagnostics["weights"][-1]
    multiple = max(10, np.sqrt(last["following"]) * np.log(last["following"]) / 5)
    assert last["cap"] == pytest.approx(multiple / data.A.mean())
