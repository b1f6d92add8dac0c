import signal

import numpy as np
import psutil
import pytest

from riesz_pipeline import Results, estimate
from tests import faults
from tests.helpers import point_data, point_study
from tests.launcher import CHECKPOINT, REPORT, Gate
from tests.processes import DEADLINE, Forked, gated, record, save, stored, wait_for
from tests.servers import bucket

pytestmark = pytest.mark.slow
STUDY, DATA = point_study(learners={}, repeats=3), point_data(450)


@pytest.fixture(scope="module")
def undisturbed():
    return estimate(STUDY, DATA)


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def assert_recovers(study, out, undisturbed):
    kept = stored(out)
    results = estimate(study, out=out)
    assert results.estimates == undisturbed.estimates
    assert results.tasks == {"reused": kept, "computed": undisturbed.tasks["computed"] - kept}


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGTERM, signal.SIGINT])
def test_a_stopped_run_resumes(tmp_path, undisturbed, stop):
    study, out = save(tmp_path, STUDY, DATA), tmp_path / "out"
    stops = 3 if stop == signal.SIGKILL else 1
    for count in np.sort(np.random.default_rng(stop).choice(range(2, 22), stops, replace=False)):
        gate = Gate(tmp_path / f"gate {count}", CHECKPOINT, count - stored(out))
        with Forked("run", study, "--no-prefect", "--out", out, gate=gate) as run:
            wait_for(lambda gate=gate, count=count: gate.reached() and stored(out) >= count, run)
            run.send_signal(stop)
            gate.open()
            assert run.wait() == (-stop if stop == signal.SIGKILL else 1)
            assert "Traceback" not in run.stderr
        assert not (out / "results.json").exists()
    assert_recovers(study, out, undisturbed)


def test_a_kill_while_writing_leaves_the_last_results_whole(tmp_path):
    study, out = save(tmp_path, point_study(), DATA), tmp_path / "out"
    before = estimate(study, out=out)
    save(tmp_path, point_study(seed=2), DATA)
    gate = Gate(tmp_path / "gate", REPORT)
    with Forked("run", study, "--no-prefect", "--out", out, gate=gate) as run:
        wait_for(gate.reached, run)
        assert list(out.glob("estimates.csv.*.tmp"))
        run.send_signal(signal.SIGKILL)
    kept = Results.load(out)
    assert kept.estimates == before.estimates
    assert kept.influence.equals(before.influence)
    assert estimate(study, out=out).tasks["computed"] == 0
    assert not list(out.rglob("*.tmp"))


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_a_run_stopped_while_its_server_starts_leaves_none(tmp_path, undisturbed, prefect_home, stop):
    study, out = save(tmp_path, STUDY, DATA), tmp_path / "out"
    gate = Gate(tmp_path / "gate", CHECKPOINT, 4)
    with gated(gate, "run", study, "--out", out) as run:
        wait_for(lambda: gate.reached() and stored(out) >= 4, run)
        (server,) = wait_for(psutil.Process(run.pid).children, run)
        run.send_signal(stop)
        gate.open()
        assert "Traceback" not in run.communicate(timeout=DEADLINE)[1]
    wait_for(lambda: has_ended(server))
    assert_recovers(study, out, undisturbed)


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGTERM])
def test_a_stopped_flow_leaves_no_server_and_no_running_run(tmp_path, undisturbed, database, stop):
    name = f"stopped-{stop.name}"
    study, out = save(tmp_path, STUDY, DATA, name), tmp_path / "out"
    # The report is written in the flow, where fits may be done before the server is up.
    gate = Gate(tmp_path / "gate", REPORT)
    with gated(gate, "run", study, "--out", out) as run:
        wait_for(gate.reached, run)
        (server,) = psutil.Process(run.pid).children()
        run.send_signal(stop)
        gate.open()
        assert "Traceback" not in run.communicate(timeout=DEADLINE)[1]
        assert run.returncode != 0
    wait_for(lambda: has_ended(server))
    states = database.execute("select state_type from flow_run where name = ?", [name])
    assert states.fetchall() == [("CRASHED",)]
    assert_recovers(study, out, undisturbed)


@pytest.mark.parametrize("room", [2_000, 60_000], ids=["for checkpoints", "for the report"])
def test_a_full_disk_fails_cleanly(tmp_path, room):
    """A limit on file size fails writes halfway, as a full disk does, and needs no special mount."""
    study, out = save(tmp_path, point_study(), DATA), tmp_path / "out"
    before = estimate(study, out=out)
    save(tmp_path, point_study(seed=2), DATA)
    with Forked("run", study, "--no-prefect", "--out", out, largest_file=room) as run:
        assert run.wait() == 1
        assert "failed:" in run.stderr and "Traceback" not in run.stderr
    assert Results.load(out).influence.equals(before.influence)
    assert not list(out.rglob("*.tmp"))
    assert estimate(study, out=out).estimates == estimate(study).estimates


def test_two_runs_share_one_store(tmp_path, undisturbed):
    out = tmp_path / "out"
    command = ("run", save(tmp_path, STUDY, DATA), "--no-prefect", "--keep-history", "--out", out)
    gates = [Gate(tmp_path / name, CHECKPOINT, 1) for name in ("first", "second")]
    with Forked(*command, gate=gates[0]) as first, Forked(*command, gate=gates[1]) as second:
        wait_for(lambda: all(gate.reached() for gate in gates), first, second)
        for gate in gates:
            gate.open()
        assert (first.wait(), second.wait()) == (0, 0)
    assert [Results.load(run).estimates for run in (out / "history").iterdir()] == [undisturbed.estimates] * 2
    assert Results.load(out).influence.equals(undisturbed.influence)


def test_a_run_keeps_to_the_data_that_it_started_with(tmp_path, undisturbed):
    study, out = save(tmp_path, STUDY, DATA), tmp_path / "out"
    gate = Gate(tmp_path / "gate", CHECKPOINT, 1)
    with Forked("run", study, "--no-prefect", "--out", out, gate=gate) as run:
        wait_for(gate.reached, run)
        DATA[:200].to_csv(tmp_path / "data.csv")
        gate.open()
        assert run.wait() == 0
    assert record(out)["estimates"] == undisturbed.estimates
    assert record(out)["provenance"]["data_hash"] == undisturbed.provenance["data_hash"]
    assert estimate(study, out=out).tasks["reused"] == 0


@pytest.mark.parametrize("store", ["disk", "s3"])
def test_a_slice_of_the_seeded_faults(tmp_path, s3, store):
    out = bucket(s3) if store == "s3" else tmp_path / "out"
    tally = faults.Chapter(out, tmp_path, np.random.default_rng(0)).run(list(faults.IN_PROCESS))
    assert sum(tally.values()) == len(faults.IN_PROCESS) + 3 and any(
        "stopped" in outcome for outcome in tally
    )
