"""Runs an analysis as a flow. This imports little, so that a local server starts before all else loads."""

import logging
from collections.abc import Callable
from importlib import import_module
from typing import TYPE_CHECKING

from riesz_pipeline.memory import ran_out
from riesz_pipeline.pipeline.prefect.server import NoLocalServer, connected

if TYPE_CHECKING:
    from riesz_pipeline.pipeline.analysis import Analysis
    from riesz_pipeline.reporting.results import Results


class _ServerIsUp(Exception):
    pass


def launch(analysis: Callable[[], "Analysis"], dask: str | None) -> "Results":
    """`analysis` gives the same one each time. Where no server can start, it runs in process."""
    try:
        with connected(meanwhile=None if dask else lambda is_up: head_start(analysis(), is_up)) as server:
            from riesz_pipeline.pipeline.prefect.flow import run_as_flow

            return run_as_flow(analysis(), server, dask)
    except NoLocalServer as error:
        if dask:
            raise
        logging.getLogger("riesz_pipeline").warning("%s. Running in process, with the same numbers.", error)
    return analysis().run()


def head_start(analysis: "Analysis", server_is_up: Callable[[], bool]) -> None:
    """Fits what it can while the server starts, and shows the estimates. The flow records those tasks."""
    from riesz_pipeline.graph.runner import Runner

    def progress(done: int, total: int, title: str) -> None:
        if server_is_up():
            raise _ServerIsUp
        analysis.progress(done, total, title)

    if hasattr(analysis.data, "__arrow_c_stream__") and not hasattr(analysis.data, "shape"):
        # A stream can be read only once, and the flow needs it.
        return
    try:
        results = analysis.results(Runner(), progress, lambda results: results)
        analysis.progress(0, 0, "waiting for Prefect")
        analysis.watch.figures.draw(results)
    except Exception as error:
        # Any other error comes again in the flow, where it is recorded. The flow would need yet more memory.
        if ran_out(error):
            raise
    for module in ("riesz_pipeline.pipeline.prefect.flow", "prefect.flow_engine", "prefect.task_engine"):
        import_module(module)
