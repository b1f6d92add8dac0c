"""What each `missing` choice estimates. A column named C... marks a gap for the oracle, and is not used."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

from riesz_pipeline import Refusal, check, estimate
from tests.exact import (
    SATURATED,
    assert_exact,
    effect_in_order,
    in_order,
    mediation_terms,
    reweighted,
    table,
)
from tests.helpers import long_form, numbers, point_data, point_study, refusal

ATE = {"ate": {"kind": "ate"}}
BOTH = ["tmle", "one_step"]


def binary(order):
    """A row ends at censoring or an event."""
    leaves = [(name, int(name[0] != "C")) for name in order if name[0] in "CD" or name == "Y1"]
    return table({name: [0, 1] for name in order}, leaves=leaves)


def risks(order):
    return {f"ate/period={k}": effect_in_order(order, horizon=k) for k in (1, 2)}


def test_drop_censors_at_a_gap_that_only_survivors_can_have():
    order = ["A", "Y1", "C", "L2", "Y2"]
    data = binary(order)
    columns = {"treatment": "A", "time_varying": [[], ["L2"]], "outcome": ["Y1", "Y2"]}
    study = {"columns": columns, "estimands": ATE, "missing": {"covariates": "drop"}}
    results = assert_exact(study, data, risks(order))
    assert results.diagnostics["data"]["dropped"] == 0
    assert results.diagnostics["inferred"]["censoring"] == [
        {"period": 2, "before": "covariates and treatment", "units": (data.C == 0).sum()}
    ]


@pytest.mark.parametrize("key", ["outcome", "covariates", "other"])
def test_drop_removes_a_unit_for_a_gap_that_anyone_could_have(key):
    data, column = point_data(), {"outcome": "Y", "covariates": "X", "other": "A"}[key]
    gapped = data.assign(**{column: data[column].where(data.index >= 40)})
    dropped = estimate(point_study(folds=1, missing={key: "drop"}), gapped)
    np.testing.assert_allclose(numbers(dropped), numbers(estimate(point_study(folds=1), data[40:])))


def test_an_outcome_gap_comes_after_a_known_competing_event():
    order = ["A", "D1", "Ca", "Y1", "D2", "Cb", "Y2"]
    columns = {"treatment": "A", "competing": ["D1", "D2"], "outcome": ["Y1", "Y2"]}
    study = {"columns": columns, "estimands": ATE, "missing": {"outcome": "censor"}, "estimators": BOTH}
    assert_exact(study, binary(order), risks(order))


@pytest.mark.parametrize("missing", [{"outcome": "censor"}, {"outcome": "drop"}, {"covariates": "drop"}])
@pytest.mark.parametrize("events", [False, True])
def test_rows_that_just_stop_are_censored(missing, events):
    order = ["L1", "A1", *["Y1"] * events, "C", "L2", "A2", "Y2" if events else "Y"]
    data = binary(order)
    long = long_form(data.rename(columns={"Y": "Y2"}).drop(columns="C"), ["L", "A", "Y"])
    study = {
        "columns": {"time_varying": ["L"], "treatment": "A", "outcome": "Y"},
        "long": {"id": "id", "period": "t", "outcome": "event" if events else "final"},
        "estimands": ATE,
    }
    message = refusal(study, long)
    assert "missing.outcome to censor" in message
    assert "drop" not in message
    truths = risks(order) if events else {"ate": effect_in_order(order)}
    assert_exact(study | {"missing": missing}, data, truths, given=long)


POINT = {
    "columns": {"baseline": "W", "treatment": "A", "outcome": "Y"},
    "estimands": ATE,
    "estimators": BOTH,
    "missing": {"covariates": "drop"},
}


class TestTwoPhase:
    def test_a_sampled_unit_with_a_gap_counts_as_not_sampled(self):
        data = table({name: [0, 1] for name in ["S", "Complete", "W", "A", "Y"]})
        data["R"] = data.S * data.Complete
        filed = data.assign(W=data.W.where(data.R == 1))
        phases = {"two_phase": {"indicator": "S", "given": ["Y"], "learner": "cells"}}
        truth = reweighted(effect_in_order(["W", "A", "Y"]), ["Y"])
        results = assert_exact(POINT | phases, data, {"ate": truth}, given=filed)
        assert results.diagnostics["data"]["sampled"] == data.R.sum()

    def known(self, every, outside=None):
        """One row in `every` lacks X. `outside` fills X outside phase two."""
        data = point_data(1200).assign(R=np.arange(1200) % 2, p=0.5)
        data["X"] = data.X.where(data.index % every > 0)
        if outside is not None:
            data.loc[data.R == 0, "X"] = outside
        phases = {"indicator": "R", "given": ["V"], "probability": "p"}
        return point_study(folds=1, missing={"covariates": "drop"}, two_phase=phases), data

    @pytest.mark.parametrize("outside", [np.nan, 0])
    def test_known_probabilities_refuse_to_lose_sampled_units(self, outside):
        assert "two_phase.probability" in refusal(*self.known(5, outside))

    def test_known_probabilities_bear_the_loss_of_a_few(self):
        study, data = self.known(301, np.nan)
        unsampled = data.assign(R=data.R * data.X.notna())
        assert numbers(estimate(study, data)) == numbers(estimate(study, unsampled))

    def test_known_probabilities_hold_if_the_whole_cohort_is_thinned(self):
        study, data = self.known(5)
        np.testing.assert_allclose(numbers(estimate(study, data)), numbers(estimate(study, data.dropna())))


MEDIATED = {
    "columns": {"treatment": "A", "post_treatment": ["Z"], "mediators": ["M"], "outcome": "Y"},
    "estimands": ATE | {"effects": {"kind": "mediation"}},
    "estimators": BOTH,
    "missing": {"outcome": "censor"},
}


class TestMediators:
    def truths(self, order):
        return mediation_terms(partial(in_order, order)) | {"ate": effect_in_order(order)}

    @pytest.mark.parametrize("representers", ["ratio", "direct"])
    def test_each_unit_leaves_before_the_first_block_that_it_lacks(self, representers):
        order = ["A", "Ca", "Z", "Cb", "M", "Cc", "Y"]
        results = assert_exact(MEDIATED | {"representers": representers}, binary(order), self.truths(order))
        places = [point["before"] for point in results.diagnostics["inferred"]["censoring"]]
        assert places == ["post-treatment", "mediators", "outcome"]

    def test_before_mediators_ignores_those_of_the_censored(self):
        filed = binary(["A", "Z", "M", "C", "Y"])
        study = MEDIATED | {"censoring": "before_mediators"}
        assert_exact(study, filed, self.truths(["A", "C", "Z", "M", "Y"]))


@pytest.mark.parametrize("column", ["L1", "A1", "M1", "Y1", "L2", "A2", "M2", "Y2"])
def test_one_more_blank_cell_is_worth_one_row(column):
    order = ["L1", "A1", "M1", "C1", "Y1", "L2", "A2", "M2", "Y2"]
    data = binary(order)
    columns = {"time_varying": [["L1"], ["L2"]], "treatment": ["A1", "A2"], "outcome": ["Y1", "Y2"]}
    study = SATURATED | {
        "columns": columns | {"mediators": [["M1"], ["M2"]]},
        "censoring": "after_mediators",
        "estimands": ATE,
        "missing": {"outcome": "censor", "covariates": "drop", "other": "drop"},
    }
    before, position = estimate(study, data), data.query("A1 == A2").index[0]
    data.loc[position, column] = np.nan
    moved = np.subtract(numbers(estimate(study, data)), numbers(before))[:, 0]
    assert (np.abs(moved) <= 3 * before.influence.abs().max().to_numpy() / len(data)).all()


@pytest.mark.parametrize("design", ["custom", "two-phase"])
def test_a_few_late_gaps_are_dropped_where_they_cannot_be_censored(design):
    data = pd.concat([binary(["R", "A", "Y1", "L2", "Y2"])] * 3, ignore_index=True)
    columns = {"treatment": "A", "time_varying": [[], ["L2"]], "outcome": ["Y1", "Y2"]}
    study = SATURATED | {"columns": columns, "estimands": ATE, "missing": {"covariates": "drop"}}
    survivors = data.query("R == 1 and Y1 == 0").index
    if design == "custom":
        stages = [{"given": ["A"], "terms": [{"set": {"A": 1}}]}, {"given": ["A", "L2"]}]
        study["estimands"] = {"risk": {"kind": "custom", "stages": stages}}
        without = data.drop(survivors[0])
    else:
        study["two_phase"] = {"indicator": "R", "given": ["Y2"], "learner": "cells"}
        without = data.assign(R=data.R.mask(data.index == survivors[0], 0))
    one, many = (data.assign(L2=data.L2.drop(survivors[:count])) for count in (1, 20))
    assert numbers(estimate(study, one)) == numbers(estimate(study, without))
    assert "censor" in refusal(study, many)


def test_like_problems_are_grouped_and_every_remedy_works():
    random, names = np.random.default_rng(0), [f"L{j}x" for j in range(12)]
    data = pd.DataFrame(random.normal(size=(4000, 12)), columns=names).mask(random.random((4000, 12)) < 0.002)
    data = data.assign(id=np.repeat(range(500), 8), t=np.tile(range(1, 9), 500))
    data["A"] = random.binomial(1, 0.9, 4000)
    data["Y"] = np.where(data.t == 8, random.normal(size=4000), np.nan)
    study = {
        "columns": {"time_varying": names, "treatment": "A", "outcome": "Y"},
        "long": {"id": "id", "period": "t"},
        "estimands": {"always": {"kind": "mean", "policy": {"set": 1}}},
    }
    stopping = data[(data.id >= 30) | (data.t <= 1 + data.id % 7)]
    with pytest.raises(Refusal) as caught:
        check(study, stopping)
    assert len(caught.value.problems) > 50
    assert len(str(caught.value).splitlines()) == 3
    for choice in ("impute", "drop"):
        plan = check(study | {"missing": {"outcome": "censor", "covariates": choice}}, stopping)
        assert len(plan["warnings"]) <= 4
