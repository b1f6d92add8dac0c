"""Servers that tests start on loopback, and what to ask of Prefect's."""

import os
import subprocess
import sys
import tempfile
import uuid
from contextlib import ExitStack, contextmanager
from unittest.mock import patch

import fsspec

from tests.processes import DEADLINE, HTTP, background, free_port, listening, wait_for

_ON_LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
_PATIENT = {
    "DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": f"{DEADLINE}s",
    "DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL": f"{DEADLINE}s",
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
}


def _module(*command, **options):
    return background(
        sys.executable, "-m", *command, cwd=tempfile.gettempdir(), stderr=subprocess.DEVNULL, **options
    )


@contextmanager
def object_store():
    """Runs moto's S3, points this process and its children at it, and gives its address."""
    port = free_port()
    endpoint = f"http://127.0.0.1:{port}"
    aws = {"ACCESS_KEY_ID": "test", "SECRET_ACCESS_KEY": "hunter2", "EC2_METADATA_DISABLED": "true"}
    aws |= {
        "DEFAULT_REGION": "us-east-1",
        "REGION": "us-east-1",
        "ENDPOINT_URL": endpoint,
        "ALLOW_HTTP": "true",
    }
    env = {f"AWS_{name}": value for name, value in aws.items()}
    with (
        patch.dict(os.environ, env | {"FSSPEC_S3_ENDPOINT_URL": endpoint, "NO_PROXY": "127.0.0.1"}),
        # This process read fsspec's variables when it imported it.
        patch.dict(fsspec.config.conf, {"s3": {"endpoint_url": endpoint}}),
        _module("moto.server", "-H", "127.0.0.1", "-p", port) as server,
    ):
        wait_for(lambda: listening(port), server)
        yield endpoint


def bucket(endpoint):
    """The URL of a new one."""
    name = uuid.uuid4().hex
    HTTP.put(f"{endpoint}/{name}").raise_for_status()
    return f"s3://{name}"


class Cluster(ExitStack):
    """A Dask scheduler at `address`, whose workers have one thread each."""

    def __enter__(self):
        port = free_port()
        self.address = f"tcp://127.0.0.1:{port}"
        scheduler = self.enter_context(
            _module("dask", "scheduler", "--port", port, *_ON_LOOPBACK, env=_PATIENT)
        )
        wait_for(lambda: listening(port), scheduler)
        return self

    def add_worker(self):
        command = ("dask", "worker", self.address, "--nthreads", 1, "--no-nanny", *_ON_LOOPBACK)
        return self.enter_context(_module(*command, env=_PATIENT))


def post(url, **content):
    """The server answers 503 while its database is locked, and Prefect's own client then asks again."""

    def answered():
        answer = HTTP.post(url, json=content)
        return answer.status_code != 503 and [answer.raise_for_status().json()]

    return wait_for(answered)[0]


def ask(url, path, **query):
    return post(f"{url}/{path}/filter", **query)


def runs_named(url, name):
    return ask(url, "flow_runs", flow_runs={"name": {"like_": name}}, sort="START_TIME_ASC")


def logs_of(url, run):
    """Its log lines, once the last has arrived."""

    def complete():
        lines = ask(url, "logs", logs={"flow_run_id": {"any_": [run["id"]]}})
        ended = any("Finished" in line["message"] and not line["task_run_id"] for line in lines)
        return ended and [line["message"] for line in lines]

    return wait_for(complete)
