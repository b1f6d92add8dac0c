"""The drawn data has the stated design, propensity and outcome."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from tests.simulation.studies import FOLLOW_UP, covariates, drawn, study

LARGE = 100_000


@pytest.mark.parametrize("confounding", [-0.7, 0])
def test_the_fitted_propensity_the_explained_share_and_the_confounding(confounding):
    data, outcome = covariates(2000), {"kind": "continuous", "mean": 5, "sd": 3}
    made = drawn(study(outcome=outcome, explained=0.4, confounding=confounding), data, LARGE)
    real, again = (sm.Logit(d.A, sm.add_constant(d[["X", "B"]])).fit(disp=0) for d in (data, made))
    assert again.params.to_numpy() == pytest.approx(real.params.to_numpy(), abs=0.06)
    untreated = made.Y - 0.2 * made.A
    fit = sm.OLS(untreated, sm.add_constant(made[["X", "B"]])).fit()
    assert (untreated.mean(), untreated.std(), fit.rsquared) == pytest.approx((5, 3, 0.4), rel=0.015)
    assert np.corrcoef(fit.fittedvalues, again.fittedvalues)[0, 1] == pytest.approx(confounding, abs=0.03)


def test_a_written_prognosis_and_one_that_is_learned():
    data = covariates().assign(Y=lambda d: 9 * d.A - d.B)
    written = drawn(study(explained=0.99, prognosis="(X - 2) ** 2"), data, 2000)
    assert np.corrcoef(written.Y - 0.2 * written.A, (written.X - 2) ** 2)[0, 1] > 0.99
    learned = drawn(study(explained=0.99, from_data=True), data, 2000)
    assert np.corrcoef(learned.Y - 0.2 * learned.A, learned.B)[0, 1] < -0.98


@pytest.mark.parametrize("outcome", [{"kind": "continuous"}, {"kind": "binary", "risk": 0.2}])
def test_whole_clusters_are_drawn_and_treated_and_have_the_stated_correlation(outcome):
    data = pd.DataFrame({"site": np.arange(100) // 2, "X": np.arange(100)})
    keys = study(["X"], {"cluster": "site"}, {"propensity": 0.5}, outcome=outcome, icc=0.3, effects=[0])
    first, second = (drawn(keys, data, LARGE).iloc[k::2].reset_index() for k in (0, 1))
    assert first.site.is_unique and first.site.equals(second.site) and first.A.equals(second.A)
    assert (second.X == first.X + 1).all()
    assert np.corrcoef(first.Y, second.Y)[0, 1] == pytest.approx(0.3, abs=0.02)


def test_each_survey_stratum_keeps_its_share_and_its_weights():
    data = covariates().assign(h=np.arange(400) < 100, w=lambda d: 1 + 4 * d.h)
    made = drawn(study(columns={"strata": "h", "weights": "w"}), data, 1000)
    assert sorted(made.groupby("h").w.agg(["size", "mean"]).to_numpy().tolist()) == [[250, 5], [750, 1]]


def test_blocks_keep_their_own_allocation():
    data = pd.DataFrame({"site": ["a"] * 60 + ["b"] * 60, "A": [0, 1] * 30 + [0, 1, 1] * 20})
    made = drawn(study([], keys={"randomisation": {"strata": "site"}}), data, 3000)
    arms = made.groupby("site", observed=True).A.agg(["size", "sum"])
    assert sorted(arms["sum"] / arms["size"]) == pytest.approx([1 / 2, 2 / 3], abs=1e-3)


def test_a_larger_trial_of_matched_pairs_has_more_pairs():
    data = pd.DataFrame({"pair": np.arange(40) // 2, "X": np.arange(40) // 2})
    made = drawn(study(["X"], keys={"randomisation": {"strata": "pair"}, "propensity": 0.5}), data, 200)
    pairs = made.groupby("pair").agg({"A": "sum", "X": "nunique"})
    assert len(pairs) == 100 and (pairs == 1).all(axis=None)


def test_a_timed_outcome_has_the_stated_risk_and_losses():
    keys = {"follow_up": FOLLOW_UP, "propensity": 0.5}
    outcome, data = {"kind": "timed", "risk": 0.3}, covariates().drop(columns="A")
    made = drawn(study(keys=keys, outcome=outcome, explained=0.2), data, LARGE)
    assert (made.S == "ill").groupby(made.A).mean().tolist() == pytest.approx([0.3, 0.5], abs=0.008)
    made = drawn(study(keys=keys, outcome=outcome | {"censored": 0.25}), data, LARGE)
    assert (made["T"] == 4).groupby(made.A).mean().tolist() == pytest.approx([0.525, 0.375], abs=0.008)
