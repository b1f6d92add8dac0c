import numpy as np
import pandas as pd
import pytest

from flows.simulation import designs
from riesz_pipeline import estimate
from tests.helpers import GLM, assert_near_truth, codes, mean_of, numbers, point_data, point_study, refusal


def with_gaps(name):
    return point_data().assign(**{name: lambda d: d[name].mask(d.index % 10 == 3)})


def test_all_problems_are_listed_at_once():
    data = with_gaps("Y").assign(
        w=lambda d: 1 - 2 * (d.index == 4),
        C=lambda d: 1 + (d.index == 8),
        id=lambda d: d.index // 2 * 2 + (d.index > 1) * (d.index % 2),
    )
    contract = {"unique": "id", "columns": {"X": {"max": 2.5}, "V": {"levels": [0]}}}
    message = refusal(
        point_study({"baseline": ["X", "V", "XX"], "weights": "w", "observed": "C"}, contract=contract), data
    )
    for words in (
        "7 problems",
        "columns.baseline: the data has no column 'XX'. Did you mean 'X'?",
        f"'X' is above 2.5 in {(data.X > 2.5).sum()} row",
        f"'V' is not one of 0 in {data.V.sum()} rows",
        "the id id is repeated in 2 rows (row 1, 2)",
        "'C' must be 0 or 1, and is not in 1 row (row 9)",
        "'Y' is missing in 40 rows (row 4, 14, 24, 34, 44, ...)",
        "'w' is negative in 1 row (row 5)",
    ):
        assert words in message


@pytest.mark.parametrize(
    ("name", "remedy"), [("Y", "missing.outcome"), ("X", "missing.covariates"), ("A", "missing.other")]
)
def test_gaps_are_refused_with_their_remedy_or_dropped_on_request(name, remedy):
    data = with_gaps(name)
    assert remedy in refusal(point_study(), data)
    results = estimate(point_study(missing={remedy.removeprefix("missing."): "drop"}), data)
    assert numbers(results) == numbers(estimate(point_study(), data.dropna()))
    assert results.influence.iloc[:, 0].isna().tolist() == data[name].isna().tolist()
    assert results.diagnostics["data"]["missing"]["handled"] == [
        {"column": name, "action": "drop", "rows": 40}
    ]
    assert "missing_values" in codes(results)


def test_censoring_missing_outcomes_is_an_observed_column():
    data = with_gaps("Y")
    declared = estimate(point_study({"observed": "C"}), data.assign(C=data.Y.notna()))
    assert numbers(estimate(point_study(missing={"outcome": "censor"}), data)) == numbers(declared)


def test_a_rule_may_not_read_an_imputed_column():
    study = point_study(estimands=mean_of({"rule": "X > 0"}), missing={"covariates": "impute"})
    assert "missing or infinite in 40 rows" in refusal(study, with_gaps("X"))


def test_an_id_is_not_a_covariate():
    assert "400 levels" in refusal(
        point_study({"baseline": ["id"]}), point_data().assign(id=lambda d: "p" + d.index.astype(str))
    )


def test_numbers_with_units_are_not_labels():
    assert "numbers with units" in refusal(
        point_study(), point_data().assign(X=lambda d: (d.index % 30).astype(str) + "%")
    )


@pytest.mark.parametrize(
    "keys", [{"learners": GLM}, {"learners": {}}, {"learners": {}, "representers": "direct"}]
)
def test_awkward_but_valid_covariates(keys):
    data = point_data(600).assign(
        same=7,
        copy=lambda d: d.X,
        X=lambda d: d.X * 1e12,
        V=lambda d: 5 + d.V * 1e-9,
        level=lambda d: np.where(d.index == 0, "once", "often"),
    )
    results = estimate(point_study({"baseline": ["X", "V", "same", "copy", "level"]}, **keys), data)
    assert_near_truth(results.estimates[0], 1, largest_error=0.13)


@pytest.mark.parametrize("events", [0, 1, 3])
@pytest.mark.parametrize("learners", [GLM, {}])
def test_very_rare_outcomes(events, learners):
    data = point_data(1000).assign(Y=lambda d: (d.index < events) * 1)
    results = estimate(
        point_study(estimands=mean_of("natural") | {"ate": {"kind": "ate"}}, learners=learners), data
    )
    assert results.estimates[0]["estimate"] == pytest.approx(events / 1000, abs=1e-9)
    assert abs(results.estimates[1]["estimate"]) < 0.01
    assert "rare_outcome" in codes(results)


def survival():
    study = designs.RISK_CURVE.studies["default"] | {"learners": GLM}
    return study, designs.RISK_CURVE.draw(500, np.random.default_rng(0))


def test_cells_after_leaving_may_be_empty_or_carried_forward():
    study, data = survival()
    carried, empty = data.copy(), data.copy()
    for role in "LCY":
        carried[[f"{role}{t}" for t in (1, 2, 3)]] = data.filter(regex=f"^{role}").ffill(axis=1).fillna(0)
    empty["Y3"], empty["Y2"] = data.Y3.mask(data.Y2 == 1), data.Y2.mask(data.Y1 == 1)
    assert (
        numbers(estimate(study, carried)) == numbers(estimate(study, empty)) == numbers(estimate(study, data))
    )


def test_events_that_censoring_hides_are_pointed_out():
    study, data = survival()
    assert "events_after_censoring" in codes(estimate(study, data.assign(Y1=data.Y1.fillna(1))))
    assert "returns_after_censoring" in codes(estimate(study, data.assign(C2=data.C2.fillna(1))))


def lengthened(data, names):
    long = pd.wide_to_long(data.reset_index(names="person"), list(names), "person", "visit").reset_index()
    return long.dropna(subset="C").sort_values(["person", "visit"])


def test_long_data_equals_wide_data():
    data = designs.REGIME.draw(500, np.random.default_rng(0))
    wide = designs.REGIME.studies["default"] | {
        "learners": GLM,
        "estimands": mean_of({"rule": ["L1 > 0", "L2 > 0", "L3 > 0"]}),
    }
    columns = {"baseline": ["W"], "time_varying": ["L"], "treatment": "A", "observed": "C", "outcome": "Y"}
    study, long = (
        wide
        | {
            "columns": columns,
            "long": {"id": "person", "period": "visit"},
            "estimands": mean_of({"rule": "L > 0"}),
        },
        lengthened(data, "LACY"),
    )
    results = estimate(study, long)
    assert numbers(results) == numbers(estimate(wide, data))
    assert long.person.iloc[results.influence.row - 1].tolist() == list(range(500))
    assert "the same 'person' and 'visit'" in refusal(study, pd.concat([long, long[:1]]))
    assert "changes within a person" in refusal(study, long.assign(W=long.visit))
    assert "rows end only with censoring or an event" in refusal(
        study, long[(long.visit < 3) | (long.person > 9)]
    )


def test_long_events_after_a_baseline_treatment():
    wide, data = survival()
    columns = {"baseline": ["W"], "time_varying": ["L"], "treatment": "A", "observed": "C", "outcome": "Y"}
    study = wide | {"columns": columns, "long": {"id": "person", "period": "visit", "outcome": "event"}}
    assert numbers(estimate(study, lengthened(data.rename(columns={"A1": "A"}), "LCY"))) == numbers(
        estimate(wide, data)
    )
