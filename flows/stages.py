"""Checkpointed stages for flows: a function's JSON result, kept under a key in the product's store."""

import os
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from pathlib import Path
from typing import Any

# This comes before Prefect, whose analytics it turns off.
from riesz_pipeline.pipeline.server import connected  # isort: skip

from prefect import flow, task
from prefect.cache_policies import NO_CACHE
from prefect.context import refresh_global_settings_context
from prefect.states import Completed
from prefect.task_runners import ThreadPoolTaskRunner

from riesz_pipeline.pipeline.store import Checkpoint, FileStore
from riesz_pipeline.pipeline.versions import computing_versions
from riesz_pipeline.values import VOLATILE, digest_of

__all__ = ["StageStore", "connected", "flow", "one_at_a_time", "run_locally", "stage"]

# The keys of the stages in the flow that `run_locally` is running, so that it knows how many to wait for.
_staged: ContextVar[list[str]] = ContextVar("staged")


def _compute(files: FileStore, key: str, function: Callable[..., Any], *arguments: Any) -> Any:
    if files.get(key) is not None:
        return Completed(name="Cached", data=key)
    files.put(key, Checkpoint(info={"value": function(*arguments)}))
    return key


@task(task_run_name="{title}", cache_policy=NO_CACHE, persist_result=False)
def stage(title: str, work: Callable[[], Any]) -> Any:
    """Call it with `submit`. Its result is a key for `StageStore.load`."""
    return work()


class StageStore:
    """The checkpoints of one flow run's stages, in a folder or at an fsspec URL."""

    def __init__(self, location: str | Path) -> None:
        self.files = FileStore(location)
        self.keys: list[str] = []

    def key(self, *inputs: Any) -> str:
        """The key of a stage with these inputs. A function among them gives one that no later run finds."""
        key = digest_of(computing_versions(), *inputs)
        self.keys.append(uuid.uuid4().hex if key.startswith(VOLATILE) else key)
        return self.keys[-1]

    def work(self, key: str, function: Callable[..., Any], *arguments: Any) -> Callable[[], Any]:
        """What to submit as a `stage`: it stores `function(*arguments)`, unless `key` is stored already."""
        _staged.get([]).append(key)
        return partial(_compute, self.files, key, function, *arguments)

    def claim(self, owner: str) -> None:
        """Keeps this run's stages from being pruned."""
        self.files.claim(owner, self.keys)

    def load(self, key: str) -> Any:
        """The result of a finished stage."""
        checkpoint = self.files.get(key)
        if checkpoint is None:
            raise FileNotFoundError(f"checkpoint {key} was lost during the run")
        return checkpoint.info["value"]


def one_at_a_time() -> Any:
    """A task runner for stages that each use the whole thread budget."""
    return ThreadPoolTaskRunner(max_workers=1)


@contextmanager
def _in_every_thread(url: str) -> Iterator[None]:
    """A process pool reports from a thread that sees only global settings, and would start its own server."""
    before = os.environ.get("PREFECT_API_URL")
    os.environ["PREFECT_API_URL"] = url
    refresh_global_settings_context()
    try:
        yield
    finally:
        del os.environ["PREFECT_API_URL"]
        if before is not None:
            os.environ["PREFECT_API_URL"] = before
        refresh_global_settings_context()


def run_locally(one_flow: Any, *arguments: Any) -> Any:
    """Runs a flow on the configured server, or on a temporary one that ends with it."""
    with connected() as server, _in_every_thread(server.url):
        staged: list[str] = []
        token = _staged.set(staged)
        try:
            state = one_flow(*arguments, return_state=True)
        finally:
            _staged.reset(token)
        server.watch(str(state.state_details.flow_run_id))
        server.drain(len(staged) if state.is_completed() else 0)
        return state.result()
