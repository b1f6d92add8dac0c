"""Chosen horizons and restricted means over periods, against the g-formula and Kaplan and Meier."""

import numpy as np
import pytest
from lifelines import KaplanMeierFitter
from lifelines.utils import restricted_mean_survival_time

from riesz_pipeline import estimate
from tests.data.test_start_stop import crude, trial
from tests.exact import assert_exact, regime, table
from tests.helpers import mean_of, refusal

COLUMNS = {"time_varying": [["L1"], []], "treatment": ["A1", "A2"], "observed": ["C1", "C2"]}
COLUMNS |= {"competing": ["D1", "D2"], "outcome": ["Y1", "Y2"]}
ESTIMATORS = ["tmle", "one_step", "sdr_tmle", "sdr_one_step"]
RESTRICTED = {"free": {"kind": "restricted_mean", "policy": {"set": 1}}}


@pytest.fixture(scope="module")
def events():
    names = ["L1", "A1", "C1", "D1", "Y1", "A2", "C2", "D2", "Y2"]
    leaves = [("C1", 0), ("D1", 1), ("Y1", 1), ("C2", 0), ("D2", 1)]
    return table(dict.fromkeys(names, (0, 1)), leaves=leaves)


@pytest.mark.parametrize("horizon", [1, 2])
def test_only_the_chosen_horizon_is_fitted_and_diagnosed(events, horizon):
    study = {"columns": COLUMNS, "estimands": mean_of({"set": 1}), "horizons": [horizon]}
    truth = regime(lambda t, history: 1, horizon, censored=True, events=True)
    results = assert_exact(study, events, {f"mean/period={horizon}": truth})
    assert len(results.estimates) == 1
    assert len(results.diagnostics["weights"]) == horizon
    fits = results.diagnostics["inferred"]["fits"]
    assert sum("outcome" in fit["nuisance"] for fit in fits) == horizon


def periods_begun(law):
    """E[min(T, 2)] = 1 + P(neither event in period 1), where the outcome may be missing at random."""

    def survives(history):
        history = history | {"A1": 1, "C1": 1}
        free, ill = (law.p(history | {"D1": 0}, Y1=y) for y in (0, 1))
        return law.p(history, D1=0) * free / (free + ill)

    return 1 + law.over("L1", {}, survives)


def test_the_restricted_mean_counts_the_periods_begun_free_of_all_events(events):
    study = {"columns": COLUMNS, "estimands": RESTRICTED, "estimators": ESTIMATORS}
    assert_exact(study, events, {"free/period=1": lambda law: law.p(), "free/period=2": periods_begun})


def test_a_competing_event_ends_the_free_time_when_the_outcome_is_censored_after_it(events):
    data = events.copy()
    data.loc[(data["D1"] == 0) & (data.index % 5 == 0), "Y1":] = np.nan
    study = {"columns": COLUMNS, "estimands": RESTRICTED, "horizons": 2, "missing": {"outcome": "censor"}}
    assert_exact(study, data, {"free/period=2": periods_begun})


def test_start_stop_rows_give_the_area_under_kaplan_meier_from_the_exact_times():
    data = trial()
    # Censoring on the grid leaves the cut nothing to round, while events fall anywhere.
    lost = data["why"] == "lost"
    data.loc[lost, "to"] = data["to"][lost] // 200 * 200
    estimands = {"free": {"kind": "restricted_mean", "policy": "natural"}}
    early, late = estimate(crude(width=200, times=[600, 1200]) | {"estimands": estimands}, data).estimates
    fit = KaplanMeierFitter().fit(data["to"], ~lost)
    assert late["estimate"] == pytest.approx(restricted_mean_survival_time(fit, 1200), rel=1e-8)
    assert early["std_error"] == pytest.approx(data["to"].clip(upper=600).sem(), rel=1e-6)


def test_a_horizon_past_an_arms_last_follow_up_is_refused():
    data = trial().assign(A=lambda rows: rows["id"] % 2)
    data.loc[(data["A"] == 1) & (data["to"] > 1050), ["to", "why"]] = 1050, "lost"
    study = crude(width=200, times=1200) | {"columns": {"treatment": "A"}}
    assert "past the last follow-up" in refusal(study | {"estimands": {"ate": {"kind": "ate"}}}, data)
