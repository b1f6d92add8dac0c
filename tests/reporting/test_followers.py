"""A study can be large while the units that inform one estimate are few."""

import numpy as np
import pytest

from riesz_pipeline import estimate
from tests.helpers import mean_of, point_data, point_study


def warned(results, code):
    return {w["where"]: w["message"] for w in results.warnings if w["code"] == code}


def first_of(rows, count):
    return rows & (rows.cumsum() <= count)


@pytest.mark.parametrize("representers", ["ratio", "direct"])
@pytest.mark.parametrize("flip", [False, True])
@pytest.mark.parametrize(("events", "words"), [(0, "the same outcome"), (9, "Only 9 of"), (10, None)])
def test_few_events_in_one_arm(events, words, flip, representers):
    data = point_data(1000)
    data["Y"] = ((first_of(data.A == 1, events) | first_of(data.A == 0, 100)) != flip) * 1
    found = warned(estimate(point_study(representers=representers), data), "rare_outcome")
    assert list(found) == (["ate (treated)"] if words else [])
    assert all(words in message for message in found.values())


def test_a_risk_curve_counts_the_events_so_far():
    data = point_data(1000)
    for period, events in enumerate((4, 9, 14), 1):
        data[f"Y{period}"] = (first_of(data.A == 1, events) | first_of(data.A == 0, 30 * period)) * 1
    study = point_study({"outcome": ["Y1", "Y2", "Y3"]}, estimands=mean_of({"set": 1}))
    (message,) = warned(estimate(study, data), "rare_outcome").values()
    assert "fewer than 10 events by period 2" in message


@pytest.mark.parametrize(("treated", "expected"), [(4, ["ate (treated)"]), (5, [])])
def test_few_clusters_in_one_arm(treated, expected):
    data = point_data(1000).assign(site=np.arange(1000) // 20, A=lambda d: (d.site < treated) * 1)
    assert list(warned(estimate(point_study({"cluster": "site"}), data), "few_clusters")) == expected


def test_balance_allows_for_clusters():
    """Whole sites are treated, so twenty of them can differ this much in a covariate by chance alone."""
    random = np.random.default_rng(3)
    site = np.arange(6000) // 300
    data = point_data(6000).assign(site=site, A=site % 2, X=random.normal(size=20)[site] + 0.8 * (site % 2))
    study = point_study({"baseline": ["X"]}, estimands=mean_of({"set": 1}), propensity=0.5)
    apart = estimate(study, data)
    together = estimate(study | {"columns": study["columns"] | {"cluster": "site"}}, data)
    assert warned(apart, "imbalance") and not together.warnings
    (found,) = [entry for entry in together.diagnostics["balance"] if entry["feature"] == "X"]
    gaps = (2 * data.A - 1) * (data.X - data.X.mean()) / data.X.std(ddof=0)
    assert found["std_error"] == pytest.approx(gaps.groupby(site).mean().sem())
