from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from riesz_pipeline import Refusal, Results, check, estimate
from riesz_pipeline.cohort import contract
from tests.helpers import codes, point_data, point_study, refusal
from tests.monitoring.runs import scheduled
from tests.processes import invoke, save

DATA = point_data()


def days_ago(days):
    return datetime.now(UTC) - timedelta(days)


def test_the_least_and_most_rows_count_the_delivery_before_any_exclusion():
    study = point_study(prepare=[{"keep": "V == 1"}], contract={"rows": {"min": 300, "max": 350}})
    assert "has 299 rows, and needs at least 300" in refusal(study, DATA[:299])
    assert "has 351 rows, and may have at most 350" in refusal(study, DATA[:351])
    assert [check(study, DATA[:size])["data"]["units"] for size in (300, 350)] == [
        DATA.V[:300].sum(),
        DATA.V[:350].sum(),
    ]


@pytest.mark.parametrize("run", [scheduled, lambda study, data, out: estimate(study, data, out=out)])
def test_the_rows_are_held_to_the_last_good_run(tmp_path, run):
    study = point_study(contract={"rows": {"max_fall": 0, "max_rise": 0.25}})
    assert "no last run" in run(study, DATA[:200], tmp_path).diagnostics["guesses"][0]
    for size, key in ((199, "max_fall"), (251, "max_rise"), (251, "max_rise")):
        with pytest.raises(Refusal, match=f"has {size} rows, and had 200 in the last run.*{key}"):
            run(study, DATA[:size], tmp_path)
    assert not run(study, DATA[:250], tmp_path).diagnostics["guesses"]


def test_the_missing_share_is_limited_though_the_study_imputes():
    study = point_study(missing={"covariates": "impute"}, contract={"columns": {"X": {"max_missing": 0.05}}})
    assert estimate(study, DATA.assign(X=DATA.X.mask(DATA.index < 20))).estimates
    assert "'X' is empty in 5.2% of rows" in refusal(study, DATA.assign(X=DATA.X.mask(DATA.index < 21)))


@pytest.mark.parametrize(
    "spelt", [lambda day: day, datetime.date, lambda day: f"{day:%Y-%m-%d}", lambda day: f"{day:%d %b %Y}"]
)
@pytest.mark.parametrize("prepare", [[], [{"keep": "X > -9"}]])
def test_freshness_goes_by_the_newest_date_that_is_not_in_the_future(spelt, prepare):
    def delivered(newest):
        return DATA.assign(seen=[spelt(days_ago(days)) for days in (-9000, *range(newest, newest + 399))])

    study = point_study(contract={"fresh": {"column": "seen", "days": 7}}, prepare=prepare)
    assert estimate(study, delivered(6)).estimates == estimate(point_study(), DATA).estimates
    assert "stale. The newest date in 'seen' is over 7 days old" in refusal(study, delivered(8))
    assert "holds no dates" in refusal(study, DATA.assign(seen=20260101))
    assert "no column 'seen'" in refusal(study, DATA)


def test_old_results_verify_though_their_data_has_gone_stale(tmp_path, monkeypatch):
    study = point_study(contract={"fresh": {"column": "seen", "days": 7}, "rows": {"max_fall": 0}})
    file = save(tmp_path, study, DATA.assign(seen=days_ago(1).date()))
    estimate(file, out=tmp_path / "out")
    monkeypatch.setattr(contract.time, "time", days_ago(-30).timestamp)
    assert "stale" in refusal(file)
    assert invoke("verify", tmp_path / "out").exit_code == 0


SITES = DATA.assign(V=np.where(DATA.V, "north", "south"))


@pytest.mark.parametrize(
    ("delivery", "notable"),
    [
        (SITES.assign(X=10 * SITES.X), {"X"}),
        (SITES.assign(Y=SITES.Y + 1), {"Y"}),
        (SITES.assign(A=SITES.A.mask(SITES.index < 200, 1)), {"A"}),
        (SITES.assign(V=SITES.V.replace("south", "west")), {"V = south", "V = west"}),
        (SITES.assign(X=SITES.X.mask(SITES.index < 60)), {"X is empty"}),
        (point_data(seed=1).assign(V=SITES.V), set()),
    ],
)
def test_drift_names_what_moved_and_not_a_fresh_sample(tmp_path, delivery, notable):
    study = point_study(missing={"covariates": "impute"})
    scheduled(study, SITES, tmp_path)
    results = scheduled(study, delivery, tmp_path)
    assert {each["feature"] for each in results.changes["drift"] if each["notable"]} == notable
    assert ("drift" in codes(results)) == bool(notable)
    assert "Drift in" in (tmp_path / "report.html").read_text()
    assert scheduled(study, delivery, tmp_path).changes["drift"] == []


def test_drift_is_the_standardised_difference(tmp_path):
    both = DATA, point_data(300, seed=1)
    for data in both:
        scheduled(point_study(), data, tmp_path)
    old, new = (pd.DataFrame({"mean": data.mean(), "variance": data.var(ddof=0)}) for data in both)
    expected = (new["mean"] - old["mean"]) / np.sqrt((old.variance + new.variance) / 2)
    found = {each["feature"]: each["difference"] for each in Results.load(tmp_path).changes["drift"]}
    assert found == pytest.approx(expected.to_dict())


def test_drift_sees_follow_up_times_in_other_units(tmp_path):
    study = point_study(
        {"outcome": None, "baseline": ["X"]},
        follow_up={"time": "T", "status": "V", "event": 1, "censored": 0, "times": [30]},
    )
    for scale in (1, 7):
        results = scheduled(study, DATA.assign(T=scale * (1 + DATA.index % 50)), tmp_path)
    assert [each["feature"] for each in results.changes["drift"]] == ["follow-up time"]
