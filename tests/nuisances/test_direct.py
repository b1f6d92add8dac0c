"""Riesz regression with learners that are not saturated, and the warnings about its weights."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from riesz_pipeline import estimate
from tests.helpers import assert_near_truth, codes, point_study

CONTRAST = [{"given": ["X", "V", "A"], "terms": [{"set": {"A": 1}}, {"set": {"A": 0}, "times": -1}]}]


def people(n=900):
    """Overlap is good. The effect of A is 2 where V is 1, and 0 where it is 0 or 2."""
    random = np.random.default_rng(0)
    x, v = random.normal(size=n), random.integers(3, size=n)
    a, later, rare = (random.binomial(1, expit(0.4 * x + level)) for level in (0, 0, -3))
    y = random.normal(x + 2 * (v == 1) * (1 + a))
    others = {"later": later, "rare": rare, "dose": random.normal(0.4 * x), "M": random.normal(0.5 * a)}
    return pd.DataFrame({"X": x, "V": v, "A": a, "Y": y} | others)


def direct(estimand, learner="glm", **columns):
    learners = {"outcome": "glm", "representer": learner}
    return point_study(columns, estimands={"it": estimand}, representers="direct", learners=learners, folds=2)


@pytest.mark.parametrize("kind", ["ate", "att", "atc"])
def test_each_subgroup_has_its_own_effect(kind):
    rows = estimate(direct({"kind": kind, "by": "V"}), people()).estimates
    for found, truth in zip(rows, (0, 2, 0), strict=True):
        assert_near_truth(found, truth, largest_error=0.3)


def test_a_declared_group_that_reads_the_treatment_has_its_own_effect():
    declared = {"kind": "custom", "within": "V == 1 and A == 1", "stages": CONTRAST}
    assert_near_truth(estimate(direct(declared), people()).estimates[0], 2, largest_error=0.35)


def test_the_treated_of_a_subgroup_at_a_common_dose_have_their_own_effect():
    data = people().assign(A=lambda rows: rows.A.where(rows.index % 5 > 0, 2 + rows.dose.abs()))
    assert_near_truth(estimate(direct({"kind": "att", "by": "V"}), data).estimates[1], 2, largest_error=0.3)


def test_a_stratum_without_followers_gets_a_warning():
    data = people().assign(A=lambda rows: rows.A * (rows.V != 1))
    messages = [warning["message"] for warning in estimate(direct({"kind": "ate"}), data).warnings]
    assert any("nobody with 'V' = 1 follows" in message for message in messages)


GOOD_OVERLAP = {
    "subgroups": ({"kind": "att", "by": "V"}, {}),
    "rare treatment": ({"kind": "att"}, {"treatment": "rare"}),
    "shift": ({"kind": "mean", "policy": {"shift": 0.3}}, {"treatment": "dose"}),
    "regime": ({"kind": "mean", "policy": {"set": 1}}, {"treatment": ["A", "later"]}),
    "mediation": ({"kind": "mediation"}, {"mediators": ["M"]}),
    "custom": (
        {"kind": "custom", "within": "V == 1", "stages": [CONTRAST[0] | {"terms": [{"set": {"A": 1}}]}]},
        {},
    ),
}


@pytest.mark.parametrize("learner", ["mean", "glm", "splines", "loglinear", "gbm"])
@pytest.mark.parametrize("name", GOOD_OVERLAP)
def test_good_overlap_gets_no_warning(name, learner):
    estimand, columns = GOOD_OVERLAP[name]
    results = estimate(direct(estimand, learner, **columns), people())
    assert not codes(results) & {"poor_overlap", "degenerate_weights"}


def test_the_few_treated_of_an_att_are_not_degenerate_weights():
    results = estimate(point_study({"treatment": "rare"}, estimands={"att": {"kind": "att"}}), people())
    assert not codes(results) & {"poor_overlap", "degenerate_weights"}
