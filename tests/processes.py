"""Runs the `riesz` command, and the servers that tests need, on loopback.

Tests wait for conditions, so that a busy machine only makes them slower. `DEADLINE` is there to end a hang.
"""

import json
import multiprocessing
import os
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import psutil
import yaml
from typer.testing import CliRunner

from riesz_pipeline.cli import app
from tests import launcher

ROOT = Path(__file__).parent.parent
RIESZ = str(Path(sys.executable).with_name("riesz"))
DEADLINE = 900
HTTP = httpx.Client(trust_env=False, timeout=DEADLINE)

# Importing takes most of a small run's time, so one process does it for all the runs that fork from it.
_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(
    [
        "riesz_pipeline.pipeline.api",
        "riesz_pipeline.reporting.terminal",
        "riesz_pipeline.reporting.plots",
        "scipy.optimize",
        "s3fs",
        "httpx",
        "psutil",
        "riesz_pipeline.cli",
        "typer.testing",
        "pytest",
    ]
)


def invoke(*arguments):
    """Runs the command in this process. Prefer it wherever the process is not what is tested."""
    return CliRunner().invoke(app, list(map(str, arguments)))


class Forked:
    """The command in a process that starts at once. It skips exit handlers, so it is not for flows."""

    def __init__(self, *arguments, **options):
        descriptor, name = tempfile.mkstemp()
        os.close(descriptor)
        self.log = Path(name)
        self.process = _FORKS.Process(
            target=launcher.main,
            args=[list(map(str, arguments))],
            kwargs=options | {"stderr": name, "env": dict(os.environ)},
        )

    def __enter__(self):
        self.process.start()
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.join()
        self.log.unlink()

    def poll(self):
        return self.process.exitcode

    def send_signal(self, number):
        os.kill(self.process.pid, number)

    def wait(self):
        self.process.join(DEADLINE)
        return self.process.exitcode

    @property
    def stderr(self):
        return self.log.read_text()


def riesz(*arguments, env=None, **options):
    """Runs the installed command to its end."""
    return subprocess.run(
        [RIESZ, *map(str, arguments)],
        capture_output=True,
        text=True,
        env=os.environ | (env or {}),
        timeout=DEADLINE,
        **options,
    )


@contextmanager
def background(*command, env=None, **options):
    """Starts a process, and on leaving kills it and its children if it still runs."""
    process = subprocess.Popen(
        list(map(str, command)),
        env=os.environ | (env or {}),
        **{"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True} | options,
    )
    try:
        yield process
    finally:
        if process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                for child in psutil.Process(process.pid).children(recursive=True):
                    with suppress(psutil.NoSuchProcess):
                        child.kill()
            process.kill()
        process.wait()


def gated(gate, *arguments):
    """The command in a fresh interpreter, in the background, that stands still at the gate."""
    command = (sys.executable, "-m", "tests.launcher", gate.folder, gate.pattern, gate.allowed, *arguments)
    return background(*command, cwd=ROOT)


def wait_for(condition, *processes):
    """The condition's first true value. It fails at once if a process that should bring it about ends."""
    deadline, pause = time.monotonic() + DEADLINE, 0.01
    while not (found := condition()):
        assert all(process.poll() is None for process in processes), "the process ended"
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(pause)
        pause = min(1.3 * pause, 0.5)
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
