"""Runs the real `riesz` command, and the servers that tests need, on loopback."""

import json
import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import yaml

ROOT = Path(__file__).parent.parent
RIESZ = str(Path(sys.executable).with_name("riesz"))


def riesz(*arguments, env=None, **options):
    return subprocess.run(
        [RIESZ, *map(str, arguments)],
        capture_output=True,
        text=True,
        env=os.environ | (env or {}),
        timeout=600,
        **options,
    )


@contextmanager
def background(*command, env=None, **options):
    process = subprocess.Popen(
        list(map(str, command)),
        env=os.environ | (env or {}),
        **{"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True} | options,
    )
    try:
        yield process
    finally:
        with suppress(psutil.NoSuchProcess):
            for started in (
                []
                if process.poll() is not None
                else [*psutil.Process(process.pid).children(recursive=True), process]
            ):
                with suppress(psutil.NoSuchProcess):
                    started.kill()
        process.wait()


def wait_for(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)
    return found


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def save(folder, study, data, name="study"):
    data.to_csv(folder / "data.csv", index=False)
    (folder / f"{name}.yaml").write_text(yaml.safe_dump(study | {"data": "data.csv"}, sort_keys=False))
    return folder / f"{name}.yaml"


def record(out):
    return json.loads((out / "results.json").read_text())


def stored(out):
    return len(list(out.glob("checkpoints/v1/*.arrow")))
