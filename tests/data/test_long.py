"""What long data leaves open: the earlier outcomes, whether the treatment varies, and the periods."""

import numpy as np
import pandas as pd
import pytest

from riesz_pipeline import check, estimate
from tests.exact import SATURATED, assert_exact, effect_in_order, regime, table
from tests.helpers import long_form, mean_of, numbers, refusal

B = [0, 1]


def study(estimands=None, **long):
    return {
        "columns": {"time_varying": ["L"], "treatment": "A", "outcome": "Y"},
        "long": {"id": "id", "period": "t"} | long,
        "estimands": estimands or {"ate": {"kind": "ate"}},
    }


def people():
    """V is the first period's outcome."""
    return table({"L1": B, "A1": B, "V": B, "L2": B, "A2": B, "Y": [0.123, 1.456]})


def filed(wide, earlier):
    return long_form(wide.drop(columns=["V", "Y"]).assign(Y1=earlier, Y2=wide.Y), ["L", "A", "Y"])


def assert_effect(keys, wide, long, order):
    assert_exact(keys, wide, {"ate": effect_in_order(order.split())}, given=long)


def test_earlier_outcomes_are_history_unless_ignored():
    wide = people()
    assert_effect(study(), wide, filed(wide, wide.V), "L1 A1 V L2 A2 Y")
    assert_effect(study(earlier_outcomes="ignore"), wide, filed(wide, wide.V), "L1 A1 L2 A2 Y")


@pytest.mark.parametrize("copy", [lambda y: y, lambda y: y.round(1), lambda y: y + 1e-9, lambda y: np.nan])
def test_blanks_and_copies_of_the_last_outcome_are_not_history(copy):
    wide = people()
    assert_effect(study(), wide, filed(wide, copy(wide.Y)), "L1 A1 L2 A2 Y")


def test_a_gap_in_an_earlier_outcome_is_a_level_of_its_own():
    wide = table({"L1": B, "A1": B, "V": [0, 1, 2], "L2": B, "A2": B, "Y": B})
    assert_effect(study(), wide, filed(wide, wide.V.replace(2, np.nan)), "L1 A1 V L2 A2 Y")


def test_a_copy_with_a_slip_is_ambiguous():
    wide = people()
    assert "long.earlier_outcomes" in refusal(study(), filed(wide, wide.Y.where(wide.index > 0, 7)))


def test_an_outcome_that_seldom_changes_is_no_copy():
    onset = np.arange(400) // 4
    wide = pd.DataFrame({f"Y{t}": 1.0 * (onset < day) for t, day in enumerate((20, 49, 50), 1)})
    wide = wide.assign(**{f"{name}{t}": wide.index % 2 for name in "LA" for t in (1, 2, 3)})
    columns = check(study(), long_form(wide, ["L", "A", "Y"], 3))["inferred"]["columns"]
    assert [c["column"] for c in columns if c["role"] == "interim outcome"] == ["Y_1", "Y_2"]


class TestTreatment:
    wide = table({"L1": B, "A1": B, "L2": B, "Y2": B})
    unchanging = long_form(wide.assign(A2=wide.A1), ["L", "A", "Y"])

    def test_a_rule_that_would_switch_is_refused_where_nobody_does(self):
        assert "long.treatment to baseline" in refusal(study(mean_of({"rule": "L"})), self.unchanging)

    @pytest.mark.parametrize(("rule", "keys"), [("L", {"treatment": "baseline"}), ("L_1", {})])
    def test_a_rule_at_baseline(self, rule, keys):
        truths = {"mean": regime(lambda t, h: h["L1"], 2)}
        oracle = self.wide.rename(columns={"Y2": "Y"})
        assert_exact(study(mean_of({"rule": rule}), **keys), oracle, truths, given=self.unchanging)

    def test_one_switcher_is_worth_one_row(self):
        switched = self.unchanging.copy()
        switched.loc[switched.index[-1], "A"] = 1 - switched.A.iloc[-1]
        before, after = (estimate(SATURATED | study(), data) for data in (self.unchanging, switched))
        np.testing.assert_allclose(numbers(after), numbers(before), atol=8 / len(self.wide))

    def test_a_rule_reads_the_earlier_treatment_that_it_assigned(self):
        wide = people()
        keys = study(mean_of({"rule": ["1", "A_1"]}))
        truths = {"mean": regime(lambda t, h: 1, 2)}
        results = assert_exact(keys, wide, truths, given=filed(wide, np.nan))
        assert "assigned, not the natural" in results.estimands["mean"]["words"]


@pytest.mark.parametrize("period", [0, 1.5, 3])
def test_a_stray_period_is_refused(period):
    long = filed(people(), np.nan)
    stray = pd.concat([long, long[:1].assign(t=period)])
    assert "long.period: 't' has a value that hardly anyone has" in refusal(study(), stray)
