"""Finds a Prefect server, or starts a local one that can't outlive this process.

Prefect and httpx are imported late, so that the server is starting meanwhile.
"""

import json
import os
import socket
import subprocess
import sys
import threading
import time
import urllib.request
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, suppress
from http.client import HTTPException
from pathlib import Path

from filelock import BaseFileLock, FileLock

from riesz_pipeline.errors import Refusal
from riesz_pipeline.pipeline.prefect.settings import needs_prefect_now, url_and_home
from riesz_pipeline.private_names import drain_worker

# In seconds. Each wait ends as soon as its condition holds, so these only end a hang.
_START_LIMIT, _DRAIN_LIMIT, _ANSWER_LIMIT, _STOP_LIMIT = 600, 120, 60, 90
# How long to wait for a first task's record when the run failed, and may have had none.
_UNCOUNTED_LIMIT = 3
# The server's process is handed its socket, which Windows can't do.
_CAN_START = os.name == "posix"
_LOOPBACK = ("127.0.0.1", "localhost", "::1")


class NoLocalServer(ConnectionError):
    """No server is configured, and none can be started here."""


class Server:
    """The Prefect server that a run reports to."""

    def __init__(self) -> None:
        self.url, self.is_configured = "", False
        # None for a server that someone else runs.
        self.process: subprocess.Popen[bytes] | None = None
        self.run_id: str | None = None
        self._closed = threading.Event()
        self._ui_lock: BaseFileLock | None = None
        _bypass_proxy()

    def find(self, ui_port: int | None = None) -> Future[None]:
        """Takes the configured server, or else that of `riesz ui`, or else starts one, on another thread.

        The new one is temporary, unless `ui_port` asks for a lasting one on that port.
        """
        known = url_and_home() if needs_prefect_now() else None

        def search() -> None:
            configured, home = known or url_and_home()
            self.url, self.is_configured = configured or _running_ui(home) or "", bool(configured)
            if not self.url:
                self.start(home, "127.0.0.1", ui_port or 0, temporary=ui_port is None)

        other_thread = ThreadPoolExecutor(1)
        found = other_thread.submit(search)
        other_thread.shutdown(wait=bool(known and known[0]))
        return found

    def start(self, home: Path, host: str, port: int, *, temporary: bool) -> None:
        """Runs a server as a child process. A lasting one has a UI and a scheduler, and `find` finds it.

        The child gets the listening socket, and exits when the pipe from this process closes.
        """
        if not _CAN_START:
            raise NoLocalServer(
                "A local Prefect server needs Linux or macOS, and PREFECT_API_URL names no other"
            )
        listener, self.url = _listen(host, port)
        try:
            # Two first starts would race on the database's migration.
            with listener, on_this_machine(home, "start"):
                if not self._closed.is_set():
                    self._spawn(listener, home / "riesz-server.log", temporary=temporary)
        except OSError as error:
            raise NoLocalServer(f"The local Prefect server did not start: {error}") from None
        if not temporary:
            self._ui_lock = FileLock(home / "riesz-ui.lock", thread_local=False)
            self._ui_lock.acquire()
            (home / "riesz-ui.json").write_text(json.dumps({"url": self.url}))

    def _spawn(self, listener: socket.socket, log: Path, *, temporary: bool) -> None:
        module, descriptor = "riesz_pipeline.pipeline.prefect.server_process", listener.fileno()
        with log.open("wb") as output:
            # Its own session keeps Ctrl-C from it, so that it can still record the interrupted run.
            self.process = subprocess.Popen(
                [sys.executable, "-m", module, str(descriptor), self.url, str(int(temporary))],
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                pass_fds=[descriptor],
                start_new_session=True,
                env=os.environ | {"PREFECT_HOME": str(log.parent)},
            )
        listener.close()
        deadline = time.monotonic() + _START_LIMIT
        while not (self._closed.is_set() or _answers(self.url)):
            if self.process.poll() is not None or time.monotonic() > deadline:
                raise ConnectionError(f"see {log}")
            time.sleep(0.1)
        # The first other request makes the server build its routes, which it can do while we import.
        if not self._closed.is_set():
            _answers(self.url, "admin/version")

    def close(self) -> None:
        """Ends our own server, by closing its pipe, even while it starts."""
        self._closed.set()
        if self._ui_lock:
            self._ui_lock.release()
        if self.process:
            try:
                self.process.communicate(timeout=_STOP_LIMIT)
            except subprocess.TimeoutExpired:
                self.process.kill()
                self.process.wait()

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Points Prefect at this server."""
        from prefect.settings import PREFECT_API_URL, temporary_settings

        with _naming_outages(self.url), ExitStack() as stack:
            if not self.is_configured:
                # Prefect sends task records and alerts to the first server that it saw, until it is flushed.
                _flush_client()
                stack.enter_context(temporary_settings({PREFECT_API_URL: self.url}))
                stack.callback(_flush_client)
            yield

    def watch(self, run_id: str | None) -> None:
        """Tells our own server which run to mark as crashed if this process dies."""
        self.run_id = run_id
        if self.process and self.process.stdin:
            self.process.stdin.write(f"{run_id}\n".encode())
            self.process.stdin.flush()

    def drain(self, tasks: int) -> None:
        """Waits until our own server has recorded the run's tasks, which it would otherwise lose.

        `tasks` is how many there were, or 0 if that is not known.
        """
        if self.process is None or self.run_id is None:
            return
        import httpx

        _flush_client()
        ended = {"state": {"type": {"any_": ["COMPLETED", "FAILED", "CRASHED"]}}}
        query = {"flow_runs": {"id": {"any_": [self.run_id]}}, "task_runs": ended}
        deadline = time.monotonic() + (_DRAIN_LIMIT if tasks else _UNCOUNTED_LIMIT)
        with suppress(httpx.HTTPError), httpx.Client(trust_env=False, timeout=_ANSWER_LIMIT) as client:
            while time.monotonic() < deadline:
                recorded = client.post(f"{self.url}/task_runs/count", json=query).raise_for_status().json()
                if recorded >= max(tasks, 1):
                    break
                time.sleep(0.1)


def _flush_client() -> None:
    """Sends the events and log lines that Prefect's background workers still hold."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    # On a thread with an event loop, as in a notebook, these would only return something to await.
    with ThreadPoolExecutor(1) as other_thread:
        for worker in (EventsWorker, APILogWorker):
            other_thread.submit(drain_worker, worker, _DRAIN_LIMIT).result()


def _bypass_proxy() -> None:
    """A proxy can't reach this machine's loopback. Prefect opens clients at any time, so this must last."""
    proxies = urllib.request.getproxies_environment()
    exempt = [host.strip() for host in proxies.pop("no", "").split(",") if host.strip()]
    if proxies and "*" not in exempt:
        os.environ["NO_PROXY"] = os.environ["no_proxy"] = ",".join(dict.fromkeys([*exempt, *_LOOPBACK]))


@contextmanager
def _naming_outages(url: str) -> Iterator[None]:
    """Prefect's client reports a server that is down in several ways, each with a long traceback."""
    try:
        yield
    except Exception as error:
        import httpx

        causes = [error, error.__cause__]
        outage = next((each for each in causes if isinstance(each, httpx.HTTPError)), None)
        # A user's own step may make requests too.
        if outage is None or outage.request.url.netloc != httpx.URL(url).netloc:
            raise
        answer = (
            outage.response.status_code
            if isinstance(outage, httpx.HTTPStatusError)
            else type(outage).__name__
        )
        raise ConnectionError(
            f"the Prefect server at {httpx.URL(url).copy_with(userinfo=b'')} can't be used ({answer}). "
            "Check it and PREFECT_API_URL, or run with --no-prefect. Finished tasks are kept"
        ) from None


def _answers(url: str, route: str = "health") -> bool:
    try:
        without_proxy = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with without_proxy.open(f"{url}/{route}", timeout=_ANSWER_LIMIT) as answer:
            return answer.status == 200
    except (OSError, HTTPException):
        return False


def on_this_machine(home: Path, purpose: str) -> AbstractContextManager[object]:
    """A lock that the user's `riesz` processes share."""
    home.mkdir(parents=True, exist_ok=True)
    return FileLock(home / f"riesz-{purpose}.lock")


def _running_ui(home: Path) -> str | None:
    """The address of a `riesz ui` on this machine. It holds a lock for as long as it lives."""
    with suppress(OSError, ValueError, KeyError):
        url = json.loads((home / "riesz-ui.json").read_text())["url"]
        try:
            with FileLock(home / "riesz-ui.lock", timeout=0):
                return None
        except TimeoutError:
            return url if _answers(url) else None
    return None


def _listen(host: str, port: int) -> tuple[socket.socket, str]:
    """A listening socket, and the URL at which this machine reaches an API served on it."""
    ipv6 = ":" in host
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ipv6 else socket.AF_INET)
    except OSError as error:
        if port == 0:
            raise NoLocalServer(f"No port on {host} can be listened on: {error}") from None
        raise Refusal(
            f"can't listen on {host} port {port}: {os.strerror(error.errno or 0)}. Choose another --port."
        ) from None
    reachable = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    address = f"[{reachable}]" if ipv6 else reachable
    return listener, f"http://{address}:{listener.getsockname()[1]}/api"


@contextmanager
def started(host: str = "127.0.0.1", port: int = 0, *, temporary: bool = True) -> Iterator[Server]:
    """Runs a server of our own, whatever Prefect's settings name."""
    with closing(Server()) as server:
        _, home = url_and_home()
        if not temporary and (url := _running_ui(home)):
            raise Refusal(f"a server is already running, at {url.removesuffix('/api')}.")
        server.start(home, host, port, temporary=temporary)
        yield server


@contextmanager
def connected(ui_port: int | None = None) -> Iterator[Server]:
    """Waits for the server that `Server.find` finds, and points Prefect at it."""
    with closing(Server()) as server:
        server.find(ui_port).result()
        with server.in_use():
            yield server
