"""Delayed entry that leaves an arm or a subgroup unobserved while events happen."""

import numpy as np
import pandas as pd
import pytest

from riesz_pipeline import check, estimate
from tests.helpers import GLM, assert_near_truth, codes, mean_of, refusal

ATE = {"effect": {"kind": "ate"}}


def entrants(late, delay=1.0, n=3000, seed=0):
    """Everyone's hazard is 0.4. Those with `late` = 1 can't enter before `delay`."""
    random = np.random.default_rng(seed)
    data = pd.DataFrame({name: random.integers(0, 2, n) for name in ("A", "V")})
    entry = delay * data[late] + random.uniform(-0.5, 0.5, n).clip(0)
    time = random.exponential(2.5, n)
    return data.assign(E=entry, T=time.clip(max=4), S=1 * (time < 4)).query("E < T")


def study(estimands, times=2, **keys):
    follow_up = {"time": "T", "status": "S", "event": 1, "censored": 0, "entry": "E", "times": times}
    columns = {"baseline": "V", "treatment": "A"}
    return {"columns": columns, "follow_up": follow_up, "estimands": estimands, "learners": GLM} | keys


@pytest.mark.parametrize("estimator", ["tmle", "unadjusted"])
@pytest.mark.parametrize(
    ("late", "estimands"),
    [
        ("A", ATE),
        ("A", mean_of("natural")),
        ("A", {"free": {"kind": "restricted_mean", "policy": {"set": 1}}}),
        ("V", {"effect": {"kind": "ate", "by": "V"}}),
    ],
)
def test_a_risk_over_a_span_that_nobody_saw_is_refused(late, estimands, estimator):
    assert "Start the clock" in refusal(study(estimands, estimators=estimator), entrants(late))


def test_a_span_in_the_middle_counts_too():
    data = entrants("A")
    early = entrants("A", delay=0, seed=1).query("A == 1 and E == 0")
    early = early.assign(S=early.S * (early["T"] < 0.2), T=early["T"].clip(upper=0.2))
    assert "nobody under observation" in refusal(study(ATE), pd.concat([data, early]))


def test_the_remedy_gives_the_risk_from_the_later_start():
    data = entrants("A").query("T > 1").assign(T=lambda d: d["T"] - 1, E=lambda d: (d.E - 1).clip(lower=0))
    results = estimate(study(mean_of({"set": 1}), times=1, estimators=["tmle", "unadjusted"]), data)
    assert "unobserved_span" not in codes(results)
    for found in results.estimates:
        assert_near_truth(found, 1 - np.exp(-0.4), largest_error=0.03)


def test_a_short_span_is_warned_of_and_the_other_arm_is_answered():
    assert "unobserved_span" in codes(estimate(study(ATE), entrants("A", delay=0.07)))
    (found,) = estimate(study(mean_of({"set": 0})), entrants("A")).estimates
    assert_near_truth(found, 1 - np.exp(-0.8), largest_error=0.02)


def test_entry_that_is_alike_in_both_arms_raises_no_alarm():
    for seed in range(20):
        data = entrants("A", delay=0, n=400, seed=seed)
        data = data.assign(E=np.random.default_rng(seed).uniform(0, 2, len(data))).query("E < T")
        assert "unobserved_span" not in {warning["code"] for warning in check(study(ATE), data)["warnings"]}
