import json
import os
import re
import shutil
import signal
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest
from prefect.events.worker import EventsWorker
from prefect.flows import load_flow_from_entrypoint
from prefect.settings import PREFECT_API_URL, temporary_settings

from examples.notify import notify_of_alerts
from flows.scheduled import scheduled_analysis
from riesz_pipeline import Refusal, Results, estimate
from riesz_pipeline.pipeline.prefect.schedule import deploy
from riesz_pipeline.pipeline.prefect.server import connected, started
from tests.helpers import point_data, point_study
from tests.processes import (
    DEADLINE,
    HTTP,
    RIESZ,
    ROOT,
    background,
    free_port,
    invoke,
    listening,
    record,
    riesz,
    save,
    wait_for,
)
from tests.servers import ask, logs_of, post, runs_named

DATA = point_data()


def tasks_of(url, run, count):
    def finished():
        found = ask(url, "task_runs", flow_runs={"id": {"any_": [run["id"]]}})
        return (
            len(found) == count
            and all(task["end_time"] for task in found)
            and {task["name"]: task for task in found}
        )

    return wait_for(finished)


def test_a_flow_gives_the_same_numbers_and_a_readable_graph(tmp_path, served):
    study = save(tmp_path, point_study(folds=2), DATA, "readable")
    for _ in range(2):
        assert estimate(study, out=tmp_path / "out", prefect=True).estimates == estimate(study).estimates
    first, second = runs_named(served, "readable")
    tasks = tasks_of(served, first, 12)

    def inputs(name):
        ids = {source["id"] for source in tasks[name]["task_inputs"]["inputs"]}
        return {other for other, task in tasks.items() if task["id"] in ids}

    assert inputs("split into folds") == {"validate study and data"}
    assert inputs("outcome, period 1, fold 2") == {"split into folds"}
    assert inputs("tmle: ate (treated)") == {
        f"{role}, period 1, fold {k}" for role in ("outcome", "treatment") for k in (1, 2)
    }
    assert "tmle: ate (control)" in inputs("results and report")
    assert {task["state_name"] for task in tasks.values()} == {"Completed"}
    assert [
        name for name, task in tasks_of(served, second, 12).items() if task["state_name"] != "Cached"
    ] == ["results and report"]
    artifacts = {
        a["key"]: a["data"] for a in ask(served, "artifacts", flow_runs={"id": {"any_": [first["id"]]}})
    }
    assert set(artifacts) == {
        f"readable-{key}" for key in ("validation", "estimates", "diagnostics", "plots")
    }
    assert "data:image/svg+xml" in artifacts["readable-plots"]
    said = logs_of(served, first)
    results = estimate(study)
    errors = (results.rows["ate (treated)/tmle/initial"] - DATA.Y) ** 2
    for error in errors.groupby(results.rows.fold).mean():
        assert (
            "Fitted outcome, period 1 on 200 rows, given X, V, A, with glm. "
            f"The mean squared error on the held-out fold is {error:.4g}."
        ) in said
    assert logs_of(served, second).count("Reused from its checkpoint.") == 10


def test_the_scheduled_flow_keeps_a_history_and_survives_a_broken_contract(tmp_path, served):
    study, out = point_study(contract={"columns": {"X": {"max": 9}}}), tmp_path / "out"
    for data in (DATA[:300], DATA[:300], DATA):
        scheduled_analysis(str(save(tmp_path, study, data)), str(out))
    first, same, grown = (Results.load(run) for run in sorted((out / "history").iterdir()))
    assert (first.changes, same.tasks["computed"], same.changes["data_changed"]) == (None, 0, False)
    assert grown.changes["data_changed"]
    assert (
        grown.changes["estimates"][0]["change"]
        == grown.estimates[0]["estimate"] - first.estimates[0]["estimate"]
    )
    with pytest.raises(Refusal, match="'X' is above 9 in 400 rows"):
        scheduled_analysis(str(save(tmp_path, study, DATA.assign(X=10))), str(out))
    assert Results.load(out).estimates == grown.estimates
    assert len(list((out / "history").iterdir())) == 3


def test_the_address_that_deployments_store_gives_the_flow_with_its_parameters():
    found = load_flow_from_entrypoint("riesz_pipeline.pipeline.flow.scheduled_analysis")
    assert found.name == "riesz scheduled analysis" and found.parameters.required == ["study", "out"]
    assert list(found.parameters.properties) == ["study", "out", "checkpoints", "dask", "threads"]


def test_serve_starts_a_server_and_runs_two_studies_of_one_name(tmp_path, prefect_home):
    studies, port = [], free_port()
    for site, data in (("north", DATA), ("south", DATA[:300])):
        (tmp_path / site).mkdir()
        studies.append(save(tmp_path / site, point_study(), data, "nightly"))
    url, env = f"http://127.0.0.1:{port}/api", {"PREFECT_RUNNER_POLL_FREQUENCY": "1"}
    command = (RIESZ, "serve", *studies, "--cron", "0 6 * * *", "--port", port)
    nightly = {"name": {"like_": "nightly"}}

    def deployed():
        return ask(url, "deployments", deployments=nightly, sort="NAME_ASC")

    def runs(*states):
        return ask(url, "flow_runs", deployments=nightly, flow_runs={"state": {"type": {"any_": states}}})

    with background(*command, env=env, cwd=tmp_path, stderr=subprocess.DEVNULL) as serve:
        wait_for(lambda: listening(port) and len(deployed()) == 2 and runs("SCHEDULED"), serve)
        assert deployed()[0]["name"] == "nightly"
        for deployment in deployed():
            assert deployment["entrypoint"] == "riesz_pipeline.pipeline.flow.scheduled_analysis"
            assert deployment["schedules"][0]["schedule"]["cron"] == "0 6 * * *"
            post(f"{url}/deployments/{deployment['id']}/create_flow_run")
        wait_for(lambda: len(runs("COMPLETED", "FAILED", "CRASHED")) == 2, serve)
        assert len(runs("COMPLETED")) == 2
        for study in studies:
            assert record(study.parent / "results" / "nightly")["estimates"] == estimate(study).estimates
        assert HTTP.get(f"http://127.0.0.1:{port}/ui-settings").json()["api_url"] == "/api"
        assert "already running" in invoke("ui", "--port", free_port()).stderr
        with temporary_settings({PREFECT_API_URL: url}):
            again = [deploy(s, str(s.parent / "results" / "nightly"), None, {}).name for s in studies[::-1]]
        assert again[::-1] == [deployment["name"] for deployment in deployed()]
        assert_an_alert_reaches_a_webhook(url, tmp_path)
        serve.send_signal(signal.SIGTERM)
        serve.wait(DEADLINE)
    wait_for(lambda: not listening(port))


def assert_an_alert_reaches_a_webhook(url, folder):
    """From the study file, through an event and an automation, to a notification block."""
    heard = []

    class Listener(BaseHTTPRequestHandler):
        def do_POST(self):
            heard.append(self.rfile.read(int(self.headers["Content-Length"])).decode())
            self.send_response(200)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Listener) as listener, connected() as found:
        assert found.url == url
        threading.Thread(target=listener.serve_forever, daemon=True).start()
        notify_of_alerts(f"http://127.0.0.1:{listener.server_port}/")
        study = point_study(alerts={"reversed": {"crosses": 0}, "broken": {"fails": True}})
        for data in (DATA, DATA.assign(Y=-DATA.Y)):
            scheduled_analysis(str(save(folder, study, data, "watched")), str(folder / "watched"))
        with pytest.raises(Refusal):
            scheduled_analysis(
                str(save(folder, study, DATA.drop(columns="V"), "watched")), str(folder / "watched")
            )
        wait_for(lambda: len(heard) == 2)
        listener.shutdown()
    broken, reversed_ = sorted((json.loads(each) for each in heard), key=lambda each: each["subject"])
    assert (broken["subject"], reversed_["subject"]) == ("watched: broken", "watched: reversed")
    assert "no column 'V'" in broken["body"] and "'ate/tmle' is now below 0" in reversed_["body"]


def test_tasks_are_recorded_after_the_server_of_an_earlier_run_has_gone(tmp_path, server):
    EventsWorker.drain_all()
    with started(port=free_port(), temporary=False):
        estimate(save(tmp_path, point_study(folds=2), DATA, "earlier"), prefect=True)
    with temporary_settings({PREFECT_API_URL: server.url}):
        estimate(save(tmp_path, point_study(folds=2), DATA, "later"), prefect=True)
    (later,) = runs_named(server.url, "later")
    assert {task["state_name"] for task in tasks_of(server.url, later, 12).values()} == {"Completed"}


def test_the_work_pool_commands_run_a_study_as_they_are_written(tmp_path, server):
    for folder in ("flows", "examples"):
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("*.csv", "results"))
    commands = re.findall(r"^#   (.*)", (ROOT / "flows" / "prefect.yaml").read_text(), re.MULTILINE)
    script = "\n".join(commands).replace("http://127.0.0.1:4200/api", server.url)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    env = {"PATH": path, "PREFECT_WORKER_QUERY_SECONDS": "1"}

    def deployed():
        found = ask(server.url, "deployments", work_pools={"name": {"any_": ["riesz"]}}, sort="NAME_ASC")
        return len(found) == 2 and found

    def ending():
        state = ask(server.url, "flow_runs", flow_runs={"id": {"any_": [run["id"]]}})[0]["state"]
        return state["type"] in ("COMPLETED", "FAILED", "CRASHED") and state

    with background("bash", "-ec", script, env=env, cwd=tmp_path, stderr=None) as worker:
        _, daily = wait_for(deployed, worker)
        run = post(f"{server.url}/deployments/{daily['id']}/create_flow_run")
        ended = wait_for(ending, worker)
    assert ended["type"] == "COMPLETED", ended
    assert (
        record(tmp_path / "results" / "nhefs")["estimates"]
        == estimate(tmp_path / "examples/nhefs/study.yaml").estimates
    )


def test_a_proxy_is_bypassed_and_an_event_loop_gets_no_warnings(tmp_path, prefect_home, database):
    study, dead = save(tmp_path, point_study(), DATA, "temporary"), f"http://127.0.0.1:{free_port()}"
    code = (
        "import asyncio, sys, riesz_pipeline\n"
        "async def cell(): riesz_pipeline.estimate(sys.argv[1], out=sys.argv[2], prefect=True)\n"
        "asyncio.run(cell())"
    )
    env = {name: value for name, value in os.environ.items() if not name.lower().endswith("_proxy")}
    command = (sys.executable, "-c", code, study, tmp_path / "out")
    run = subprocess.run(
        command, env=env | {"HTTP_PROXY": dead}, capture_output=True, text=True, timeout=DEADLINE
    )
    assert run.returncode == 0 and not re.search("Warning|WARNING|Traceback|in process", run.stderr), (
        run.stderr
    )
    states = database.execute(
        "select t.state_name from task_run t join flow_run f on f.id = t.flow_run_id where f.name = ?",
        ["temporary"],
    )
    assert states.fetchall() == [("Completed",)] * (record(tmp_path / "out")["tasks"]["computed"] + 1)


@pytest.mark.slow
def test_a_server_that_is_down_is_named_in_one_line(tmp_path):
    url = f"127.0.0.1:{free_port()}/api"
    run = riesz(
        "run", save(tmp_path, point_study(), DATA), env={"PREFECT_API_URL": f"http://me:hunter2@{url}"}
    )
    assert run.returncode == 1 and f"failed: the Prefect server at http://{url} can't be used" in run.stderr
    assert "Traceback" not in run.stderr and "hunter2" not in run.stderr


@pytest.mark.parametrize("obstacle", ["_CAN_START", "sys.executable"])
def test_where_no_server_can_start_the_run_says_so_and_goes_on(monkeypatch, caplog, obstacle):
    monkeypatch.setattr(
        f"riesz_pipeline.pipeline.prefect.server.{obstacle}", obstacle != "_CAN_START" and "false"
    )
    assert estimate(point_study(), DATA, prefect=True).estimates == estimate(point_study(), DATA).estimates
    assert "Running in process" in caplog.text
