import numpy as np
import pandas as pd
import pytest
from distributed import Client
from sklearn.linear_model import Ridge

from flows.simulation import survival
from riesz_pipeline import Refusal, Results, estimate
from riesz_pipeline.graph.versions import computing_versions
from tests.helpers import GLM, point_data, point_study
from tests.processes import (
    DEADLINE,
    HTTP,
    RIESZ,
    background,
    invoke,
    save,
    wait_for,
)
from tests.servers import Cluster, bucket, logs_of, runs_named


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

        from riesz_pipeline.graph.store import FileStore

        put, written = FileStore.put, itertools.count(1)

        def held(*arguments):
            if next(written) == 5:
                (folder / f"{os.getpid()}.pid").touch()
                while not (folder / "open").exists():
                    time.sleep(0.05)
            put(*arguments)

        FileStore.put = held

    return install


@pytest.fixture(scope="module")
def cluster(server, s3):
    """With two workers, and a client that is not the process's default."""
    with Cluster() as running:
        running.workers = [running.add_worker() for _ in range(2)]
        running.client = running.enter_context(
            Client(running.address, timeout=DEADLINE, set_as_default=False)
        )
        wait_for(lambda: len(running.client.nthreads()) == 2, *running.workers)
        yield running


def test_two_workers_and_an_object_store_survive_losing_a_worker(tmp_path, served, s3, cluster):
    study, out = save(tmp_path, point_study(learners={}), point_data(520)), bucket(s3)
    cluster.client.run(holding_the_fifth_checkpoint(tmp_path))
    arguments = ("run", study, "--out", out)
    with background(RIESZ, *arguments, "--dask", cluster.address, env={"PREFECT_API_URL": served}) as run:
        held, *_ = wait_for(lambda: [w for w in cluster.workers if (tmp_path / f"{w.pid}.pid").exists()], run)
        assert HTTP.get(f"{s3}/{out.removeprefix('s3://')}").text.count(".arrow") >= 5
        held.kill()
        (tmp_path / "open").touch()
        errors = run.communicate(timeout=DEADLINE)[1]
    assert run.returncode == 0, errors
    assert len(cluster.client.nthreads()) == 1
    assert Results.load(out).estimates == estimate(study).estimates
    assert invoke(*arguments, "--no-prefect").exit_code == 0
    assert Results.load(out).tasks["computed"] == 0
    assert "holds 0 checkpoints" in invoke("checkpoints", out, "--prune", "--older-than", 0).stdout


def test_the_named_cluster_does_the_work_though_the_caller_has_a_client(tmp_path, served, cluster):
    """Hazards have a column an interval, and each imputed copy is data of its own on the worker."""
    study, data = imputed_follow_up()
    with Client(processes=False, n_workers=1, dashboard_address=None, protocol="inproc://") as own:
        results = estimate(study, data, checkpoints=tmp_path, dask=cluster.address)
        assert own.run(lambda dask_worker: dask_worker.state.executed_count).popitem()[1] == 0
    assert results.estimates == estimate(study, data).estimates


def test_a_worker_with_other_versions_stores_nothing(tmp_path, served, cluster, monkeypatch):
    monkeypatch.setitem(computing_versions(), "numpy", "0.1")
    with pytest.raises(OSError, match=r"a Dask worker has other versions than this run: numpy .* for 0\.1"):
        estimate(point_study(), point_data(), checkpoints=tmp_path, dask=cluster.address)
    assert len(list(tmp_path.glob("v1/*.arrow"))) == 2, "only the data and its mark, from the driver"


def test_a_worker_with_another_copy_of_a_learner_is_refused(tmp_path, served, cluster, monkeypatch):
    monkeypatch.setattr("riesz_pipeline.learners.identity._installed_code", lambda kind: ["edited"])
    with pytest.raises(OSError, match="the learner Ridge has other code here"):
        estimate(
            point_study(learners=GLM | {"outcome": Ridge()}),
            point_data(),
            checkpoints=tmp_path,
            dask=cluster.address,
        )


def test_a_workers_error_reaches_the_caller_in_full_and_the_server_without_cells(
    tmp_path, served, cluster, database
):
    data = point_data().assign(X=lambda d: d.X.mask(d.index == 3, 97531.5))

    class Gossip(Ridge):
        def fit(self, X, y):
            raise LookupError(X.max(), X.shape)

    with pytest.raises(Refusal, match="97531"):
        estimate(
            point_study(folds=1, learners=GLM | {"outcome": Gossip()}),
            data,
            checkpoints=tmp_path,
            dask=cluster.address,
        )
    logs_of(served, runs_named(served, "study")[-1])
    assert "97531.5" not in "".join(database.iterdump())
