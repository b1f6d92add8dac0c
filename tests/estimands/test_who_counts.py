"""Which units and times count, where times are coarse or computed and where weights are zero."""

import numpy as np
import pandas as pd
import pytest
from lifelines import KaplanMeierFitter

from riesz_pipeline import estimate
from tests.helpers import GLM, codes, mean_of, numbers, point_data, point_study


def risks(data, **keys):
    follow_up = {"time": "T", "status": "S", "event": 1, "censored": 0} | keys
    study = {"columns": {"treatment": "A"}, "follow_up": follow_up, "estimands": mean_of({"set": 1})}
    return estimate(study | {"estimators": ["unadjusted"], "learners": GLM}, data)


def cohort(n=1500):
    random = np.random.default_rng(3)
    entry, event = random.uniform(-2, 5, n).clip(0), random.exponential(6, n)
    data = pd.DataFrame({"A": np.arange(n) % 2, "E": entry, "T": event.clip(max=9), "S": 1 * (event < 9)})
    return data.query("E < T")


def test_those_who_leave_in_their_year_of_entry_are_never_at_risk():
    data = np.ceil(cohort())
    found, later = risks(data, entry="E", times=[5]), data.query("E < T")
    arm = later[later.A == 1]
    hazards = [
        ((arm["T"] == t) & (arm.S == 1)).sum() / ((t > arm.E) & (arm["T"] >= t)).sum() for t in range(1, 6)
    ]
    assert found.estimates[0]["estimate"] == pytest.approx(1 - np.prod(1 - np.array(hazards)))
    assert numbers(found) == numbers(risks(later, entry="E", times=[5]))
    assert "no_time_at_risk" in codes(found)
    assert found.diagnostics["data"]["dropped"] == len(data) - len(later)


@pytest.mark.parametrize("keys", [{}, {"times": [0.1, 0.3]}])
def test_rounding_error_moves_no_event_past_a_horizon(keys):
    data = cohort().assign(T=lambda d: np.ceil(d["T"]) / 10, S=lambda d: d.S * (d.index % 3 > 0))
    year = 2000 + data.index % 200 / 10
    found = risks(data.assign(T=(year + data["T"]) - year), **keys)
    fitted = KaplanMeierFitter().fit(data["T"][data.A == 1], data.S[data.A == 1])
    for row in found.estimates:
        assert row["estimate"] == pytest.approx(1 - fitted.predict(row["time"]))
    assert np.allclose(numbers(found), numbers(risks(data, **keys)))


def test_default_horizons_on_the_scale_of_age():
    data = cohort().assign(E=lambda d: d.E + 60, T=lambda d: d["T"] + 60)
    assert [row["time"] for row in risks(data, entry="E").estimates] == list(range(61, 70))


def test_rows_of_weight_zero_are_in_no_count(tmp_path):
    data = point_data().assign(w=lambda d: d.index % 3, Y=lambda d: 1 * (d.Y > 1))
    found, inside = estimate(point_study({"weights": "w"}), data, out=tmp_path).diagnostics, data[data.w > 0]
    arms = inside.groupby("A")
    assert found["data"]["units"] == len(inside)
    assert [group["units"] for group in found["baseline"]["groups"]] == arms.size().tolist()
    assert [group["events"] for group in found["baseline"]["groups"]] == arms.Y.sum().tolist()
    assert found["baseline"]["characteristics"][1]["counts"] == arms.V.sum().tolist()
