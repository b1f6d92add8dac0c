"""A simulation's batches as the tasks of a flow. Only their titles reach the server."""

import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from threading import Event
from typing import Any, TypeVar

from prefect import flow, task
from prefect.cache_policies import NO_CACHE
from prefect.runtime import flow_run
from prefect.states import Completed

from riesz_pipeline.graph.store import Store
from riesz_pipeline.pipeline.prefect.runner import Sealed, task_runner
from riesz_pipeline.pipeline.prefect.server import NoLocalServer, connected
from riesz_pipeline.pipeline.privacy import restoring, withholding

T = TypeVar("T")


@flow(name="riesz simulation", flow_run_name="{name}", persist_result=False)
def _open_flow(name: str) -> Iterator[str | None]:
    """A generator's flow run lasts until it is resumed, so the simulation need not be its parameter."""
    yield flow_run.id


@task(name="replications", task_run_name="{work.title}", cache_policy=NO_CACHE, persist_result=False)
def _task(work: Sealed) -> Any:
    reused = withholding(lambda: work.call(*work.arguments))
    return Completed(name="Cached", data=True) if reused else False


def in_a_flow(run: Callable[..., T], name: str, dask: str | None) -> T:
    """Calls `run` with a pool of Prefect tasks. Where no server can start, it passes no pool."""
    titles: list[str] = []

    @contextmanager
    def pool(threads: int) -> Iterator[Callable[[Any, Store], Any]]:
        # An event can't be sent to a Dask worker, so the batches there run to their end.
        stop = Event()

        def submit(batch: Any, store: Store) -> Any:
            titles.append(batch.title)
            return runner.submit(
                _task, {"work": Sealed(batch.title, batch.run, store, None if dask else stop)}
            )

        with task_runner(threads, dask) as runner:
            try:
                yield submit
            finally:
                stop.set()

    with ExitStack() as connection:
        try:
            server = connection.enter_context(connected())
        except NoLocalServer as error:
            if dask:
                raise
            logging.getLogger("riesz_pipeline").warning(
                "%s. Running in process, with the same numbers.", error
            )
            return run()
        finished = 0
        try:
            with restoring(), contextmanager(_open_flow)(name) as run_id:
                server.watch(run_id)
                results = withholding(lambda: run(pool))
            finished = len(titles)
            return results
        finally:
            server.drain(finished)
