"""The local Prefect server's process. It ends when its parent's pipe closes, however the parent ended."""

import os
import socket
import sys
import threading
import time
from contextlib import suppress
from typing import Any

import httpx

from riesz_pipeline.collector import collect_as_usual, collect_seldom


def _mark_crashed(url: str, run_id: str) -> None:
    """A killed process can't report its own end, so its run would show as Running for ever."""
    with suppress(httpx.HTTPError, KeyError, ValueError), httpx.Client(trust_env=False, timeout=60) as client:
        if client.get(f"{url}/flow_runs/{run_id}").json()["state_type"] == "RUNNING":
            state = {"type": "CRASHED", "message": "The process that ran this study was killed."}
            client.post(f"{url}/flow_runs/{run_id}/set_state", json={"state": state, "force": True})


def _end_with_parent(url: str, servers: list[Any]) -> None:
    """Reads the ids of the parent's runs until its pipe closes. `servers` is empty while this one starts."""
    for run_id in sys.stdin.read().split():
        _mark_crashed(url, run_id)
    if servers and servers[0].started:
        servers[0].should_exit = True
        time.sleep(3)
    os._exit(0)


def without_kept_statements(database: str) -> str:
    """Prefect inserts events in batches, and a batch of each size is another statement, and a large one.

    Each SQLite connection would keep 128 of them, so the server would grow for hundreds of runs.
    """
    return f"{database}{'&' if '?' in database else '?'}cached_statements=0"


def main(descriptor: int, url: str, *, temporary: bool) -> None:
    """Serves Prefect's API at `url`, on the listening socket that has this descriptor."""
    servers: list[Any] = []
    threading.Thread(target=_end_with_parent, args=(url, servers), daemon=True).start()
    # The UI would otherwise call port 4200, wherever it is served from.
    os.environ |= {"PREFECT_SERVER_UI_API_URL": "/api", "PREFECT_API_URL": url}
    os.environ["PREFECT_SERVER_UI_ENABLED"] = str(not temporary)
    # Prefect rounds this down to whole seconds, and at zero it keeps a core busy.
    os.environ.setdefault("PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL", "1")
    os.environ.setdefault("PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE", "200")
    os.environ.setdefault("PREFECT_SERVER_DATABASE_TIMEOUT", "60")
    if temporary:
        # Only the UI lists the types of block, and finding them imports every Prefect plug-in. Without the
        # second setting, Prefect would note that it had registered them, and a later UI would have none.
        os.environ["PREFECT_SERVER_REGISTER_BLOCKS_ON_START"] = "false"
        os.environ["PREFECT_SERVER_MEMOIZE_BLOCK_AUTO_REGISTRATION"] = "false"

    collect_seldom()

    import uvicorn
    from prefect.server.api.server import create_app
    from prefect.server.database.configurations import AioSqliteConfiguration
    from prefect.server.database.dependencies import set_database_config
    from prefect.settings import PREFECT_API_DATABASE_CONNECTION_URL

    if (database := PREFECT_API_DATABASE_CONNECTION_URL.value()).startswith("sqlite"):
        set_database_config(AioSqliteConfiguration(without_kept_statements(database)))
    config = uvicorn.Config(create_app(ephemeral=temporary), log_level="warning", timeout_graceful_shutdown=1)
    server = uvicorn.Server(config)
    servers.append(server)
    collect_as_usual()
    server.run(sockets=[socket.socket(fileno=descriptor)])
    os._exit(0)


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2], temporary=sys.argv[3] == "1")
