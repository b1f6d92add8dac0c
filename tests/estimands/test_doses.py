"""Doses with common values, counts with many values, and contrasts on the outcome's scale."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from riesz_pipeline import check, estimate
from tests.exact import assert_exact, effect_in_order, in_order, regime, table
from tests.helpers import assert_near_truth, codes, mean_of, numbers, point_study, refusal

COLUMNS = {"baseline": "L1", "treatment": "A1", "outcome": "Y"}


@pytest.mark.parametrize("representers", ["ratio", "direct"])
@pytest.mark.parametrize("values", [20, 21])
def test_a_count_is_exact_on_either_side_of_twenty_values(values, representers):
    data = table({"L1": [0, 1], "A1": range(values), "Y": [0, 1]})
    data = pd.concat([data] * 3, ignore_index=True)
    policies = {
        "set": ({"set": 3}, lambda t, h: 3),
        "rule": ({"rule": "2 + L1"}, lambda t, h: 2 + h["L1"]),
        "floor": ({"rule": "max(A1, 4)"}, lambda t, h: max(h["A1"], 4)),
        "shift": ({"shift": 1, "upper": values - 1}, lambda t, h: min(h["A1"] + 1, values - 1)),
    }
    estimands = {name: {"kind": "mean", "policy": policy} for name, (policy, _) in policies.items()}
    truths = {name: regime(rule, 1) for name, (_, rule) in policies.items()}
    estimands["att"] = {"kind": "att", "treated": 5, "control": 2}
    truths["att"] = lambda law: law.over(
        "L1", {"A1": 5}, lambda h: law.mean("Y", h) - law.mean("Y", h | {"A1": 2})
    )
    study = {"columns": COLUMNS, "estimands": estimands, "representers": representers}
    assert_exact(study, data, truths, tolerance=1e-6)


def drinkers(n=1500):
    """Half take none. Taking any adds 2."""
    random = np.random.default_rng(0)
    x = random.normal(size=n)
    dose = random.binomial(1, expit(x)) * random.gamma(3, size=n)
    return pd.DataFrame(
        {"X": x, "V": random.integers(2, size=n), "A": dose, "Y": random.normal(x + 2 * (dose > 0))}
    )


def warned(policy, data, **columns):
    return {w["code"] for w in check(point_study(columns, estimands=mean_of(policy)), data)["warnings"]}


def test_everyone_may_be_set_to_a_common_dose_but_not_to_a_rare_one():
    results = estimate(point_study(estimands=mean_of({"set": 0})), drinkers())
    assert_near_truth(results.estimates[0], 0, largest_error=0.1)
    assert "few or none take" in refusal(point_study(estimands=mean_of({"set": 1})), drinkers())


def test_a_shift_off_a_common_dose_is_unsupported():
    assert "unsupported_policy" in warned({"shift": 0.5}, drinkers())
    for policy in ({"rule": "where(A > 0, A + 0.5, 0)"}, {"rule": "0.8 * A"}, {"rule": "max(A - 1, 0)"}):
        assert "unsupported_policy" not in warned(policy, drinkers())


@pytest.mark.parametrize("values", [30, 120])
def test_a_count_moves_by_whole_steps_unless_it_is_declared_continuous(values):
    data = drinkers().assign(A=np.arange(1500) % values)
    assert "unsupported_policy" in warned({"shift": 0.5}, data)
    assert "unsupported_policy" not in warned({"shift": 1}, data)
    assert "unsupported_policy" not in warned({"shift": 0.5}, data, continuous=["A"])


def test_a_rounded_dose_with_few_values_may_be_declared_continuous():
    data = drinkers().assign(A=np.arange(1500) % 10, Y=lambda rows: rows.A + rows.X)
    shifted = mean_of({"shift": 0.5})
    assert "a level that nobody observed" in refusal(point_study(estimands=shifted), data)
    results = estimate(point_study({"continuous": ["A"]}, estimands=shifted, estimators="one_step"), data)
    assert results.estimates[0]["estimate"] == pytest.approx(data.Y.mean() + 0.5)


def test_one_more_distinct_dose_is_worth_little():
    random = np.random.default_rng(1)
    data = drinkers(4000).assign(A=np.arange(4000) % 20, Y=lambda rows: random.normal(rows.A / 5 + rows.X))
    study = point_study(estimands=mean_of({"shift": -1, "lower": 0}), folds=1)
    before, after = (
        estimate(study, rows) for rows in (data, data.assign(A=data.A.where(data.index != 19, 20)))
    )
    (wanted,), (found,) = numbers(before), numbers(after)
    np.testing.assert_allclose(found, wanted, atol=wanted[1] / 4)


class TestOdds:
    data = table({"L1": [0, 1], "A1": [0, 1], "Y": [0, 1]})

    def study(self, kind):
        means = {name: {"kind": "mean", "policy": {"set": a}} for name, a in (("on", 1), ("off", 0))}
        return {"columns": COLUMNS, "estimands": means | {"contrast": {"kind": kind, "of": ["on", "off"]}}}

    def test_of_probabilities(self):
        on, off = (in_order(["L1", "A1", "Y"], a) for a in (1, 0))
        truths = {"contrast": lambda law: on(law) / (1 - on(law)) * (1 - off(law)) / off(law)}
        assert_exact(self.study("odds_ratio"), self.data, truths)

    @pytest.mark.parametrize("coded", [(1, 2), (-1, 1), (0, 100)])
    def test_of_other_codes_are_refused_though_a_difference_is_not(self, coded):
        data = self.data.assign(Y=np.take(coded, self.data.Y.astype(int)))
        assert "Recode it as 0 and 1" in refusal(self.study("odds_ratio"), data)
        assert_exact(self.study("difference"), data, {"contrast": effect_in_order(["L1", "A1", "Y"])})

    def test_a_ratio_of_ones_and_twos_gets_a_warning(self):
        study = self.study("ratio") | {"learners": {"outcome": "glm", "representer": "glm"}}
        assert "outcome_coding" in codes(estimate(study, self.data.assign(Y=self.data.Y + 1)))
