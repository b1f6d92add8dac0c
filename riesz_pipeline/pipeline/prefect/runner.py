"""The graph as Prefect tasks. Only names, keys and summaries reach the server."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any, TypeVar

from prefect import get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.states import Completed
from prefect.task_runners import ThreadPoolTaskRunner

from riesz_pipeline.errors import Refusal
from riesz_pipeline.graph.runner import Runner, Submit
from riesz_pipeline.graph.task_logs import log_message
from riesz_pipeline.graph.tasks import Receipt, Task
from riesz_pipeline.graph.workspace import Workspace
from riesz_pipeline.pipeline.prefect.publishing import publish_results
from riesz_pipeline.pipeline.privacy import restoring, withholding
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
    return Completed(name="Cached", data=Receipt(key, reused)) if reused else Receipt(key, reused)


def _logged(job: Task, workspace: Workspace, earlier: Future[Receipt] | None) -> Receipt:
    """Runs a task of the graph, unless it ran before the flow began, and says in its log what it did."""
    receipt = earlier.result() if earlier else job.run(workspace)
    message = "Reused from its checkpoint." if receipt.reused else log_message(job, workspace.open())
    get_run_logger().info("%s", message)
    return receipt


# Our store is the truth: Prefect's own cache is pickled, and would hash every argument.
_TASKS = {
    name: task(name=name, task_run_name="{work.title}", cache_policy=NO_CACHE, persist_result=False)(_run)
    for name in ("step", *_KINDS.values())
}


class PrefectRunner(Runner):
    """Runs each step and task as a Prefect task, on threads or at the Dask scheduler `dask`."""

    def __init__(self, name: str, dask: str | None) -> None:
        super().__init__()
        self.name, self.dask = name, dask
        # How many Prefect tasks were started.
        self.count = 0
        # Whether they all ran to their end.
        self.is_complete = False

    def publish(self, results: Results) -> None:
        publish_results(results, self.name)
        self.is_complete = not results._refusals

    def step(self, title: str, work: Callable[[], T], reused: Callable[[T], bool] = lambda _: False) -> T:
        made: list[T] = []

        def call() -> Receipt:
            made.append(work())
            return Receipt(title, reused(made[0]))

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

        def submit(job: Task, inputs: list[Any], earlier: Future[Receipt] | None) -> Any:
            kind = _KINDS[type(job).__name__]
            work = Sealed(job.title, _logged, job, workspace, earlier)
            future = runner.submit(_TASKS[kind], {"work": work, "inputs": inputs or validation})
            self.count += 1
            for key in job.inputs:
                last.pop(key, None)
            last[job.key] = future
            return future

        if self.dask:
            workspace.share_data()
        with task_runner(workspace.threads, self.dask) as runner, restoring():
            yield submit
            self.upstream = [future.state for future in last.values()] or validation


def task_runner(threads: int, dask: str | None) -> Any:
    """Prefect's runner for a pool of threads, or for the Dask scheduler at the address `dask`."""
    if dask is None:
        return ThreadPoolTaskRunner(max_workers=threads)
    try:
        from riesz_pipeline.pipeline.prefect.cluster import AtAddress
    except ImportError:
        raise Refusal("dask needs the `dask` extra: pip install prefect-dask") from None
    return AtAddress(address=dask)
