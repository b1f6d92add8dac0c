import subprocess
import sys
from contextlib import ExitStack

import fsspec
import numpy as np
import pandas as pd
from distributed import Client

from flows.simulation import survival
from riesz_pipeline import estimate
from tests.helpers import point_data, point_study
from tests.processes import (
    DEADLINE,
    HTTP,
    RIESZ,
    background,
    free_port,
    invoke,
    listening,
    record,
    save,
    wait_for,
)

STORE = "s3://studies/store"


def imputed_follow_up():
    data = survival.draw(400, np.random.default_rng(0)).round(4)
    copies = pd.concat([data.assign(copy=k, W2=data.W2.mask(data.index < 50, k / 4)) for k in (1, 2)])
    study = {
        "columns": {"baseline": ["W1", "W2"], "treatment": "A", "imputation": "copy"},
        "follow_up": {"time": "time", "status": "status", "event": 1, "censored": [0, 2], "times": [3]},
        "estimands": {"risk": {"kind": "mean", "policy": {"set": 1}}},
        "learners": {"outcome": "glm", "representer": "glm"},
        "folds": 2,
    }
    return study, copies


def holding_the_fifth_checkpoint(folder):
    """What a worker runs so as to leave its process id and stand still there, until `open` exists."""

    def install():
        import itertools
        import os
        import time

        from riesz_pipeline.pipeline.store import FileStore

        put, written = FileStore.put, itertools.count(1)

        def held(*arguments):
            if next(written) == 5:
                (folder / f"{os.getpid()}.pid").touch()
                while not (folder / "open").exists():
                    time.sleep(0.05)
            put(*arguments)

        FileStore.put = held

    return install


def test_two_workers_and_an_object_store_survive_losing_a_worker(tmp_path, server, monkeypatch):
    study, out = save(tmp_path, point_study(learners={}), point_data(520)), tmp_path / "out"
    s3, port = free_port(), free_port()
    address, endpoint = f"tcp://127.0.0.1:{port}", f"http://127.0.0.1:{s3}"
    env = {
        "PREFECT_API_URL": server.url,
        "FSSPEC_S3_ENDPOINT_URL": endpoint,
        "AWS_ACCESS_KEY_ID": "test",
        "AWS_SECRET_ACCESS_KEY": "test",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "NO_PROXY": "127.0.0.1",
        "DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": f"{DEADLINE}s",
        "DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL": f"{DEADLINE}s",
        "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
    }
    for name, value in env.items():
        monkeypatch.setenv(name, value)
    # This process read fsspec's variables when it imported it.
    monkeypatch.setitem(fsspec.config.conf, "s3", {"endpoint_url": endpoint})
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:

        def start(*command):
            process = background(sys.executable, "-m", *command, cwd=tmp_path, stderr=subprocess.DEVNULL)
            return stack.enter_context(process)

        servers = (
            start("moto.server", "-H", "127.0.0.1", "-p", s3),
            start("dask", "scheduler", "--port", port, *local),
        )
        workers = [start("dask", "worker", address, "--nthreads", 1, "--no-nanny", *local) for _ in range(2)]
        wait_for(lambda: listening(s3) and listening(port), *servers)
        HTTP.put(f"{endpoint}/studies").raise_for_status()
        client = stack.enter_context(Client(address, timeout=DEADLINE))
        wait_for(lambda: len(client.nthreads()) == 2, *workers)
        client.run(holding_the_fifth_checkpoint(tmp_path))

        arguments = ("run", study, "--out", out, "--checkpoints", STORE)
        run = stack.enter_context(background(RIESZ, *arguments, "--dask", address))
        held, *_ = wait_for(lambda: [w for w in workers if (tmp_path / f"{w.pid}.pid").exists()], run)
        assert HTTP.get(f"{endpoint}/studies").text.count(".arrow") >= 5
        held.kill()
        (tmp_path / "open").touch()
        errors = run.communicate(timeout=DEADLINE)[1]
        assert run.returncode == 0, errors
        assert len(client.nthreads()) == 1
        assert record(out)["estimates"] == estimate(study).estimates
        assert invoke(*arguments, "--no-prefect").exit_code == 0
        assert record(out)["tasks"]["computed"] == 0
        assert "holds 0 checkpoints" in invoke("checkpoints", STORE, "--prune", "--older-than", 0).stdout

        # Hazards have a column an interval, and each imputed copy is data of its own on the worker.
        (folder := tmp_path / "follow-up").mkdir()
        study = save(folder, *imputed_follow_up())
        run = stack.enter_context(background(RIESZ, "run", study, "--out", folder, "--dask", address))
        errors = run.communicate(timeout=DEADLINE)[1]
        assert run.returncode == 0, errors
        assert record(folder)["estimates"] == estimate(study).estimates
