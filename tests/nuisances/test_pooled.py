"""Pooled treatment and censoring fits, against plain models of the stacked rows."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from riesz_pipeline import Refusal, Study, check, estimate
from riesz_pipeline.cohort.validation import validate
from riesz_pipeline.graph.plan import Plan
from riesz_pipeline.nuisances import base
from tests.helpers import mean_of, numbers

PERIODS = 3
LONG = {"id": "id", "period": "t", "outcome": "event"}


def person_periods(n=900, seed=0):
    random = np.random.default_rng(seed)
    people = pd.DataFrame({"id": range(n), "W": random.integers(0, 2, n), "weight": random.uniform(1, 3, n)})
    people = people.assign(A=0, L=0, dose=random.normal(size=n))
    rows = []
    for t in range(1, PERIODS + 1):
        now = people.assign(t=t, first=int(t == 1), A_before=people["A"], L_before=people["L"])
        now["L"] = random.binomial(1, expit(now["A_before"] - now["W"]))
        now["A"] = random.binomial(1, expit(now["L"] + now["A_before"] - t / 5))
        now["C"] = random.binomial(1, expit(2 + now["A"] - now["L"]))
        now["Y"] = random.binomial(1, expit(now["L"] - now["A"] - 1.5)) * now["C"]
        rows.append(now)
        people = now[(now["C"] == 1) & (now["Y"] == 0)]
    return pd.concat(rows, ignore_index=True)


def study(columns=None, **keys):
    roles = {"baseline": ["W"], "time_varying": ["L"], "treatment": "A", "observed": "C", "outcome": "Y"}
    return {
        "long": LONG,
        "columns": roles | (columns or {}),
        "estimands": mean_of({"set": 1}),
        "learners": {"outcome": "mean", "representer": "glm"},
        "pool": ["treatment", "censoring"],
        "horizons": PERIODS,
        "folds": 1,
        "max_weight": None,
    } | keys


def chance(rows, event, inputs, learner):
    if learner == "cells":
        cells = rows.assign(hits=rows[event] * rows["weight"]).groupby(inputs)
        return cells["hits"].transform("sum") / cells["weight"].transform("sum")
    model = LogisticRegression(C=1e12, tol=1e-12, solver="newton-cholesky")
    return model.fit(rows[inputs], rows[event], rows["weight"]).predict_proba(rows[inputs])[:, 1]


def plain_one_step(rows, treated, stays):
    """The one-step estimate of always treating, with a constant for each Q_t, and its standard error."""
    ratio = (rows["A"] * rows["C"] / treated / stays).fillna(0)
    rows = rows.assign(omega=ratio.groupby(rows["id"]).cumprod())
    weights = rows.groupby("id")["weight"].first()
    values, later = pd.Series(0.0, weights.index), 0.0
    for t in range(PERIODS, 0, -1):
        now = rows[(rows["t"] == t) & (rows["C"] == 1)].set_index("id")
        response = now["Y"] + (1 - now["Y"]) * later
        later = np.average(response, weights=now["weight"])
        values = values.add(now["omega"] * (response - later), fill_value=0)
    risk = np.average(values + later, weights=weights)
    terms = weights / weights.mean() * (values + later - risk)
    return risk, np.sqrt((terms**2).sum() / len(terms) / (len(terms) - 1))


@pytest.mark.parametrize(("learner", "features"), [("cells", []), ("glm", []), ("glm", ["L * W"])])
def test_pooled_fits_equal_plain_models_of_the_stacked_rows(learner, features):
    rows = person_periods()
    rows["L * W"] = rows["L"] * rows["W"]
    inputs = ["W", "t", "first", "L_before", "A_before", "L", *features]
    treated, stays = chance(rows, "A", inputs, learner), chance(rows, "C", [*inputs, "A"], learner)
    learners = {"outcome": "mean", "representer": {"name": learner, "features": features}}
    results = estimate(study({"weights": "weight"}, learners=learners, estimators="one_step"), rows)
    np.testing.assert_allclose(numbers(results), [plain_one_step(rows, treated, stays)], rtol=1e-5)


def test_wide_data_pools_as_long_data_does():
    rows = person_periods()
    wide = rows.pivot(index=["id", "W"], columns="t", values=["L", "A", "C", "Y"])
    wide.columns = [f"{name}{t}" for name, t in wide.columns]
    wide = wide.reset_index()
    columns = {"treatment": ["A1", "A2", "A3"], "observed": ["C1", "C2", "C3"], "outcome": ["Y1", "Y2", "Y3"]}
    as_wide = study(columns | {"time_varying": [["L1"], ["L2"], ["L3"]]}, long=None)
    np.testing.assert_allclose(numbers(estimate(as_wide, wide)), numbers(estimate(study(), rows)))
    with pytest.raises(Refusal, match="Period 1 has 0, and period 2 has 1"):
        check(study(columns | {"time_varying": [[], ["L2"], ["L3"]]}, long=None), wide)
    wide["L2"] = wide["L2"].map({0: "low", 1: "high"})
    with pytest.raises(Refusal, match="differ in type or in labels"):
        check(as_wide, wide)


def test_a_pooled_fit_is_made_once_and_says_what_it_sees():
    fits = check(study(estimands={"ate": {"kind": "ate"}}), person_periods())["inferred"]["fits"]
    seen = {fit["nuisance"]: fit["given"] for fit in fits if "outcome" not in fit["nuisance"]}
    past = ["W", "the period", "L at lag 1", "A at lag 1", "L at lag 0"]
    assert seen == {
        "treatment, pooled over 3 periods": [*past, "whether there is no lag 1"],
        "censoring, pooled over 3 periods": [*past, "A at lag 0", "whether there is no lag 1"],
    }


def test_a_persons_periods_stay_together_and_out_of_their_own_fold(monkeypatch):
    rows, fit_stack, seen = person_periods(), base.fit_stack, []

    def spy(library, encoder, design, loss, groups, *rest, **options):
        if groups is not None:
            seen.append(groups)
        return fit_stack(library, encoder, design, loss, groups, *rest, **options)

    monkeypatch.setattr(base, "fit_stack", spy)
    estimate(study(pool="treatment", folds="half"), rows.assign(half=rows["id"] % 2))
    halves = [sorted(rows["id"][rows["id"] % 2 == half]) for half in (0, 1)]
    assert sorted(sorted(groups) for groups in seen) == halves


def test_pooled_targets_survive_pickling_and_have_stable_names():
    loaded = Study.load(study())
    first, second = (Plan(loaded, validate(loaded, person_periods())).targets for _ in range(2))
    (target,) = first.values()
    assert pickle.loads(pickle.dumps(target)).but() == next(iter(second.values()))
    assert not target.digest.startswith("~")


DOSES = study({"treatment": "dose"}, estimands=mean_of({"shift": 0.1}), long=LONG | {"treatment": "varying"})


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        (study(representers="direct"), "representers: direct"),
        (study(propensity=0.5), "does not go with propensity"),
        (study(learners={"periods": {2: {"representer": "glm"}}}), "learners.periods"),
        (study({"mediators": "dose"}), "columns.mediators"),
        (study(learners={"representer": {"name": "glm", "features": "L_2 * W"}}), "belongs to one period"),
        (DOSES, "too many values"),
        (study(horizons=4), "there is no period 4"),
        (study(long=LONG | {"outcome": "final", "earlier_outcomes": "ignore"}), "needs an event outcome"),
    ],
)
def test_what_cannot_be_pooled_or_chosen_is_refused(changed, message):
    with pytest.raises(Refusal, match=message):
        check(changed, person_periods())
