"""The report's counts of events and of people, against pandas."""

import numpy as np
import pandas as pd
import pytest

from riesz_pipeline import estimate
from riesz_pipeline.reporting import tables
from riesz_pipeline.reporting.alt_text import alternatives
from riesz_pipeline.reporting.plots import drawings
from tests.helpers import GLM, mean_of, point_data, point_study
from tests.reporting.pages import prose, table_called

TIMES = {"time": "days", "status": "end", "event": 1, "censored": 0, "competing": 2}
ENDS = {"Events": 1, "Competing events": 2, "Censored": 0}


def cohort(n=500):
    random = np.random.default_rng(3)
    columns = {"X": random.normal(size=n), "A": random.binomial(1, 0.5, n), "person": np.arange(n)}
    return pd.DataFrame(columns).assign(days=10.0 * random.integers(1, 13, n), end=random.integers(0, 3, n))


def timed(follow_up, **keys):
    study = {"columns": {"baseline": ["X"], "treatment": "A"}, "follow_up": TIMES | follow_up}
    return study | {"estimands": {"ate": {"kind": "ate"}}, "learners": GLM, "report": {}} | keys


def ended_by(data, day, end):
    """Each arm's count. Whoever is censored on the day itself was followed to it."""
    inside = data.days < day if end == 0 else data.days <= day
    return [str(count) for count in (inside & (data.end == end)).groupby(data.A).sum()]


def words_in(figure):
    return " ".join(" ".join(text.get_text() for text in figure.axes[0].texts).split())


@pytest.mark.parametrize("layout", [{}, {"id": "person", "start": "start", "width": 10}])
def test_endings_are_counted_up_to_the_last_horizon(layout):
    data = cohort().assign(start=0.0)
    results = estimate(timed({"times": [30, 60]} | layout), data)
    shown = table_called(results, "Counts")
    assert {title: shown[title] for title in ENDS} == {t: ended_by(data, 60, end) for t, end in ENDS.items()}
    assert f"{ended_by(data, 60, 1)[0]} events by 60 days" in words_in(drawings(results)["Participants"]())
    assert "Competing events are not prevented" in table_called(results, "protocol")["Outcome"][0]


def test_a_report_without_table_one_has_the_same_totals():
    data = cohort()
    results = estimate(timed({"times": [60]}, report=None), data)
    shown = table_called(results, "Counts")
    for title, end in ENDS.items():
        assert int(shown[title][0]) == sum(map(int, ended_by(data, 60, end)))
    assert "last horizon" in tables.data(results.diagnostics["data"]).note
    assert results.diagnostics["data"]["events"] == (data.end == 1).sum()


def test_periods_past_the_last_horizon_are_not_counted():
    data = point_data(500)
    first = np.random.default_rng(4).integers(1, 6, len(data))
    data = data.assign(**{f"Y{t}": (first <= t) * 1 for t in (1, 2, 3)})
    results = estimate(point_study({"outcome": ["Y1", "Y2", "Y3"]}, horizons=[2], report={}), data)
    assert table_called(results, "Counts")["Events"] == [str(n) for n in data.groupby("A").Y2.sum()]
    assert table_called(results, "protocol")["Follow-up"][0].startswith("Over 2 periods")


def test_censoring_after_the_last_horizon_is_not_said_to_be_weighted_for():
    data = cohort().query("end > 0 or days > 60")
    results = estimate(timed({"times": [60]}), data)
    assert "Censored" not in table_called(results, "Counts")
    assert "Censoring was allowed for" not in prose(results)


def stacked(**columns):
    roles = {"id": "person", "cluster": "person"} | columns
    return point_study(roles, report={"participants": "patients"}, missing={"covariates": "drop"})


def test_stacked_rows_are_records_of_fewer_patients():
    data = point_data(400).assign(person=lambda d: "p" + (d.index // 4).astype(str))
    data.loc[:7, "X"] = np.nan
    results, kept = estimate(stacked(), data), data.dropna()
    assert "392 records of 98 patients were analysed" in prose(results)
    shown = table_called(results, "Counts")
    assert shown["Records"] == [str(n) for n in kept.groupby("A").size()]
    assert shown["Patients"] == [str(n) for n in kept.groupby("A").person.nunique()]
    assert "Patients" not in table_called(results, "Baseline")
    assert "392 records of 98 patients" in words_in(drawings(results)["Participants"]())
    assert "392 records of 98 patients" in alternatives(results, ["Participants"])["Participants"]


def test_ids_that_start_afresh_in_each_cluster_are_different_patients():
    data = point_data(400).assign(person=lambda d: d.index % 20, site=lambda d: d.index // 20)
    assert "400 patients were analysed. They are in 20 clusters" in prose(
        estimate(stacked(cluster="site"), data)
    )


def test_imputed_copies_are_not_more_records():
    data = point_data(200).assign(person=lambda d: d.index)
    copies = pd.concat([data.assign(copy=k, X=data.X + 0.01 * k * (data.index < 20)) for k in (1, 2, 3)])
    results = estimate(stacked(imputation="copy"), copies)
    told = alternatives(results, ["Participants"])["Participants"]
    assert "200 rows read in each copy to 200 patients analysed" in told


def test_people_are_counted_behind_start_stop_rows_of_stacked_trials():
    data = cohort().assign(entry=lambda d: d.index, person=lambda d: d.index // 2, start=0.0)
    rows = pd.concat([data.assign(days=5.0, end=0), data.assign(start=5.0)])
    study = timed(
        {"times": [20], "id": "entry", "start": "start", "width": 10}, estimands=mean_of({"set": 1})
    )
    study["columns"] |= {"id": "person", "cluster": "person"}
    assert "500 records of 250 participants" in prose(estimate(study, rows))
