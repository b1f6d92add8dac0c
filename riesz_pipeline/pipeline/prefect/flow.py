"""The graph as Prefect tasks. Only names, keys and summaries reach the server."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from prefect import flow, get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.runtime import flow_run
from prefect.states import Completed
from prefect.task_runners import ThreadPoolTaskRunner

from riesz_pipeline.errors import Refusal
from riesz_pipeline.graph.runner import Runner, Submit
from riesz_pipeline.graph.task_logs import account
from riesz_pipeline.graph.tasks import Reference, Task
from riesz_pipeline.graph.workspace import Workspace
from riesz_pipeline.pipeline.analysis import Analysis
from riesz_pipeline.pipeline.prefect.artifacts import publish_artifacts
from riesz_pipeline.pipeline.prefect.events import emit_alert, emit_failure
from riesz_pipeline.pipeline.prefect.server import Server
from riesz_pipeline.pipeline.privacy import restoring, show, withholding
from riesz_pipeline.reporting.results import Results

T = TypeVar("T")
# What the UI calls each class of task.
_KINDS = {
    "SplitTask": "split",
    "FitTask": "nuisance",
    "TargetTask": "targeting",
    "DiagnosisTask": "diagnostics",
    "MomentsTask": "sensitivity",
}


class Sealed:
    """Prefect walks through every dataclass and container that it is handed. It doesn't look in here."""

    def __init__(self, title: str, call: Callable[..., Any], *arguments: Any) -> None:
        self.title, self.call, self.arguments = title, call, arguments


def _run(work: Sealed, inputs: list[Any]) -> Any:
    """The body of every Prefect task. `inputs` is there for Prefect to wait on, and to draw as edges."""
    key, reused = withholding(lambda: work.call(*work.arguments))
    return Completed(name="Cached", data=Reference(key, reused)) if reused else Reference(key, reused)


def _logged(job: Task, workspace: Workspace) -> Reference:
    """Runs a task of the graph, and says in its log what it did."""
    reference = job.run(workspace)
    get_run_logger().info(
        "%s", "Reused from its checkpoint." if reference.reused else account(job, workspace.open())
    )
    return reference


# Our store is the truth: Prefect's own cache is pickled, and would hash every argument.
_TASKS = {
    name: task(name=name, task_run_name="{work.title}", cache_policy=NO_CACHE, persist_result=False)(_run)
    for name in ("step", *_KINDS.values())
}


class PrefectRunner(Runner):
    """Runs each step and task as a Prefect task, on threads or at the Dask scheduler `dask`."""

    def __init__(self, dask: str | None = None) -> None:
        super().__init__()
        self.dask = dask
        # How many Prefect tasks were started.
        self.count = 0

    def step(self, title: str, work: Callable[[], T], reused: Callable[[T], bool] = lambda _: False) -> T:
        made: list[T] = []

        def call() -> Reference:
            made.append(work())
            return Reference(title, reused(made[0]))

        self.count += 1
        state: Any = _TASKS["step"](Sealed(title, call), self.upstream, return_state=True)
        with restoring():
            state.result()
        self.upstream = [state]
        return made[0]

    @contextmanager
    def pool(self, workspace: Workspace) -> Iterator[Submit]:
        validation = self.upstream
        # The tasks that no other reads, which the next step follows.
        last: dict[str, Any] = {}

        def submit(job: Task, inputs: list[Any]) -> Any:
            kind = _KINDS[type(job).__name__]
            work = Sealed(job.title, _logged, job, workspace)
            future = runner.submit(_TASKS[kind], {"work": work, "inputs": inputs or validation})
            self.count += 1
            for key in job.inputs:
                last.pop(key, None)
            last[job.key] = future
            return future

        with self._task_runner(workspace.threads) as runner, restoring():
            yield submit
            self.upstream = [future.state for future in last.values()] or validation

    def _task_runner(self, threads: int) -> Any:
        if self.dask is None:
            return ThreadPoolTaskRunner(max_workers=threads)
        try:
            from riesz_pipeline.pipeline.prefect.cluster import AtAddress
        except ImportError:
            raise Refusal("dask needs the `dask` extra: pip install prefect-dask") from None
        return AtAddress(address=self.dask)


def run_in_flow(analysis: Analysis, runner: PrefectRunner) -> Results:
    """Runs an analysis inside the current flow run, and attaches its summaries to that run."""

    def run() -> Results:
        results = analysis.run(runner)
        for alert in results.alerts:
            emit_alert(analysis, **alert)
        publish_artifacts(results, analysis.name)
        return results

    try:
        return withholding(run)
    except Exception as error:
        emit_failure(analysis, str(error))
        raise


# The run in hand. It is neither a parameter, which would go to the server, nor in a closure, which
# would go to every Dask worker along with the flow.
_work: ContextVar[Callable[[], None]] = ContextVar("work")


def _do_work() -> None:
    """Workers get the flow by value, and this only by name, which keeps `_work` out of the pickle."""
    _work.get()()


@flow(name="riesz study", flow_run_name="{name}", persist_result=False)
def _study_flow(name: str) -> None:
    _do_work()


def run_as_flow(analysis: Analysis, server: Server, dask: str | None = None) -> Results:
    """Runs an analysis as a flow, on the server that Prefect is connected to."""
    runner = PrefectRunner(dask)
    made: list[Results] = []

    def work() -> None:
        server.watch(flow_run.id)
        made.append(run_in_flow(analysis, runner))

    token = _work.set(work)
    try:
        with restoring():
            _study_flow(analysis.name)
    finally:
        _work.reset(token)
        server.drain(runner.count if made and not made[0]._refusals else 0)
    return made[0]


def _scheduled_name() -> str:
    return f"{Analysis(flow_run.parameters['study']).name}, {flow_run.scheduled_start_time:%Y-%m-%d %H.%M}"


@flow(name="riesz scheduled analysis", flow_run_name=_scheduled_name, persist_result=False)
def scheduled_analysis(
    study: str, out: str, checkpoints: str | None = None, dask: str | None = None, threads: int | None = None
) -> None:
    """Checks the data contract, refits what changed, and adds the results to the history in `out`."""
    analysis = Analysis(study, out=out, checkpoints=checkpoints, threads=threads, keep_history=True)

    def run() -> None:
        refusals = run_in_flow(analysis, PrefectRunner(dask))._refusals
        if refusals:
            raise Refusal(*(problem for refusal in refusals for problem in refusal.problems))

    try:
        withholding(run)
    except Exception as error:
        show(error)
        raise
