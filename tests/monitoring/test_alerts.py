import json

import jsonschema
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from data_contracts.generate import schemas
from riesz_pipeline import Results, estimate
from riesz_pipeline.inference.sequences import sequence_multiplier
from riesz_pipeline.reporting import markdown, report
from tests.helpers import contrast_of_arms, point_data, point_study, refusal
from tests.monitoring.runs import scheduled
from tests.processes import record

DATA = point_data()
ALERTS = {
    "sign": {"estimand": "ate", "crosses": 0},
    "clear": {"crosses": 0, "of": "interval"},
    "jump": {"moves": 2},
    "drifted": {"warning": "drift"},
    "down": {"fails": True},
}


def with_effect(effect):
    """The estimate is then just that, with a standard error of 0.1."""
    return DATA.assign(Y=DATA.Y + DATA.A * (effect - estimate(point_study(), DATA).estimates[0]["estimate"]))


def test_each_alert_fires_just_when_its_condition_holds(tmp_path):
    story = [
        (0.05, set()),
        (-0.05, {"sign"}),
        (-0.15, set()),
        (-0.3, {"clear"}),
        (-0.3, set()),
        (0.3, {"sign", "clear", "jump"}),
        (3, {"jump", "drifted"}),
    ]
    for effect, expected in story:
        results = scheduled(point_study(alerts=ALERTS), with_effect(effect), tmp_path)
        assert {alert["name"] for alert in results.alerts} == expected, effect
    assert Results.load(tmp_path).alerts == results.alerts
    assert "Alert jump: &#39;ate/tmle&#39; has moved from 0.3" in (tmp_path / "report.html").read_text()
    jsonschema.validate(record(tmp_path), schemas()["results.v1.json"])


def test_alerts_need_no_history_change_no_question_and_cover_scenarios(tmp_path):
    estimate(point_study(), with_effect(-0.05), out=tmp_path)
    assert not estimate(point_study(alerts=ALERTS), with_effect(-0.05), out=tmp_path).changes["study_changed"]
    study = point_study(alerts=ALERTS, scenarios={"broken": {"columns": {"outcome": "Z"}}})
    assert [alert["name"] for alert in estimate(study, with_effect(0.05), out=tmp_path).alerts] == [
        "sign",
        "down",
    ]
    assert [alert["name"] for alert in estimate(point_study(alerts=ALERTS), DATA).alerts] == ["clear"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"alerts": {"a": {}}}, "give one of"),
        ({"alerts": {"a": {"crosses": 0, "moves": 1}}}, "give one of"),
        ({"alerts": {"a": {"moves": 1, "estimand": "at"}}}, "Did you mean 'ate'"),
        ({"alerts": {"a": {"warning": "poor_overlaps"}}}, "Did you mean 'poor_overlap'"),
        ({"confidence_sequence": {"tightest_at": 9}, "effect_in": "sample"}, "does not go with"),
        (
            {"confidence_sequence": {"tightest_at": 9}, "estimands": {"r": {"kind": "learned_rule"}}},
            "does not go with",
        ),
    ],
)
def test_what_could_never_fire_or_hold_is_refused(keys, message):
    assert message in refusal(point_study(**keys), DATA)


@pytest.mark.parametrize(("units", "tightest_at"), [(100, 1000), (1000, 1000), (50_000, 1000)])
def test_at_the_sequences_limit_the_mixed_likelihood_ratio_is_one_over_alpha(units, tightest_at):
    level = -2 * np.log(0.05)
    prior_sd = np.sqrt((level + np.log(level + 1)) / tightest_at * units)
    z = sequence_multiplier(units, tightest_at, 0.95)
    ratio, _ = quad(lambda mean: np.exp(z * mean - mean**2 / 2) * norm.pdf(mean, scale=prior_sd), -15, 20)
    assert ratio == pytest.approx(20)


def test_a_sequence_survives_a_year_of_looks_that_intervals_do_not():
    sizes = 20 * np.arange(1, 366)
    errors = np.abs(np.random.default_rng(0).normal(size=(4000, 365)).cumsum(axis=1)) / np.sqrt(sizes / 20)
    multipliers = [sequence_multiplier(size, 2000, 0.95) for size in sizes]
    assert 0.02 < (errors > multipliers).any(axis=1).mean() < 0.05 < 0.4 < (errors > 1.96).any(axis=1).mean()


def test_a_sequence_is_made_on_its_intervals_scale_and_decides_alerts():
    estimands = {"ate": {"kind": "ate"}} | contrast_of_arms("ratio")
    study = point_study(estimands=estimands, confidence_sequence={"tightest_at": 400})
    z = sequence_multiplier(400, 400, 0.95)
    difference, ratio, *_ = estimate(study, DATA.assign(Y=DATA.Y + 9)).estimates
    assert difference["sequence_upper"] == pytest.approx(difference["estimate"] + z * difference["std_error"])
    assert ratio["sequence_lower"] == pytest.approx(
        ratio["estimate"] * np.exp(-z * ratio["std_error"] / ratio["estimate"])
    )
    watched = point_study(alerts={"clear": ALERTS["clear"]})
    assert estimate(watched, with_effect(0.25)).alerts
    assert not estimate(watched | {"confidence_sequence": {"tightest_at": 400}}, with_effect(0.25)).alerts


def test_the_history_is_plotted_with_a_note_on_repeated_looks(tmp_path):
    runs = [scheduled(point_study(), DATA[:size], tmp_path) for size in (200, 300, 400)]
    assert "History" not in runs[0].plots()
    (line,) = Results.load(tmp_path).plots()["History"].axes[0].lines
    assert line.get_ydata() == pytest.approx([run.estimates[0]["estimate"] for run in runs], rel=1e-5)
    for page in (dict(markdown.pages(runs[-1]))["history"], (tmp_path / "report.html").read_text()):
        assert "repeated looks inflate false alarms" in page


def test_no_artifact_of_a_large_study_is_oversized():
    results = estimate(point_study(), DATA)
    report.IMAGES[results] = {f"Curve {k}": "x" * 90_000 for k in range(200)}
    results._record["diagnostics"]["guesses"] = ["é" * 100_000] * 1000
    pages = dict(markdown.pages(results))
    assert max(len(json.dumps(page)) for page in pages.values()) <= markdown.MOST_BYTES
    assert pages["plots"].count("![Figure]") == 8 and pages["plots"].endswith("The report has all of it.")
