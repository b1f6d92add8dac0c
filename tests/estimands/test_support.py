import numpy as np
import pytest

from riesz_pipeline import check, estimate
from tests.exact import table
from tests.helpers import GLM, codes, mean_of, numbers, point_data, point_study, refusal

DOSE = {"baseline": ["V"], "treatment": "X"}


def custom(**stage):
    return {"own": {"kind": "custom", "stages": [{"given": ["X", "A"]} | stage]}}


@pytest.mark.parametrize(
    ("columns", "estimands", "words"),
    [
        (DOSE, mean_of({"set": 0.5}), "Use a shift"),
        (DOSE, mean_of({"rule": "min(X, 0)"}), "continuous"),
        (DOSE, mean_of({"rule": "2 * V"}), "continuous"),
        (DOSE, {"ate": {"kind": "ate"}}, "continuous"),
        (DOSE, mean_of({"rule": "log(X)"}), "missing or infinite"),
        (DOSE, mean_of(lambda d: d.X - d.X.mean()), "depends on other rows"),
        ({}, mean_of(lambda d: d.nothing), "AttributeError"),
        ({}, mean_of({"set": 2}), "the levels 0, 1"),
        ({}, mean_of({"set": "high"}), "no level 'high'"),
        ({}, mean_of({"shift": 0.5}), "nobody observed"),
        ({}, mean_of({"rule": "Y > 0"}), "not known until later"),
        ({}, mean_of({"set": [1, 1]}), "lists 2 periods"),
        ({}, mean_of({"set": {"B": 1}}), "not a treatment"),
        ({"treatment": []}, mean_of({"set": 1}), "needs a treatment"),
        ({}, {"e": {"kind": "ate", "by": "X"}}, "continuous"),
        ({}, {"e": {"kind": "ate", "by": "Y"}}, "before treatment"),
        ({}, {"e": {"kind": "ate", "treated": 0}}, "the same"),
        ({}, {"e": {"kind": "mediation"}}, "columns.mediators"),
        ({}, custom(terms=[{"set": {"X": 0}}]), "continuous"),
        ({}, custom(terms=[{"set": {"V": 0}}]), "not in its `given`"),
        ({}, custom(terms=[{"set": {"A": "B + 1"}}]), "no column 'B'"),
        ({}, custom(terms=[{"times": "A == 2"}]), "always zero"),
        (
            {"baseline": ["X"], "outcome": "V"},
            {"q": {"kind": "quantile", "policy": "natural", "levels": 0.5}},
            "too discrete",
        ),
    ],
)
def test_refusals(columns, estimands, words):
    assert words in refusal(point_study(columns, estimands=estimands), point_data())


def test_a_regime_that_nobody_follows_is_explained():
    data = table({"A1": [0, 1], "Y": [0, 1]}).eval("A2 = A1")
    study = {"columns": {"treatment": ["A1", "A2"], "outcome": "Y"}, "estimands": mean_of({"set": [1, 0]})}
    assert "nobody follows the policy and stays observed through period 2" in refusal(study, data)


def test_sequentially_robust_estimators_need_a_product():
    study = point_study(
        {"baseline": ["V"], "mediators": ["X"]}, estimands={"e": {"kind": "mediation"}}, estimators="sdr_tmle"
    )
    assert "Use tmle or one_step" in refusal(study, point_data())


def test_a_shift_out_of_range_warns_unless_it_is_bounded():
    data = point_data()
    assert "outside_range" in codes(estimate(point_study(DOSE, estimands=mean_of({"shift": 0.5})), data))
    bounded = mean_of({"shift": 0.5, "upper": float(data.X.max())})
    assert "outside_range" not in codes(estimate(point_study(DOSE, estimands=bounded), data))


def test_a_column_that_a_rule_reads_joins_the_history():
    plan = check(point_study({"baseline": ["X"]}, estimands=mean_of({"rule": "V"})), point_data())
    assert sorted(fit["given"] for fit in plan["fits"]) == [["X", "V"], ["X", "V", "A"]]


def test_labels_work_wherever_numbers_do():
    data = point_data()
    named = data.assign(A=np.where(data.A, "new drug", "usual"), V=np.where(data.V, "b", "a"))
    rules = {"rule": "where(V == 'b', 'New drug', A)"}, lambda d: np.where(d.V == "b", "new drug", d.A)
    expected = numbers(estimate(point_study(estimands=mean_of({"rule": "max(V, A)"}), folds=1), data))
    for rule in rules:
        np.testing.assert_allclose(
            numbers(estimate(point_study(estimands=mean_of(rule), folds=1), named)), expected
        )
    assert "no level 'c'" in refusal(
        point_study(estimands=mean_of({"rule": "where(V == 'c', 'usual', A)"})), named
    )
    assert "can't be shifted" in refusal(point_study(estimands=mean_of({"shift": 1})), named)


def test_periods_without_events_or_censoring_are_ordinary():
    data = point_data().assign(Y1=0, Y2=lambda d: (d.Y > 1) * 1, Y3=lambda d: d.Y2, C1=1, C2=1, C3=1)
    columns = {"outcome": ["Y1", "Y2", "Y3"], "observed": ["C1", "C2", "C3"]}
    estimands = mean_of({"set": 1}) | {"ratio": {"kind": "ratio", "of": ["mean", "mean"]}}
    results = estimate(
        point_study(columns, estimands=estimands, learners=GLM, estimators=["tmle", "sdr_tmle"]), data
    )
    first, second, third = results.estimates[:3]
    assert (first["estimate"], first["std_error"], first["measure"]) == (0, 0, "risk")
    assert third["estimate"] == pytest.approx(second["estimate"], abs=1e-3)
    assert [row["estimate"] for row in results.estimates if row["estimand"] == "ratio"][:3] == [None, 1, 1]
    assert codes(results) == {"undefined", "rare_outcome"}
