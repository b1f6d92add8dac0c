import subprocess
import sys
from contextlib import ExitStack

import httpx
from distributed import Client

from riesz_pipeline import estimate
from tests.helpers import point_data, point_study
from tests.processes import RIESZ, background, free_port, listening, record, riesz, save, wait_for


def test_two_workers_and_an_object_store_survive_losing_a_worker(tmp_path, server):
    study, s3, port = (
        save(tmp_path, point_study(learners={}, repeats=2), point_data(1500)),
        free_port(),
        free_port(),
    )
    address, bucket = f"tcp://127.0.0.1:{port}", f"http://127.0.0.1:{s3}/studies"
    env = {
        "PREFECT_API_URL": server.url,
        "FSSPEC_S3_ENDPOINT_URL": f"http://127.0.0.1:{s3}",
        "AWS_ACCESS_KEY_ID": "test",
        "AWS_SECRET_ACCESS_KEY": "test",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "NO_PROXY": "127.0.0.1",
    }
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:

        def start(*command):
            return stack.enter_context(
                background(sys.executable, "-m", *command, env=env, cwd=tmp_path, stderr=subprocess.DEVNULL)
            )

        start("moto.server", "-H", "127.0.0.1", "-p", s3)
        start("dask", "scheduler", "--port", port, *local)
        workers = [start("dask", "worker", address, "--nthreads", 1, "--no-nanny", *local) for _ in range(2)]
        wait_for(lambda: listening(s3) and listening(port))
        httpx.put(bucket, trust_env=False).raise_for_status()
        client = stack.enter_context(Client(address))
        client.wait_for_workers(2, timeout=120)

        arguments = (
            "run",
            study,
            "--out",
            tmp_path / "out",
            "--dask",
            address,
            "--checkpoints",
            "s3://studies/store",
        )
        run = stack.enter_context(background(RIESZ, *arguments, env=env))
        wait_for(
            lambda: run.poll() is not None or httpx.get(bucket, trust_env=False).text.count(".arrow") >= 8
        )
        assert run.poll() is None, run.communicate()[1]
        workers[0].kill()
        assert run.communicate(timeout=300) and run.returncode == 0
        assert len(client.nthreads()) == 1
        assert record(tmp_path / "out")["estimates"] == estimate(study).estimates
        assert riesz(*arguments[:4], *arguments[6:], "--no-prefect", env=env).returncode == 0
        assert record(tmp_path / "out")["tasks"]["computed"] == 0
        assert (
            "holds 0 checkpoints"
            in riesz("checkpoints", "s3://studies/store", "--prune", "--older-than", 0, env=env).stdout
        )
