"""Finds a Prefect server, or starts a local one that can't outlive this process."""

import json
import os
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import httpx
from filelock import FileLock
from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings

from riesz_pipeline.errors import Refusal

_START_LIMIT, _DRAIN_LIMIT = 180, 120


@dataclass
class Server:
    url: str
    # None for a server that someone else runs.
    process: subprocess.Popen[bytes] | None = None
    run_id: str | None = None

    def watch(self, run_id: str | None) -> None:
        """Tells our own server which run to mark as crashed if this process dies."""
        self.run_id = run_id
        if self.process and self.process.stdin:
            self.process.stdin.write(f"{run_id}\n".encode())
            self.process.stdin.flush()

    def drain(self, tasks: int) -> None:
        """Waits until our own server has recorded the run's tasks, which it would otherwise lose."""
        if self.process is None or self.run_id is None:
            return
        _flush_client()
        ended = {"state": {"type": {"any_": ["COMPLETED", "FAILED", "CRASHED"]}}}
        query = {"flow_runs": {"id": {"any_": [self.run_id]}}, "task_runs": ended}
        deadline = time.monotonic() + (_DRAIN_LIMIT if tasks else 3)
        with suppress(httpx.HTTPError):
            while time.monotonic() < deadline and _post(f"{self.url}/task_runs/count", query) < max(tasks, 1):
                time.sleep(0.1)


def _flush_client() -> None:
    """Sends the events and log lines that Prefect's background workers still hold."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    EventsWorker.drain_all(timeout=_DRAIN_LIMIT)
    APILogWorker.drain_all(timeout=_DRAIN_LIMIT)


def _post(url: str, query: object) -> int:
    return int(httpx.post(url, json=query, trust_env=False, timeout=30).raise_for_status().json())


def _healthy(url: str) -> bool:
    try:
        return httpx.get(f"{url}/health", trust_env=False, timeout=5).status_code == 200
    except httpx.HTTPError:
        return False


def _home() -> Path:
    home = Path(get_current_settings().home)
    home.mkdir(parents=True, exist_ok=True)
    return home


def _running_ui() -> str | None:
    """The address of a `riesz ui` on this machine. It holds a lock for as long as it lives."""
    with suppress(OSError, ValueError, KeyError):
        url = json.loads((_home() / "riesz-ui.json").read_text())["url"]
        try:
            with FileLock(_home() / "riesz-ui.lock", timeout=0):
                return None
        except TimeoutError:
            return url if _healthy(url) else None
    return None


@contextmanager
def started(host: str = "127.0.0.1", port: int = 0, temporary: bool = True) -> Iterator[Server]:
    """The child gets the listening socket, and exits when the pipe from this process closes."""
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except OSError as error:
        raise Refusal(
            f"can't listen on {host} port {port}: {os.strerror(error.errno or 0)}. Choose another --port."
        ) from None
    address = {"0.0.0.0": "127.0.0.1", "::": "[::1]"}.get(host, f"[{host}]" if ":" in host else host)
    url, log = f"http://{address}:{listener.getsockname()[1]}/api", _home() / "riesz-server.log"
    command = [
        sys.executable,
        "-m",
        "riesz_pipeline.pipeline.server_process",
        str(listener.fileno()),
        url,
        str(int(temporary)),
    ]
    process = None
    try:
        # Two first starts would race on the database's migration.
        with listener, FileLock(_home() / "riesz-start.lock"), log.open("wb") as output:
            # Its own session keeps Ctrl-C from it, so that it can still record the interrupted run.
            process = subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                pass_fds=[listener.fileno()],
                start_new_session=True,
                env=os.environ | {"PREFECT_HOME": str(_home())},
            )
            listener.close()
            deadline = time.monotonic() + _START_LIMIT
            while not _healthy(url):
                if process.poll() is not None or time.monotonic() > deadline:
                    raise ConnectionError(
                        f"the local Prefect server did not start. See {log}, or use --no-prefect"
                    )
                time.sleep(0.1)
        yield Server(url, process)
    finally:
        if process is not None:
            _stop(process)


def _stop(process: subprocess.Popen[bytes]) -> None:
    try:
        process.communicate(timeout=15)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


@contextmanager
def user_interface(host: str, port: int) -> Iterator[Server]:
    """A lasting server with its UI and scheduler, which other `riesz` commands then find."""
    if url := _running_ui():
        raise Refusal(f"a server is already running, at {url.removesuffix('/api')}.")
    with started(host, port, temporary=False) as server, FileLock(_home() / "riesz-ui.lock"):
        (_home() / "riesz-ui.json").write_text(json.dumps({"url": server.url}))
        yield server


@contextmanager
def connected(ui_port: int | None = None) -> Iterator[Server]:
    """With no server to use, starts a temporary one, or a lasting one if given its port."""
    if url := get_current_settings().api.url:
        yield Server(url)
    elif url := _running_ui():
        with temporary_settings({PREFECT_API_URL: url}):
            yield Server(url)
    else:
        own = started() if ui_port is None else user_interface("127.0.0.1", ui_port)
        with own as server, temporary_settings({PREFECT_API_URL: server.url}):
            try:
                yield server
            finally:
                _flush_client()
