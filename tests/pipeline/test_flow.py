import os
import signal
import subprocess
import sys

import pytest

from riesz_pipeline import Refusal, Results, estimate
from tests.helpers import point_data, point_study
from tests.processes import (
    DEADLINE,
    HTTP,
    RIESZ,
    ROOT,
    background,
    free_port,
    listening,
    record,
    riesz,
    save,
    wait_for,
)

DATA = point_data()


def ask(url, path, **query):
    return HTTP.post(f"{url}/{path}/filter", json=query).raise_for_status().json()


def runs_named(url, name):
    return ask(url, "flow_runs", flow_runs={"name": {"like_": name}}, sort="START_TIME_ASC")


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
    assert "data:image/png" in artifacts["readable-plots"]


def test_no_cell_reaches_the_server(tmp_path, served, database):
    data = DATA.assign(
        site=[f"HUSHED-{i % 40}" for i in range(400)], X=DATA.X.where(DATA.index != 3, 0.987654321)
    )
    estimate(point_study({"cluster": "site"}), data, prefect=True)
    study = save(
        tmp_path,
        point_study(),
        data.assign(X=data.X.astype(str).where(data.index != 5, "HUSHED-name")),
        "unspoken",
    )
    with pytest.raises(Refusal, match="HUSHED-name"):
        estimate(study, prefect=True)
    (run,) = runs_named(served, "unspoken")
    assert run["state_type"] == "FAILED"
    assert "'X' is numeric, but has text in 1 row" in run["state"]["message"]
    assert [task["run_count"] for task in tasks_of(served, run, 1).values()] == [1]
    wait_for(
        lambda: any(
            "Finished" in log["message"]
            for log in ask(served, "logs", logs={"flow_run_id": {"any_": [run["id"]]}})
        )
    )
    everything = "".join(database.iterdump())
    assert "HUSHED" not in everything and "987654321" not in everything


def test_the_scheduled_flow_keeps_a_history_and_survives_a_broken_contract(tmp_path, served):
    from flows.scheduled import scheduled_analysis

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


def test_with_no_set_up_a_temporary_server_records_every_task(tmp_path, database):
    run = riesz("run", save(tmp_path, point_study(), DATA, "temporary"), "--out", tmp_path / "out")
    assert (run.returncode, "Traceback" in run.stderr) == (0, False), run.stderr
    states = database.execute(
        "select t.state_type from task_run t join flow_run f on f.id = t.flow_run_id where f.name = ?",
        ["temporary"],
    )
    assert states.fetchall() == [("COMPLETED",)] * (record(tmp_path / "out")["tasks"]["computed"] + 1)


def test_serve_starts_a_server_and_runs_the_installed_flow(tmp_path, prefect_home):
    study, port = save(tmp_path, point_study(), DATA, "nightly"), free_port()
    url, env = f"http://127.0.0.1:{port}/api", {"PREFECT_RUNNER_POLL_FREQUENCY": "1"}
    command = (RIESZ, "serve", study, "--cron", "0 6 * * *", "--port", port)
    with background(*command, env=env, cwd=tmp_path, stderr=subprocess.DEVNULL) as serve:
        wait_for(lambda: listening(port), serve)
        nightly = {"name": {"any_": ["nightly"]}}
        (deployment,) = wait_for(lambda: ask(url, "deployments", deployments=nightly), serve)
        assert deployment["schedules"][0]["schedule"]["cron"] == "0 6 * * *"

        def runs(*states):
            return ask(url, "flow_runs", deployments=nightly, flow_runs={"state": {"type": {"any_": states}}})

        wait_for(lambda: runs("SCHEDULED"), serve)
        # The server answers 503 while its database is locked.
        create = f"{url}/deployments/{deployment['id']}/create_flow_run"
        wait_for(lambda: HTTP.post(create, json={}).status_code != 503, serve)
        ended, *_ = wait_for(lambda: runs("COMPLETED", "FAILED", "CRASHED"), serve)
        assert ended["state_type"] == "COMPLETED"
        assert record(tmp_path / "results" / "nightly")["estimates"] == estimate(study).estimates
        assert HTTP.get(f"http://127.0.0.1:{port}/ui-settings").json()["api_url"] == "/api"
        assert "already running" in riesz("ui", "--port", free_port()).stderr
        serve.send_signal(signal.SIGTERM)
        serve.wait(DEADLINE)
    wait_for(lambda: not listening(port))


def test_the_deployments_register_on_a_work_pool(server):
    env = os.environ | {"PREFECT_API_URL": server.url, "RIESZ_PROJECT": str(ROOT)}
    HTTP.post(f"{server.url}/work_pools/", json={"name": "riesz", "type": "process"}).raise_for_status()
    command = [
        sys.executable,
        "-m",
        "prefect",
        "--no-prompt",
        "deploy",
        "--all",
        "--prefect-file",
        "flows/prefect.yaml",
    ]
    run = subprocess.run(command, env=env, cwd=ROOT, capture_output=True, text=True, timeout=DEADLINE)
    assert run.returncode == 0, run.stdout + run.stderr
    found = ask(server.url, "deployments", work_pools={"name": {"any_": ["riesz"]}})
    assert {deployment["name"] for deployment in found} == {"nhefs-daily", "any-study"}
