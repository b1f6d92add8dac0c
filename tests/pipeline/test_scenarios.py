"""Scenarios, the fits that they share, and comparing and verifying results."""

import json

import jsonschema
import numpy as np
import pandas as pd
import pytest
import yaml

from riesz_pipeline import Refusal, Results, Study, check, estimate
from riesz_pipeline.graph.tasks import FitTask
from riesz_pipeline.reporting import markdown
from riesz_pipeline.study.scenarios import scenario
from tests.helpers import numbers, point_data, point_study, refusal, row
from tests.processes import ROOT, invoke, save

DATA = point_data().assign(
    harm=lambda d: 1 * (d.X + 0.4 * d.A + np.sin(d.index) > 0),
    placebo=lambda d: np.cos(d.index) + d.X,
    note=lambda d: d.Y.astype(str).mask(d.index == 7, "MARKER"),
)


@pytest.fixture
def fitted(monkeypatch):
    """The titles of the fits that are computed."""
    titles, compute = [], FitTask.compute
    monkeypatch.setattr(
        FitTask, "compute", lambda task, reader: titles.append(task.title) or compute(task, reader)
    )
    return titles


def test_each_scenario_is_the_study_with_its_changes(tmp_path):
    changes = {
        "fewer": {"columns": {"baseline": ["X"]}},
        "some/<b>": {
            "prepare": [{"keep": "V == 1"}],
            "columns": {"baseline": ["X"]},
            "sensitivity": {"benchmark": "X"},
        },
        "other": {"estimands": {"ate": None, "by": {"kind": "att", "by": "V"}}, "max_weight": None},
    }
    estimate(point_study(scenarios=changes), DATA, out=tmp_path)
    results = Results.load(tmp_path)
    alone = {
        "main": estimate(point_study(), DATA),
        "fewer": estimate(point_study({"baseline": ["X"]}), DATA),
        "some/<b>": estimate(point_study({"baseline": ["X"]}), DATA[DATA.V == 1]),
        "other": estimate(point_study(estimands={"by": {"kind": "att", "by": "V"}}, max_weight=None), DATA),
    }
    assert results.to_pandas().scenario.tolist() == ["main", "fewer", "some/<b>", "other", "other"]
    for name, own in results.scenarios.items():
        assert numbers(own) == numbers(alone[name]) and own.estimands == alone[name].estimands
        np.testing.assert_array_equal(own.influence.iloc[:, 1].dropna(), alone[name].influence.iloc[:, 0])
        assert own.rows.fold.tolist() == alone[name].rows.fold.tolist()
    assert results.influence["ate/tmle/scenario=some/<b>"].notna().tolist() == (DATA.V == 1).tolist()
    assert [test["scenario"] for test in results.tests] == ["other"]
    assert len(results.plots()["Scenarios"].axes[0].get_yticklabels()) == 5
    assert "some/<b>" not in (tmp_path / "report.html").read_text(encoding="utf-8")
    schema = json.loads((ROOT / "data_contracts" / "results.v1.json").read_text(encoding="utf-8"))
    jsonschema.validate(json.loads((tmp_path / "results.json").read_text(encoding="utf-8")), schema)


def test_maps_merge_and_lists_and_other_kinds_replace():
    estimands = {"a": {"kind": "ate", "by": "V"}, "b": {"kind": "mean", "policy": {"set": 1}}}
    change = {
        "estimands": {"a": {"treated": 2}, "b": {"kind": "att"}},
        "columns": {"baseline": ["V"]},
        "trim": None,
    }
    merged = scenario(
        Study.load(point_study(estimands=estimands, trim=[0.1, 0.9], scenarios={"s": change})), "s"
    )
    assert (merged.estimands["a"].by, merged.estimands["a"].treated, merged.estimands["b"].kind) == (
        "V",
        2,
        "att",
    )
    assert (merged.columns.baseline, merged.columns.outcome, merged.trim) == (("V",), "Y", None)


def test_outcomes_share_the_folds_and_the_treatments_fits_and_get_holms_p_values(fitted):
    study = point_study(outcomes=["Y", "harm", "placebo"])
    del study["columns"]["outcome"]
    results = estimate(study, DATA)
    assert sum("treatment" in title for title in fitted) == 5 and len(fitted) == 5 * 4
    assert results.scenarios["harm"].rows.fold.equals(results.scenarios["main"].rows.fold)
    p = [row(results, scenario=name)["p_value"] for name in ("main", "harm", "placebo")]
    assert p == sorted(p)
    assert results.to_pandas().p_adjusted.tolist() == pytest.approx([3 * p[0], 2 * p[1], max(2 * p[1], p[2])])


def test_editing_one_scenario_recomputes_only_that_one(tmp_path, fitted):
    def run(baseline):
        changes = {"safety": {"columns": {"outcome": "harm"}}, "edited": {"columns": {"baseline": baseline}}}
        return estimate(point_study(scenarios=changes), DATA, checkpoints=tmp_path)

    run(["X"])
    fitted.clear()
    run(["V"])
    assert len(fitted) == 10 and all(title.startswith("edited: ") for title in fitted)
    assert run(["V"]).tasks["computed"] == 0


def follow_up_study():
    follow_up = {"time": "time", "status": "status", "event": 1, "censored": 0, "times": [1]}
    features = {"outcome": {"name": "glm", "features": ["X * V"]}, "representer": "glm"}
    estimands = {"rule": {"kind": "mean", "policy": {"rule": "Z > 1"}}, "learned": {"kind": "learned_rule"}}
    phases = {"indicator": "R", "given": ["V", "A", "U"], "learner": "glm"}
    columns = {"outcome": None, "weights": "w", "cluster": "g"}
    return point_study(
        columns, follow_up=follow_up, learners=features, estimands=estimands, two_phase=phases, folds="part"
    )


@pytest.mark.parametrize("column", ["X", "V", "Z", "A", "U", "R", "w", "g", "part", "time", "status"])
def test_no_fit_outlives_a_change_to_a_column_that_it_reads(tmp_path, column):
    k = DATA.index
    data = DATA.assign(time=np.exp(-DATA.Y / 3), status=1 * (k % 5 > 0), Z=k % 3, U=k % 7, R=1 * (k % 11 > 1))
    data = data.assign(w=1 + k % 4, g=k % 100, part=k % 2)
    changed = data.assign(**{column: data[column].to_numpy()[::-1] if column != "g" else k % 50})
    estimate(follow_up_study(), data, checkpoints=tmp_path)
    assert numbers(estimate(follow_up_study(), changed, checkpoints=tmp_path)) == numbers(
        estimate(follow_up_study(), changed)
    )


BROKEN = {"stray": {"columns": {"outcome": "note"}}, "typo": {"fold": 3}, "fine": {"folds": 3}}


def test_a_refused_scenario_is_reported_and_loses_no_other(tmp_path):
    study = save(tmp_path, point_study(scenarios=BROKEN), DATA)
    ran = invoke("run", study, "--no-prefect", "--out", tmp_path / "out")
    assert (
        ran.exit_code == 2
        and "scenarios.stray: column 'note' is numeric" in ran.stderr
        and "MARKER" in ran.stderr
    )
    results = Results.load(tmp_path / "out")
    assert [name for name, own in results.scenarios.items() if own] == ["main", "fine"]
    assert [each["where"] for each in results.warnings if each["code"] == "scenario_refused"] == [
        "stray",
        "typo",
    ]
    assert "Did you mean 'folds'" in dict(markdown.pages(results))["estimates"] and "MARKER" not in str(
        dict(markdown.pages(results))
    )
    with pytest.raises(Refusal, match=r"(?s)scenarios\.stray.*scenarios\.typo"):
        check(study)


def test_as_a_flow_each_table_is_read_once_and_no_cell_reaches_the_server(tmp_path, served, database):
    steps = [{"keep": "X < 5", "label": "plausible"}]
    results = estimate(point_study(scenarios=BROKEN, prepare=steps, folds=2), DATA, prefect=True)
    assert numbers(results) == numbers(estimate(point_study(scenarios=BROKEN, prepare=steps, folds=2), DATA))
    assert "MARKER" in str(results._refusals[0])
    assert not any("MARKER" in line for line in database.iterdump())


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"scenarios": {"main": {}}}, "'main' is named twice"),
        ({"scenarios": {"harm": {}}, "outcomes": ["harm"]}, "'harm' is named twice"),
        ({"outcomes": ["harm"], "families": {"f": ["ate"]}}, "outcomes does not go with families"),
    ],
)
def test_clashing_names_are_refused(keys, words):
    assert words in refusal(point_study(**keys), DATA)


def test_a_scenarios_paths_are_relative_to_the_study_file(tmp_path):
    DATA.head(200).to_csv(tmp_path / "first.csv", index=False)
    results = estimate(save(tmp_path, point_study(scenarios={"early": {"data": "first.csv"}}), DATA))
    assert results.scenarios["early"].diagnostics["data"]["units"] == 200


def test_compare_says_what_moved_and_why_and_verify_whether_it_reproduces(tmp_path):
    study = save(tmp_path, point_study(scenarios={"safety": {"columns": {"outcome": "harm"}}}), DATA)
    estimate(study, out=tmp_path / "a")
    verified = invoke("verify", tmp_path / "a")
    assert (
        verified.exit_code == 0
        and "bit for bit" in verified.stdout
        and "results reproduce" in verified.stdout
    )

    keys = yaml.safe_load(study.read_text()) | {"seed": 2}
    estimate(keys | {"data": tmp_path / keys["data"]}, out=tmp_path / "b")
    compared = " ".join(invoke("compare", tmp_path / "a", tmp_path / "b").stdout.split())
    assert "study.seed 1 2" in compared and "differ in 2 of 2 rows. What changed: the study." in compared

    DATA.assign(harm=1 - DATA.harm).to_csv(tmp_path / keys["data"], index=False)
    verified = invoke("verify", tmp_path / "a")
    assert verified.exit_code == 1 and "differ in 1 of 2 rows. What changed: the data." in verified.stdout


def test_verify_needs_what_the_results_cannot_record(tmp_path):
    estimate(point_study(), DATA, out=tmp_path / "a")
    assert "Give it with --data" in invoke("verify", tmp_path / "a").stderr
    DATA.to_parquet(tmp_path / "data.parquet")
    assert invoke("verify", tmp_path / "a", "--data", tmp_path / "data.parquet").exit_code == 0
    estimate(
        point_study(estimands={"m": {"kind": "mean", "policy": lambda rows: rows.V}}),
        DATA,
        out=tmp_path / "b",
    )
    assert "holds a Python function" in invoke("verify", tmp_path / "b").stderr


def test_results_of_the_first_format_can_be_compared():
    old = ROOT / "tests" / "pipeline" / "format_1"
    assert "bit for bit" in invoke("compare", old, old).stdout and Results.load(old).scenarios == {}
    assert isinstance(Results.load(old).influence, pd.DataFrame) and Results.load(old).tests == []
