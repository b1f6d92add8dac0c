"""Treatments that change inside a period of start-stop rows, against a life table and known risks."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from riesz_pipeline import check, estimate
from tests.exact import SATURATED
from tests.helpers import GLM, assert_near_truth, mean_of, numbers, refusal, row

FOLLOW_UP = {"id": "id", "start": "from", "time": "to", "status": "why", "event": "ill", "censored": "well"}
ARMS = {name: {"kind": "mean", "policy": {"set": a}} for name, a in (("never", 0), ("always", 1))}


def switchers(n=2500):
    """People start and stop on any day, often twice in ten, and most events come soon after a change."""
    random, rows = np.random.default_rng(0), []
    for person in range(n):
        now, treated, why, leaves = 0, int(random.random() < 0.5), "well", random.integers(1, 120)
        while why == "well" and now < min(leaves, 30):
            until = min(now + random.geometric(0.04), leaves)
            event = now + random.geometric(0.1 if now else 0.012)
            why = random.choice(["ill", "dead"], p=[0.7, 0.3]) if event <= until else "well"
            rows.append((person, now, min(event, until), treated, why))
            now, treated = until, 1 - treated
    return pd.DataFrame(rows, columns=["id", "from", "to", "A", "why"])


@pytest.fixture(scope="module")
def people():
    return switchers()


def crude(estimands, width=10, times=30, **keys):
    follow_up = FOLLOW_UP | {"width": width, "times": times}
    return SATURATED | {"columns": {"treatment": "A"}, "follow_up": follow_up, "estimands": estimands} | keys


def life_table(first_rows, weights, periods):
    """The risk from each person's first row alone, with its end as censoring unless it is an event."""
    time, why = first_rows["to"].to_numpy() / 10, first_rows["why"].to_numpy()
    seen_through = np.where(why == "well", np.floor(time + 0.5), np.ceil(time))
    risk, free = 0, 1
    for t in range(1, periods + 1):
        at_risk = weights @ (seen_through >= t)
        ill, dead = (weights @ ((seen_through == t) & (why == cause)) / at_risk for cause in ("ill", "dead"))
        risk, free = risk + free * ill, free * (1 - ill - dead)
    return risk


@pytest.mark.parametrize("periods", [1, 3])
@pytest.mark.parametrize(
    "keys",
    [
        {"estimators": ["tmle", "one_step", "sdr_tmle", "sdr_one_step", "unadjusted"]},
        {"representers": "direct"},
        {"pool": ["treatment", "censoring"], "history": 3},
    ],
    ids=["ratio", "direct", "pooled"],
)
def test_leaving_a_policy_is_censoring_in_a_life_table(people, keys, periods):
    first = people[people["from"] == 0]
    estimands = ARMS | {"effect": {"kind": "ate"}}
    results = estimate(crude(estimands, times=10 * periods, **keys), people)
    # A complex step in one person's weight gives their influence.
    stepped = 1 + 1e-20j * np.eye(len(first))
    never, always = (life_table(first, stepped * (a == first.A).to_numpy(), periods) for a in (0, 1))
    truths = {"never": never, "always": always, "effect": always - never}
    for found in results.estimates:
        truth = truths[found["estimand"]]
        assert found["estimate"] == pytest.approx(truth[0].real, abs=1e-6)
        assert found["std_error"] == pytest.approx(np.linalg.norm(truth.imag) * 1e20, rel=1e-3)


def test_the_natural_course_and_a_baseline_treatment_keep_every_event(people):
    last = people.groupby("id").last()
    start = people.groupby("id")["A"].first()
    natural = mean_of("natural") | {"odds": {"kind": "mean", "policy": {"odds": 1}}}
    # Without censoring, the risk is a plain share.
    uncensored = last.index[(last["why"] != "well") | (last["to"] >= 30)]
    data, ill = (
        people[people["id"].isin(uncensored)],
        ((last["why"] == "ill") & (last["to"] <= 30))[uncensored],
    )
    for found in estimate(crude(natural), data).estimates:
        assert found["estimate"] == pytest.approx(ill.mean())
    assigned = crude(mean_of({"set": 1}))
    assigned["follow_up"]["treatment"] = "baseline"
    assert row(estimate(assigned, data))["estimate"] == pytest.approx(ill[start == 1].mean())


def test_other_ways_to_write_a_policy_and_the_crude_curve_agree(people):
    results = estimate(crude(mean_of({"set": 0})), people)
    for policy in ({"rule": "0"}, {"chance": 0}, {"rule": "min(A, 0)"}, {"rule": lambda rows: 0}):
        assert row(estimate(crude(mean_of(policy)), people))["estimate"] == pytest.approx(
            numbers(results)[0][0]
        )
    (curve,) = results.diagnostics["arms"][0]["curves"]
    assert curve["crude"]["risks"] == pytest.approx([numbers(results)[0][0]])


def test_an_event_after_leaving_does_not_shorten_the_restricted_mean():
    """The second person leaves late, and counts through the period. The third leaves early, and does not."""
    rows = [(1, 0, 4, 0, "ill"), (2, 0, 6, 0, "well"), (2, 6, 7, 1, "ill"), (3, 0, 2, 0, "well")]
    rows += [(3, 2, 3, 1, "ill"), (4, 0, 12, 0, "well"), (5, 0, 10, 0, "well"), (5, 10, 10, 1, "ill")]
    data = pd.DataFrame(rows, columns=["id", "from", "to", "A", "why"])
    estimands = {"free": {"kind": "restricted_mean", "policy": {"set": 0}}} | mean_of({"set": 0})
    results = estimate(crude(estimands, times=10), data)
    assert row(results, estimand="free")["estimate"] == pytest.approx((4 + 10 + 10 + 10) / 4)
    assert row(results, estimand="mean")["estimate"] == pytest.approx(1 / 4)


def test_a_late_start_and_the_event_after_it_count_from_the_next_period():
    random, n = np.random.default_rng(1), 4000
    starts, harmed = random.uniform(5, 25, n), random.random(n) < 0.3
    before = pd.DataFrame({"id": range(n), "from": 0.0, "to": starts, "A": 0, "why": "well"})
    after = before.assign(A=1, to=np.where(harmed, starts + 0.1, 40), why=np.where(harmed, "ill", "well"))
    data = pd.concat([before, after.assign(**{"from": starts})])
    first, second = estimate(crude(mean_of({"set": [0, 1]}), times=[10, 20]), data).estimates
    assert first["estimate"] == pytest.approx(0, abs=1e-6)
    assert second["estimate"] == pytest.approx(harmed[starts < 10].mean(), abs=1e-6)


def clinic(n, policy=None, seed=0):
    """Each visit finds a new L, which raises the hazard and the chance of treatment. A change may do harm.

    A policy sets the treatment every ten days instead.
    """
    random, rows = np.random.default_rng(seed), []
    person, now, level, previous = np.arange(n), np.zeros(n), random.binomial(1, 0.4, n), None
    while size := len(person):
        habit = 0 if previous is None else 3 * previous - 1.5
        treated = random.binomial(1, expit(2.5 * level - 1 + habit))
        if policy:
            treated = np.where(now % 10 == 0, policy(level), 0 if previous is None else previous)
        visit = now + random.exponential(50, size)
        until = np.minimum(visit, now // 10 * 10 + 10 if policy else 60)
        event = now + random.exponential(1 / (0.001 + 0.012 * level) * (1 + treated))
        if previous is not None:
            harmed = (treated != previous) & (random.random(size) < 0.15)
            event = np.where(harmed, np.minimum(event, now + 0.1 * random.random(size)), event)
        ending = {"to": np.minimum(event, until), "why": np.where(event <= until, "ill", "well")}
        rows.append(pd.DataFrame({"id": person, "from": now, "L": level, "A": treated} | ending))
        going = (event > until) & (until < 60)
        level = np.where(visit == until, random.binomial(1, 0.4, size), level)
        person, now, level, previous = person[going], until[going], level[going], treated[going]
    return pd.concat(rows, ignore_index=True)


POLICIES = {
    "never": lambda level: 0 * level,
    "always": lambda level: 0 * level + 1,
    "rule": lambda level: level,
}


def clinic_study(**keys):
    estimands = ARMS | {"rule": {"kind": "mean", "policy": {"rule": "L"}}}
    columns = {"time_varying": ["L"], "treatment": "A"}
    follow_up = FOLLOW_UP | {"width": 10, "times": 60}
    study = {"columns": columns, "follow_up": follow_up, "estimands": estimands, "learners": GLM}
    return study | {"folds": 1, "history": 1} | keys


@cache
def true_risk(name):
    return (clinic(200_000, POLICIES[name], seed=99)["why"] == "ill").sum() / 200_000


@pytest.mark.parametrize(
    "keys", [{}, {"pool": ["treatment", "censoring"], "folds": 2}], ids=["own", "pooled"]
)
def test_changes_that_answer_a_new_covariate_value_are_adjusted_for_it(keys):
    for found in estimate(clinic_study(**keys), clinic(8000)).estimates:
        assert_near_truth(found, true_risk(found["estimand"]), largest_error=0.02)


def test_the_covariates_midway_go_with_their_columns():
    data = clinic(600).assign(W=lambda rows: rows["id"] % 3)
    study = clinic_study(columns={"baseline": "W", "time_varying": ["L"], "treatment": "A"}, estimands=ARMS)

    def inputs(**keys):
        fits = check(study | keys, data)["fits"]
        return next(fit["given"] for fit in fits if fit["nuisance"].startswith("treatment midway, period 1"))

    assert "L_1 midway" in inputs() and "L_1 midway" in inputs(adjust={"censoring": ["W"]})
    assert list(inputs(adjust={"treatment": ["W"]})) == ["W", "A_1"]


def test_a_policy_that_everyone_leaves_is_refused():
    before = pd.DataFrame({"id": range(50), "from": 0, "to": 2, "A": 0, "why": "well"})
    after = before.assign(to=12, A=1, why="ill", **{"from": 2})
    assert "nobody" in refusal(crude(mean_of({"set": 0}), times=10), pd.concat([before, after]))
