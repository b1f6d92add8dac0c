"""Fits what it can while a local server starts. The flow then records those tasks, and does the rest."""

from collections.abc import Callable
from contextlib import suppress
from importlib import import_module

from riesz_pipeline.pipeline.analysis import Analysis
from riesz_pipeline.pipeline.runner import Runner


class _ServerIsUp(Exception):
    pass


def head_start(analysis: Analysis, server_is_up: Callable[[], bool]) -> None:
    """Stores checkpoints and shows the estimates. It writes no results."""

    def progress(done: int, total: int, title: str) -> None:
        if server_is_up():
            raise _ServerIsUp
        analysis.progress(done, total, title)

    # Any error comes again in the flow, where it is recorded.
    with suppress(Exception):
        results = analysis.results(Runner(), progress, lambda results: results)
        analysis.progress(0, 0, "waiting for Prefect")
        analysis.watch.figures.draw(results)
    import_module("riesz_pipeline.pipeline.flow")
