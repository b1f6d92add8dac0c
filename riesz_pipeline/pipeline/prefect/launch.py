"""Runs an analysis as a flow. This imports little, so that a local server starts before all else loads."""

import logging
from collections.abc import Callable
from contextlib import ExitStack, closing
from typing import TYPE_CHECKING

from riesz_pipeline.pipeline.prefect.server import NoLocalServer, Server
from riesz_pipeline.pipeline.privacy import restoring, withholding

if TYPE_CHECKING:
    from riesz_pipeline.pipeline.analysis import Analysis
    from riesz_pipeline.reporting.results import Results


def launch(load: Callable[[], "Analysis"], dask: str | None) -> "Results":
    """Runs the analysis that `load` gives. It begins at once, and the flow opens when there is a server."""
    # The flow ends first, so that it sees only errors that quote no data.
    with closing(Server()) as server, ExitStack() as connection, restoring(), ExitStack() as flow:
        found, analysis = server.find(), load()
        from riesz_pipeline.graph.early_runner import EarlyRunner
        from riesz_pipeline.graph.runner import Runner

        def connect() -> Runner:
            if not found.done():
                analysis.progress(0, 0, "waiting for Prefect")
            from riesz_pipeline.pipeline.prefect.flow import study_flow

            try:
                found.result()
            except NoLocalServer as error:
                if dask:
                    raise
                logger = logging.getLogger("riesz_pipeline")
                logger.warning("%s. Running in process, with the same numbers.", error)
                return Runner()
            connection.enter_context(server.in_use())
            return flow.enter_context(study_flow(analysis, server, dask))

        # Dask's tasks can't begin without the flow.
        runner = EarlyRunner(lambda: bool(dask) or found.done(), connect)
        return withholding(lambda: runner.run(analysis.run))
