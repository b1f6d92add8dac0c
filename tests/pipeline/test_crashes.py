import os
import resource
import signal
import sqlite3
from pathlib import Path

import numpy as np
import psutil
import pytest

from riesz_pipeline import Results, estimate
from tests.helpers import point_data, point_study
from tests.processes import RIESZ, background, record, riesz, save, stored, wait_for

STUDY, DATA = point_study(learners={}, repeats=3), point_data(1500)


@pytest.fixture(scope="module")
def undisturbed():
    return estimate(STUDY, DATA)


def assert_recovers(study, out, undisturbed):
    kept = stored(out)
    results = estimate(study, out=out)
    assert results.estimates == undisturbed.estimates
    assert results.tasks == {"reused": kept, "computed": undisturbed.tasks["computed"] - kept}


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGTERM, signal.SIGINT])
def test_a_stopped_run_resumes(tmp_path, undisturbed, stop):
    study, out = save(tmp_path, STUDY, DATA), tmp_path / "out"
    for count in np.sort(
        np.random.default_rng(stop).choice(range(2, 22), 3 if stop == signal.SIGKILL else 1, replace=False)
    ):
        with background(
            RIESZ,
            "run",
            study,
            "--no-prefect",
            "--out",
            out,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        ) as run:
            wait_for(lambda count=count: stored(out) >= count)
            run.send_signal(stop)
            assert "Traceback" not in run.communicate()[1]
            assert run.returncode == (-stop if stop == signal.SIGKILL else 1)
        assert not (out / "results.json").exists()
    assert_recovers(study, out, undisturbed)


def test_a_kill_while_writing_leaves_the_last_results_whole(tmp_path):
    study, out = save(tmp_path, point_study(), DATA), tmp_path / "out"
    before = estimate(study, out=out)
    save(tmp_path, point_study(seed=2), DATA)
    with background(RIESZ, "run", study, "--no-prefect", "--out", out) as run:
        wait_for((out / ".staging" / "latest" / "influence.parquet").exists)
        run.kill()
    kept = Results.load(out)
    assert kept.estimates == before.estimates
    assert kept.influence.equals(before.influence)
    assert estimate(study, out=out).tasks["computed"] == 0
    assert not (out / ".staging").exists()


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGTERM, signal.SIGINT])
def test_a_stopped_flow_leaves_no_server_and_no_running_run(tmp_path, undisturbed, stop):
    name = f"stopped-{stop.name}"
    study, out = save(tmp_path, STUDY, DATA, name), tmp_path / "out"
    with background(
        RIESZ, "run", study, "--out", out, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as run:
        wait_for(lambda: stored(out) >= 4)
        (server,) = psutil.Process(run.pid).children()
        run.send_signal(stop)
        assert "Traceback" not in run.communicate(timeout=120)[1]
        assert run.returncode != 0
    wait_for(lambda: not server.is_running() or server.status() == psutil.STATUS_ZOMBIE, 30)
    with sqlite3.connect(Path(os.environ["PREFECT_HOME"], "prefect.db"), timeout=60) as database:
        assert database.execute("select state_type from flow_run where name = ?", [name]).fetchall() == [
            ("CRASHED",)
        ]
    assert_recovers(study, out, undisturbed)


@pytest.mark.parametrize("room", [2_000, 60_000], ids=["for checkpoints", "for the report"])
def test_a_full_disk_fails_cleanly(tmp_path, room):
    """A limit on file size fails writes halfway, as a full disk does, and needs no special mount."""
    study, out = save(tmp_path, point_study(), DATA), tmp_path / "out"
    before = estimate(study, out=out)
    save(tmp_path, point_study(seed=2), DATA)
    run = riesz(
        "run",
        study,
        "--no-prefect",
        "--out",
        out,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
    )
    assert run.returncode == 1
    assert "failed:" in run.stderr and "Traceback" not in run.stderr
    assert Results.load(out).influence.equals(before.influence)
    assert not list(out.rglob("*.tmp"))
    assert estimate(study, out=out).estimates == estimate(study).estimates


def test_two_runs_share_one_store(tmp_path, undisturbed):
    command = (
        RIESZ,
        "run",
        save(tmp_path, STUDY, DATA),
        "--no-prefect",
        "--keep-history",
        "--out",
        out := tmp_path / "out",
    )
    with background(*command) as first, background(*command) as second:
        assert (first.wait(), second.wait()) == (0, 0)
    assert [Results.load(run).estimates for run in (out / "history").iterdir()] == [undisturbed.estimates] * 2
    assert Results.load(out).influence.equals(undisturbed.influence)


def test_a_run_keeps_to_the_data_that_it_started_with(tmp_path, undisturbed):
    study, out = save(tmp_path, STUDY, DATA), tmp_path / "out"
    with background(RIESZ, "run", study, "--no-prefect", "--out", out) as run:
        wait_for(lambda: stored(out) >= 1)
        DATA[:700].to_csv(tmp_path / "data.csv")
        assert run.wait() == 0
    assert record(out)["estimates"] == undisturbed.estimates
    assert record(out)["provenance"]["data_hash"] == undisturbed.provenance["data_hash"]
    assert estimate(study, out=out).tasks["reused"] == 0
