"""Blindness, scenarios, checkpoints, files, functions and refusals."""

import doctest

import numpy as np
import pandas as pd
import pytest
import yaml
from distributed import Client
from pandas.testing import assert_frame_equal
from typer.testing import CliRunner

from riesz_pipeline import Refusal, estimate, simulate
from riesz_pipeline.cli import app
from riesz_pipeline.pipeline.simulating import api
from tests.processes import DEADLINE, wait_for
from tests.servers import Cluster
from tests.simulation.studies import ATE, FOLLOW_UP, covariates, study, two_groups

DATA = covariates(120)
CONTROL = {"control": {"kind": "mean", "policy": {"set": 0}}}


def lines(keys, data=DATA, **options):
    return simulate(keys, data, **{"threads": 1} | options).to_pandas()


def test_the_outcome_is_never_read():
    keys = study(explained=0.3)
    expected = lines(keys)
    for outcome in (np.nan, np.arange(120), "sealed"):
        assert_frame_equal(lines(keys, DATA.assign(Y=outcome)), expected)
    derived = keys | {"prepare": [{"derive": {"Y": "after - X"}}], "contract": {"columns": {"Y": {"min": 0}}}}
    assert_frame_equal(lines(derived), expected)


def test_a_file_with_labels_and_an_empty_treatment(tmp_path):
    DATA.assign(A="", Y="", B=DATA.B.map({0: "no", 1: "yes"})).to_csv(tmp_path / "trial.csv", index=False)
    estimands = {"effect": {"kind": "ate", "treated": "drug", "control": "placebo", "by": "B"}}
    keys = {"data": str(tmp_path / "trial.csv"), "estimands": estimands, "propensity": 0.5}
    found = lines(study(["X", "B", "G"], keys=keys, explained=0.3), None)
    assert found["truth"].tolist() == pytest.approx([0.2, 0.2]) and not found["refused"].any()


def test_scenarios_share_the_draws_and_one_that_cannot_is_named():
    scenarios = {"same": {"row_table": False}, "more": {"columns": {"baseline": ["X", "B", "G"]}}}
    scenarios["other"] = {"columns": {"outcome": "Z"}}
    results = simulate(study(keys={"scenarios": scenarios}, explained=0.3), DATA, threads=1)
    bias = results.to_pandas().set_index("scenario")["bias"]
    assert bias["main"] == bias["same"] == lines(study(explained=0.3))["bias"].item() != bias["more"]
    assert "other" not in bias and "The scenario other is left out" in results.warnings[0]


def test_each_scenario_reads_a_column_in_its_own_way():
    data = DATA.assign(K=np.arange(120) % 4)
    scenarios = {
        "site": {"columns": {"baseline": ["K", "G"]}, "folds": 3},
        "line": {"columns": {"baseline": ["K", "G"], "categorical": []}, "folds": 3},
    }
    keys = {"propensity": 0.5, "folds": "G", "scenarios": scenarios}
    plan = {"explained": 0.9, "prognosis": "(G == 's') + (K == 1)"}
    # Only a fit with the levels of both columns is left with a tenth of the variance.
    errors = lines(study(["K"], {"categorical": "K"}, keys, **plan), data).set_index("scenario")["width"]
    assert errors["site"] < 0.6 * min(errors["main"], errors["line"])


def test_intervals_that_miss_are_warned_of():
    keys = study(keys={"estimators": ["tmle", "unadjusted"]}, explained=0.8, confounding=1, sizes=400)
    (warning,) = simulate(keys, DATA, threads=1).warnings
    assert "effect (unadjusted)" in warning and "tmle" not in warning


def test_the_example_in_the_docstring_runs():
    outcome = doctest.testmod(api)
    assert outcome.attempted and not outcome.failed


def test_more_replications_keep_the_finished_batches(tmp_path):
    keys = study([], replications=25)
    assert simulate(keys, DATA, checkpoints=tmp_path).batches == {"computed": 1, "reused": 0}
    more = simulate(study([], replications=28), DATA, checkpoints=tmp_path, threads=2)
    assert more.batches == {"computed": 1, "reused": 1}
    assert_frame_equal(more.to_pandas(), lines(study([], replications=28)))


@pytest.mark.parametrize(
    "changed",
    [study(explained=0.1), study(outcome={"kind": "continuous", "sd": 2}), study(keys={"confidence": 0.9})],
)
def test_another_model_or_analysis_reuses_nothing(changed, tmp_path):
    simulate(study(), DATA, checkpoints=tmp_path)
    assert simulate(changed, DATA, checkpoints=tmp_path).batches["reused"] == 0


@pytest.mark.parametrize(
    ("path", "reused"), [("sklearn.linear_model.Ridge", 1), ("editable_learner.Editable", 0)]
)
def test_batches_are_reused_only_if_an_edit_to_the_learner_would_show(path, reused, tmp_path, monkeypatch):
    source = "from sklearn.linear_model import Ridge\nclass Editable(Ridge): pass\n"
    (tmp_path / "editable_learner.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    keys = study(keys={"learners": {"outcome": path, "representer": "glm"}}, replications=2)
    simulate(keys, DATA, checkpoints=tmp_path / "store")
    assert simulate(keys, DATA, checkpoints=tmp_path / "store").batches["reused"] == reused


def test_a_spline_needs_its_knots_listed():
    def projected(knots):
        curve = {"kind": "projection", "of": "effect", "onto": {"spline": "X", "knots": knots}}
        return study(keys={"estimands": {"effect": {"kind": "ate"}, "curve": curve}}, replications=2)

    with pytest.raises(Refusal, match=r"estimands\.curve: list the knots"):
        lines(projected(3))
    assert lines(projected(DATA.X.quantile([0.2, 0.5, 0.8]).tolist()))["truth"].notna().all()


def test_a_run_ignores_the_simulation(tmp_path):
    data, keys = DATA.assign(Y=np.arange(120) % 7), study()
    without = estimate({key: keys[key] for key in keys if key != "simulation"}, data, checkpoints=tmp_path)
    again = estimate(keys, data, checkpoints=tmp_path)
    assert again.estimates == without.estimates and again.tasks["computed"] == 0


def test_the_command_writes_its_files_and_replaces_no_others(tmp_path):
    name = "=<b>$x$</b>"
    keys = study(keys={"data": "data.csv", "estimands": {name: {"kind": "ate"}}}, sizes=[60, 120])
    DATA.to_csv(tmp_path / "data.csv", index=False)
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(keys))
    out = tmp_path / "results" / "study-simulation"

    def command(*options):
        return CliRunner().invoke(app, ["simulate", str(tmp_path / "study.yaml"), "--no-prefect", *options])

    assert command().exit_code == 0
    table, page = pd.read_csv(out / "simulation.csv"), (out / "report.html").read_text()
    assert table["size"].tolist() == [60, 120] and set(table["estimand"]) == {f"'{name}"}
    assert {f"{key}_error" for key in ("bias", "coverage", "power", "width")} < set(table)
    assert name not in page and "=&lt;b&gt;$x$" in page and "data:image/svg" in page

    (out / "simulation.csv").write_text("my notes")
    assert "2 reused" in command().stdout
    assert [path.read_text() for path in out.glob("altered-*")] == ["my notes"]
    (tmp_path / "report.html").write_text("mine")
    assert command("--out", str(tmp_path)).exit_code == 2 and (tmp_path / "report.html").read_text() == "mine"


def test_a_function_draws_the_data_and_states_the_truths():
    keys = {"estimands": ATE | CONTROL | {"treated": {"kind": "mean", "policy": {"set": 1}}}}
    results = simulate(study([], keys=keys, function=two_groups, sizes=5000), threads=1)
    found = results.to_pandas()
    assert found["truth"].tolist() == pytest.approx([0.2, 1, np.nan], nan_ok=True)
    assert found["bias"].abs().max() < 0.06 and "gives treated no truth" in results.warnings[0]
    named = study([], keys=keys, function="tests.simulation.studies:two_groups", sizes=5000)
    assert_frame_equal(lines(named, None), found)


def test_refused_replications_are_counted_and_explained():
    calls = iter(range(4))

    def sometimes_empty(size, effect, rng):
        data, truths = two_groups(size, effect, rng)
        return data | ({"Y": np.full(size, np.nan)} if next(calls) == 1 else {}), {"effect": truths["effect"]}

    results = simulate(study([], function=sometimes_empty, effects=5, replications=4), threads=1)
    assert results.to_pandas()[["refused", "power"]].to_numpy().tolist() == [[1, 0.75]]
    assert results.warnings[0].startswith("1 of the 4 replications were refused")


BINARY = {"kind": "binary", "risk": 0.9}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (study(outcome=BINARY), "make a risk of 1.1"),
        (study(outcome=BINARY, effects=-0.9), "make a risk of 0,"),
        (study(["B"], outcome=BINARY, effects=0, explained=0.5), "can explain at most 0.11"),
        (study(outcome={"kind": "binary"}), "needs the controls' risk"),
        (study(outcome={"kind": "timed", "risk": 0.2}), "if the study has follow_up"),
        (
            study(keys={"follow_up": FOLLOW_UP | {"times": None}}, outcome={"kind": "timed", "risk": 0.2}),
            "list",
        ),
        (study(sizes=5), "simulation.sizes"),
        (
            study(columns={"strata": "G"}, keys={"prepare": [{"derive": {"G": "X > 4"}}]}, sizes=10),
            "The least is",
        ),
        (study(sizes=[20, 30, 40], effects=[0, 1], replications=100_000), "limit of 500,000"),
        (study([], explained=0.2), "no covariate"),
        (study(keys={"propensity": 0.5}, explained=0.2, confounding=0.3), "same propensity"),
        (study(keys={"propensity": "X"}), "add up to 1"),
        (study(icc=0.1), "needs columns.cluster"),
        (study(columns={"treatment": "later"}), "state its chances"),
        (study(keys={"prepare": [{"keep": "Y > 0"}]}), "depend on 'Y'"),
        (study(["B"], {"treatment": "X"}), "continuous dose 'X' can't be simulated"),
        (study(["X"], {"mediators": "B"}), "columns.mediators can't be simulated"),
        (study(["X"], {"treatment": ["A", "B"]}), "several periods can't be .* simulation.function"),
        (
            study(keys={"estimands": {"best": {"kind": "learned_rule"}}, "folds": 2}),
            "is learned.*estimands.best",
        ),
        (study(keys={"folds": 100}, sizes=20), "every replication was refused"),
        (study(keys={"simulation": None}), "simulation: this is required"),
        (study(function="no_such_module:draw"), "can't load"),
        (study(function=lambda size, effect, rng: DATA), "must return the data and a dict"),
    ],
)
def test_impossible_settings_are_refused_by_name(keys, words):
    with pytest.raises(Refusal, match=words):
        simulate(keys, None if "function" in (keys["simulation"] or ()) else DATA, threads=1)


def test_a_flow_and_dask_give_the_same_numbers(served, database, tmp_path):
    data = DATA.assign(G=DATA.G + "-private-cell")
    keys = study(["X", "B", "G"], explained=0.3, effects=[0, 0.2])
    expected = lines(keys, data)
    assert_frame_equal(lines(keys, data, prefect=True, threads=2), expected, check_exact=True)
    with Cluster() as cluster:
        worker = cluster.add_worker()
        with Client(cluster.address, timeout=DEADLINE, set_as_default=False) as client:
            wait_for(client.nthreads, worker)
        assert_frame_equal(
            lines(keys, data, dask=cluster.address, checkpoints=tmp_path), expected, check_exact=True
        )
    stored = "\n".join(database.iterdump())
    assert "size 120, effect 0.2, replications 1 to 3" in stored and "private-cell" not in stored
