"""Users' own stages. Tables pass between them through the store, so the Prefect server sees only keys."""

import os
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import xxhash
from prefect import task
from prefect.cache_policies import NO_CACHE
from prefect.context import FlowRunContext, refresh_global_settings_context
from prefect.states import Completed

from riesz_pipeline.errors import Problem, Refusal
from riesz_pipeline.graph.store import Checkpoint, FileStore
from riesz_pipeline.graph.versions import versions_with_lightgbm
from riesz_pipeline.pipeline.analysis import Analysis, AnyStudy
from riesz_pipeline.pipeline.loaded_code import source_identity
from riesz_pipeline.pipeline.prefect.launch import launch
from riesz_pipeline.pipeline.prefect.runner import Sealed
from riesz_pipeline.pipeline.prefect.server import connected
from riesz_pipeline.pipeline.privacy import restoring, withholding
from riesz_pipeline.reporting.results import Results
from riesz_pipeline.sources.digests import column_digest, table_digest
from riesz_pipeline.study.policies import leaves
from riesz_pipeline.values import VOLATILE, digest_of

# The steps that were submitted in the flow that `run_flow` is running, so that it knows how many to wait for.
_submitted: ContextVar[list[str]] = ContextVar("submitted")


class Step:
    """A step's table, which may still be on its way. Pass it to later steps and studies, or ask for it."""

    def __init__(self, store: FileStore, key: str, future: Any = None) -> None:
        self._store, self._key, self._future = store, key, future

    def __reduce__(self) -> tuple[type, tuple[FileStore, str]]:
        # A worker gets it only once it is finished.
        return Step, (self._store, self._key)

    def result(self) -> pa.Table:
        """Waits for the step, and gives its table or raises its error."""
        if self._future is not None:
            self._future.result()
        checkpoint = self._store.get(self._key)
        if checkpoint is None:
            raise FileNotFoundError(f"checkpoint {self._key} was lost during the run")
        return pa.ipc.open_stream(pa.py_buffer(checkpoint.columns["table"])).read_all()


class Stages:
    """The steps and studies of one run, with their checkpoints.

    Inside a Prefect flow each step is a task, and each study a subflow. Outside one they run in process.

    Args:
        checkpoints: A folder or fsspec URL.
        name: Tells this flow's checkpoints from others' in the same store, when it is pruned.

    Examples:
        >>> def doubled(table):
        ...     return {"x": 2 * table["x"].to_numpy()}
        >>> Stages("memory://example").step(doubled, pa.table({"x": [1, 2]})).result().to_pydict()
        {'x': [2, 4]}
    """

    def __init__(self, checkpoints: str | Path, *, name: str = "stages") -> None:
        self._store, self._name = FileStore(checkpoints), name
        self._keys: set[str] = set()

    def step(
        self, function: Callable[..., Any], *inputs: Any, title: str | None = None, depends_on: Any = None
    ) -> Step:
        """Starts `function(*inputs)`, unless its table is stored. It returns a table, a DataFrame or a dict.

        It is reused while the function's source file, the inputs' contents and `depends_on` are the same.

        Args:
            function: A function at the top of a module. Any other is run every time.
            inputs: Steps, which arrive as Arrow tables, and tables, `Results`, `Path`s and plain values.
            title: Its name in the Prefect UI. Left out, the function's.
            depends_on: Plain values that stand for whatever else it reads, such as another module's version.
        """
        key = digest_of("step", versions_with_lightgbm(), *map(_identity, (function, inputs, depends_on)))
        key = uuid.uuid4().hex if key.startswith(VOLATILE) else key
        self._keys.add(key)
        self._store.claim(self._name, self._keys)
        work = Sealed(
            title or getattr(function, "__name__", "step"),
            partial(_compute, self._store, key, function, inputs),
        )
        if FlowRunContext.get() is None:
            work.call()
            return Step(self._store, key)
        _submitted.get([]).append(key)
        after = [each._future for each in _steps_in(inputs) if each._future is not None]
        return Step(self._store, key, _task.submit(work, after))

    def study(
        self, study: AnyStudy, data: Any = None, *, title: str | None = None, out: str | Path | None = None
    ) -> Results:
        """Runs a study on these checkpoints, and waits for it.

        Args:
            study: A study file's path, its content as a dict, or a `Study`.
            data: A step, or anything that `estimate` takes. Left out, the study's own.
            title: Its name in the Prefect UI, and in the store. Give each study of a flow its own.
            out: A folder for its results and report. Left out, nothing is written.
        """
        table = data.result() if isinstance(data, Step) else data
        analysis = Analysis(study, table, out, self._store.url, title=title)
        if FlowRunContext.get() is None:
            return analysis.run()
        return withholding(lambda: launch(lambda: analysis, None))


def _steps_in(value: Any) -> Iterator[Step]:
    return (leaf for leaf in leaves(value) if isinstance(leaf, Step))


def _arrived(value: Any) -> Any:
    """With a table in place of each step."""
    if isinstance(value, Step):
        return value.result()
    if not any(_steps_in(value)):
        return value
    if isinstance(value, dict):
        return {key: _arrived(item) for key, item in value.items()}
    return [*map(_arrived, value)]


def _identity(value: Any) -> Any:
    """Plain data that pins down an input. Anything else is left as it is, and so is never reused."""
    if isinstance(value, Step):
        return "step", value._key
    if isinstance(value, Results):
        return "results", [
            (each.estimates, each.provenance | {"created": ""})
            for each in (value, *filter(None, value.scenarios.values()))
        ]
    if isinstance(value, pd.DataFrame | pa.Table):
        table = pa.Table.from_pandas(value) if isinstance(value, pd.DataFrame) else value
        return type(value).__name__, table_digest(
            {f"{k} {name}": column_digest(table[k]) for k, name in enumerate(table.column_names)}
        )
    if isinstance(value, Path) and value.is_file():
        return "file", value.name, xxhash.xxh3_128_hexdigest(value.read_bytes())
    if isinstance(value, list | tuple):
        return [_identity(item) for item in value]
    if isinstance(value, dict):
        return [(key, _identity(item)) for key, item in value.items()]
    return source_identity(value)


def _compute(store: FileStore, key: str, function: Callable[..., Any], inputs: Sequence[Any]) -> bool:
    """Returns whether the store had the table already."""
    if store.get(key) is not None:
        return True
    made = function(*map(_arrived, inputs))
    try:
        table = (
            pa.Table.from_pandas(made, preserve_index=False)
            if isinstance(made, pd.DataFrame)
            else pa.table(made)
        )
    except (TypeError, ValueError, pa.ArrowException) as error:
        text = (
            "a step must return a table, a DataFrame or a dict of columns, and this "
            f"{type(made).__name__} is none."
        )
        raise Refusal(Problem(text, str(error))) from None
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    store.put(key, Checkpoint({"table": np.frombuffer(sink.getvalue(), np.uint8)}))
    return False


@task(name="stage", task_run_name="{work.title}", cache_policy=NO_CACHE, persist_result=False)
def _task(work: Sealed, after: list[Any]) -> Any:
    """`after` is there for Prefect to wait on, and to draw as edges."""
    return Completed(name="Cached") if withholding(work.call) else None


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


def run_flow(flow: Any, *arguments: Any, **keywords: Any) -> Any:
    """Calls a Prefect flow on the configured server, that of `riesz ui`, or one that ends with the run.

    Args:
        flow: The flow. Its arguments go to the server, so pass it paths and not data.
        arguments: Its positional arguments.
        keywords: Its keyword arguments.
    """
    with connected() as server, _in_every_thread(server.url):
        submitted: list[str] = []
        token = _submitted.set(submitted)
        try:
            state = flow(*arguments, return_state=True, **keywords)
        finally:
            _submitted.reset(token)
        server.watch(str(state.state_details.flow_run_id))
        server.drain(len(submitted) if state.is_completed() else 0)
        with restoring():
            return state.result()
