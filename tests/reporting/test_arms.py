"""The arms' curves, their followers' crude curves, and the figures that show them."""

import numpy as np
import pandas as pd
import pytest
from lifelines import AalenJohansenFitter, KaplanMeierFitter

from riesz_pipeline import Results, estimate
from riesz_pipeline.reporting.figures.saving import data_uri
from tests.helpers import GLM, mean_of

TIMES = [2, 4, 6]
LIMITS = ["estimate", "ci_lower", "ci_upper", "band_lower", "band_upper"]


def people(n=400):
    """Status 0 is censoring, 1 the event and 2 a competing event. No times are tied."""
    random = np.random.default_rng(3)
    v = random.binomial(1, 0.5, n)
    a = random.binomial(1, 0.3 + 0.4 * v)
    clocks = random.exponential([np.full(n, 20), 6 + 5 * a - 2 * v, np.full(n, 20)])
    columns = {"V": v, "A": a, "days": clocks.min(axis=0), "status": clocks.argmin(axis=0)}
    return pd.DataFrame(columns).assign(w=random.integers(1, 4, n), dose=random.normal(v))


def study(estimands, columns=None, follow_up=None, **keys):
    times = {"time": "days", "status": "status", "event": 1, "censored": 0, "times": TIMES}
    return {
        "columns": {"baseline": ["V"], "treatment": "A"} | (columns or {}),
        "follow_up": times | (follow_up or {}),
        "estimands": estimands,
        "learners": GLM,
        "folds": 1,
    } | keys


def crude_curves(results):
    return [curve["crude"] for arm in results.diagnostics["arms"] for curve in arm["curves"]]


def lifelines_risk(data, times, **options):
    fitter = AalenJohansenFitter(calculate_variance=False)
    risk = fitter.fit(data.days, data.status, 1, **options).cumulative_density_.iloc[:, 0]
    return risk.asof(times).fillna(0).tolist()


def null_lines(axes):
    return [line.get_ydata()[0] for line in axes.lines if list(line.get_xdata()) == [0, 1]]


def test_crude_curves_are_each_arm_and_subgroups_weighted_aalen_johansen():
    data = people()
    results = estimate(study({"e": {"kind": "att", "by": "V"}}, {"weights": "w"}), data)
    groups = [data[(arm == data.A) & (level == data.V)] for arm in (1, 0) for level in (0, 1)]
    for crude, group in zip(crude_curves(results), groups, strict=True):
        assert crude["risks"] == pytest.approx(lifelines_risk(group, crude["times"], weights=group.w))
        assert crude["at_risk"] == [(group.days >= time).sum() for time in (0, *TIMES)]
        assert len(crude["times"]) <= 101 + len(TIMES)
        assert not set(crude["times"]) & set(data.days)


def test_late_entrants_join_the_risk_set_when_they_enter():
    data = people().assign(entered=np.resize([0, 0, 1, 3], 400), status=lambda d: d.status % 2)
    data = data[data.days > data.entered]
    (crude,) = crude_curves(estimate(study(mean_of({"set": 1}), follow_up={"entry": "entered"}), data))
    arm = data[data.A == 1]
    survival = KaplanMeierFitter().fit(arm.days, arm.status, entry=arm.entered).predict(crude["times"])
    assert crude["risks"] == pytest.approx(1 - survival.to_numpy())
    assert crude["at_risk"] == [((arm.entered <= time) & (arm.days >= time)).sum() for time in (0, *TIMES)]


def test_phase_two_stands_for_the_cohort():
    data = people().assign(chance=lambda d: np.where(d.status == 1, 1, 0.5))
    data["sampled"] = (np.random.default_rng(0).random(400) < data.chance) * 1
    data["A"] = data.A.where(data.sampled == 1)
    phases = {"indicator": "sampled", "given": ["V", "status"], "probability": "chance", "learner": "glm"}
    (crude,) = crude_curves(estimate(study(mean_of({"set": 1}), two_phase=phases), data))
    arm = data[data.A == 1]
    assert crude["risks"] == pytest.approx(lifelines_risk(arm, crude["times"], weights=1 / arm.chance))


def test_by_periods_a_follower_is_censored_on_leaving_the_policy():
    random = np.random.default_rng(1)
    chances = {"A": 0.7, "C": 0.9, "D": 0.1, "Y": 0.3}
    data = pd.DataFrame(
        {f"{key}{t}": random.binomial(1, p, 600) for key, p in chances.items() for t in (1, 2)}
    )
    roles = {"treatment": "A", "observed": "C", "competing": "D", "outcome": "Y"}
    columns = {role: [f"{key}1", f"{key}2"] for role, key in roles.items()}
    results = estimate({"columns": columns, "estimands": mean_of({"set": 1}), "learners": GLM}, data)

    first = data.query("A1 == 1 and C1 == 1")
    spared = first.query("D1 == 0 and Y1 == 0")
    second = spared.query("A2 == 1 and C2 == 1")
    early = len(first.query("D1 == 0 and Y1 == 1")) / len(first)
    late = len(spared) / len(first) * len(second.query("D2 == 0 and Y2 == 1")) / len(second)
    (crude,) = crude_curves(results)
    assert crude["risks"] == pytest.approx([early, early + late])
    assert crude["at_risk"] == [len(first), len(second)]


@pytest.mark.parametrize("by", [None, "V"])
def test_an_effects_arms_are_the_means_with_their_limits(by):
    effect = {"effect": {"kind": "ate", "by": by}}
    means = {f"arm {a}": {"kind": "mean", "policy": {"set": a}, "by": by} for a in (1, 0)}
    alone, together = (estimate(study(asked), people()) for asked in (effect, effect | means))
    rows = [row for arm in alone.diagnostics["arms"] for curve in arm["curves"] for row in curve["estimates"]]
    expected = together.to_pandas().query("estimand != 'effect'")
    np.testing.assert_allclose(pd.DataFrame(rows)[LIMITS], expected[LIMITS])
    assert [arm["label"] for arm in alone.diagnostics["arms"]] == ["A = 1", "A = 0"]
    assert [arm["label"] for arm in together.diagnostics["arms"]] == ["arm 1", "arm 0"]


def test_stored_results_draw_panels_tables_and_null_lines(tmp_path):
    data = people().assign(V=lambda d: d.V.map({0: "$\\bad{$", 1: "_b"}))
    means = {name: {"kind": "mean", "policy": {"set": a}, "by": "V"} for a, name in enumerate(["_$x^$", "y"])}
    contrasts = {kind: {"kind": kind, "of": list(means)} for kind in ("difference", "ratio")}
    estimate(study(means | contrasts), data, out=tmp_path)
    plots = Results.load(tmp_path).plots()

    for axes, (_, group) in zip(plots["Risk curves by V"].axes, data.groupby("V"), strict=True):
        counts = [str((arm.days >= t).sum()) for _, arm in group.groupby("A") for t in (0, *TIMES)]
        assert [text.get_text() for text in axes.texts if text.get_text().isdigit()] == counts
        assert [line.get_linestyle() for line in axes.lines] == ["-", "--", "-", "--"]
    assert len(plots["Risk curves by V"].legends[0].texts) == 2
    assert [null_lines(axes) for axes in plots["Curve: difference"].axes] == [[0], [0]]
    assert [null_lines(axes) for axes in plots["Curve: ratio"].axes] == [[1], [1]]
    assert [null_lines(axes) for axes in plots["Curve: y"].axes] == [[], []]


def test_a_shift_has_no_followers_and_its_curve_has_a_line_for_each_time():
    estimands = mean_of({"shift": 0.2}) | {"shifts": {"kind": "shift_curve", "shifts": [0, 0.2]}}
    results = estimate(study(estimands, {"treatment": "dose"}), people())
    assert crude_curves(results) == [None]
    plots = results.plots()
    (axes,) = plots["Curve: shifts"].axes
    assert [line.get_label().strip() for line in axes.lines] == ["time 2", "time 4", "time 6"]
    assert null_lines(plots["Trend: shifts"].axes[0]) == [0]
    assert data_uri(plots["Risk curves"]).startswith("data:image/svg+xml")


def test_at_one_time_risks_and_restricted_means_share_no_axis():
    estimands = mean_of({"set": 1}) | {"free": {"kind": "restricted_mean", "policy": {"set": 1}}}
    plots = estimate(study(estimands, follow_up={"times": [4]}), people()).plots()
    assert [axes.get_xlabel() for axes in plots["Estimates"].axes] == ["Risk (%)", "Restricted mean (days)"]


def test_periods_that_have_times_are_drawn_along_the_times():
    record = estimate(study({"effect": {"kind": "ate"}}), people())._record
    for period, row in enumerate(record["estimates"], 1):
        row["period"] = period
    (axes,) = Results(record, None).plots()["Curve: effect"].axes
    assert list(axes.lines[0].get_xdata()) == TIMES
