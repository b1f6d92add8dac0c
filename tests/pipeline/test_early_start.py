"""A run that begins before its server is up does everything once, and the server gets all of it."""

import sys
import threading
from collections import Counter
from concurrent.futures import Future

import pyarrow as pa
import pytest

from riesz_pipeline import Refusal, estimate
from riesz_pipeline.graph.tasks import FitTask
from riesz_pipeline.pipeline import scenario
from riesz_pipeline.pipeline.analysis import Analysis
from riesz_pipeline.pipeline.prefect.launch import launch
from riesz_pipeline.pipeline.prefect.server import Server
from tests.helpers import point_data, point_study
from tests.processes import wait_for
from tests.servers import ask, logs_of, runs_named

DATA, NEVER = point_data(), sys.maxsize
STUDY = point_study(folds=2, prepare=[{"keep": "X > -2"}])


@pytest.fixture
def late_server(served, monkeypatch):
    """Makes the server seem to be starting for so many looks, or until it is waited for."""

    def delay(looks):
        class Late(Future):
            asked, was_awaited = 0, False

            def done(self):
                self.asked += 1
                return self.asked > looks

            def result(self):
                self.was_awaited = True

        def find(server):
            server.url, server.is_configured = served, True
            return found

        found = Late()
        monkeypatch.setattr(Server, "find", find)
        return found

    return delay


@pytest.fixture
def calls(monkeypatch):
    """How often the data was validated, each nuisance fitted, and the results assembled."""
    counts, lock = Counter(), threading.Lock()

    def count(owner, name):
        plain = getattr(owner, name)

        def counted(*arguments):
            with lock:
                counts[arguments[0].key if owner is FitTask else name] += 1
            return plain(*arguments)

        monkeypatch.setattr(owner, name, counted)

    for owner, name in ((scenario, "validate_copies"), (scenario, "assemble"), (FitTask, "compute")):
        count(owner, name)
    return counts


def recorded(url, name, count):
    """The run, and the state of each of its tasks with the names of those that it follows."""
    (run,) = runs_named(url, name)

    def ended():
        found = ask(url, "task_runs", flow_runs={"id": {"any_": [run["id"]]}})
        return sum(bool(task["end_time"]) for task in found) >= count and found

    tasks = wait_for(ended)
    names = {task["id"]: task["name"] for task in tasks}
    return run, {
        task["name"]: (task["state_name"], {names[each["id"]] for each in task["task_inputs"]["inputs"]})
        for task in tasks
    }


def test_the_record_is_the_same_whenever_the_server_comes_up(tmp_path, served, late_server, calls):
    expected, records = estimate(STUDY, DATA), []
    for looks in (0, 2, 5, NEVER):
        found, name, shown = late_server(looks), f"up after {looks} looks", []
        calls.clear()

        def preview(results, found=found, shown=shown):
            shown.append((results.estimates, found.was_awaited))

        # A stream can be read only once.
        stream = pa.Table.from_pandas(DATA).to_reader()
        analysis = Analysis(STUDY, stream, tmp_path / name, threads=1, title=name, preview=preview)
        results = launch(lambda analysis=analysis: analysis, None)
        assert (results.estimates, results.tasks) == (expected.estimates, expected.tasks)
        assert shown == [(expected.estimates, looks != NEVER)]
        # The report's crude estimates add two fits to the study's four.
        assert list(calls.values()) == [1] * 8
        run, tasks = recorded(served, name, 14)
        artifacts = ask(served, "artifacts", flow_runs={"id": {"any_": [run["id"]]}})
        wait_for(lambda run=run: sum("Fitted" in line for line in logs_of(served, run)) == 4)
        records.append((run["state_name"], tasks, len(artifacts)))
    assert records == [("Completed", records[0][1], 4)] * 4
    assert records[0][1]["outcome, period 1, fold 2"] == ("Completed", {"split into folds"})


def test_an_early_refusal_is_raised_once_and_recorded_without_its_cells(served, late_server, calls):
    late_server(NEVER)
    data = DATA.assign(X=DATA.X.astype(str).mask(DATA.index == 5, "HUSHED"))
    with pytest.raises(Refusal, match="HUSHED"):
        launch(lambda: Analysis(point_study(), data, title="refused early"), None)
    run, tasks = recorded(served, "refused early", 1)
    assert calls == {"validate_copies": 1} and tasks == {"validate study and data": ("Failed", set())}
    assert run["state_name"] == "Failed" and "'X' is numeric" in run["state"]["message"]
    assert "HUSHED" not in run["state"]["message"] + "".join(logs_of(served, run))


def test_an_early_fit_that_fails_is_not_tried_again(served, late_server, monkeypatch):
    tried = []

    def fail(task, reader):
        tried.append(task.title)
        raise ZeroDivisionError("HUSHED")

    late_server(NEVER)
    monkeypatch.setattr(FitTask, "compute", fail)
    with pytest.raises(ZeroDivisionError, match="HUSHED"):
        launch(lambda: Analysis(point_study(folds=2), DATA, title="failed early"), None)
    run, tasks = recorded(served, "failed early", 3)
    assert len(set(tried)) == len(tried) and (run["state_name"], tasks[tried[0]][0]) == ("Failed", "Failed")
    assert "HUSHED" not in "".join(logs_of(served, run))


def test_a_scenario_that_is_refused_early_fails_only_its_own_task(served, late_server):
    late_server(NEVER)
    study = point_study(folds=2, scenarios={"other": {"columns": {"outcome": "Z"}}})
    results = launch(lambda: Analysis(study, DATA.assign(Z="word"), title="one refused"), None)
    run, tasks = recorded(served, "one refused", 15)
    assert results.scenarios["other"] is None and run["state_name"] == "Completed"
    assert [name for name, (state, _) in tasks.items() if state == "Failed"] == [
        "other: validate study and data"
    ]


def test_a_run_that_is_out_of_memory_does_not_wait_for_the_server(late_server, monkeypatch):
    def fail(*_):
        raise MemoryError

    found = late_server(NEVER)
    monkeypatch.setattr(FitTask, "compute", fail)
    with pytest.raises(MemoryError):
        launch(lambda: Analysis(STUDY, DATA), None)
    assert not found.was_awaited
