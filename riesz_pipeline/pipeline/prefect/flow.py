"""The two flows: one for a run that a user starts, and one for schedules."""

from collections.abc import Iterator
from contextlib import contextmanager

# The first flow would import its engines. This way that is done while a server starts.
from prefect import flow, flow_engine, task_engine  # noqa: F401
from prefect.runtime import flow_run

from riesz_pipeline.pipeline.analysis import Analysis
from riesz_pipeline.pipeline.prefect.publishing import publish_failure
from riesz_pipeline.pipeline.prefect.runner import PrefectRunner
from riesz_pipeline.pipeline.prefect.server import Server
from riesz_pipeline.pipeline.privacy import show, withholding
from riesz_pipeline.results.run import raise_scenario_refusals


@flow(name="riesz study", flow_run_name="{name}", persist_result=False)
def _open_flow(name: str) -> Iterator[str | None]:
    """A generator's flow run lasts until it is resumed, so an analysis that is under way can enter it."""
    yield flow_run.id


@contextmanager
def _recording(analysis: Analysis, dask: str | None) -> Iterator[PrefectRunner]:
    """Gives the runner for the current flow run, and sends the alerts of a failure."""
    try:
        yield PrefectRunner(analysis.name, dask)
    except Exception as error:
        publish_failure(analysis, str(error))
        raise


@contextmanager
def study_flow(analysis: Analysis, server: Server, dask: str | None) -> Iterator[PrefectRunner]:
    """A flow run that lasts as long as the block, and fails if that does."""
    runner = None
    try:
        with contextmanager(_open_flow)(analysis.name) as run_id, _recording(analysis, dask) as runner:
            server.watch(run_id)
            yield runner
    finally:
        server.drain(runner.count if runner and runner.is_complete else 0)


def _scheduled_name() -> str:
    return f"{Analysis(flow_run.parameters['study']).name}, {flow_run.scheduled_start_time:%Y-%m-%d %H.%M}"


@flow(name="riesz scheduled analysis", flow_run_name=_scheduled_name, persist_result=False)
def scheduled_analysis(
    study: str, out: str, checkpoints: str | None = None, dask: str | None = None, threads: int | None = None
) -> None:
    """Checks the data contract, refits what changed, and adds the results to the history in `out`."""
    analysis = Analysis(study, out=out, checkpoints=checkpoints, threads=threads, keep_history=True)

    def run() -> None:
        with _recording(analysis, dask) as runner:
            results = withholding(lambda: analysis.run(runner))
        raise_scenario_refusals(results)

    try:
        withholding(run)
    except Exception as error:
        show(error)
        raise
