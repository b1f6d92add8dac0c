"""Runs the graph in process. `pipeline/prefect/runner.py` has the twin that runs it as Prefect tasks."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

from riesz_pipeline.graph.tasks import Receipt, Task
from riesz_pipeline.graph.workspace import Workspace

T = TypeVar("T")
# The futures of the tasks that were started, by key.
Started = dict[str, Any]
# From a task, the futures of its inputs and any earlier run of it, to its own future.
Submit = Callable[[Task, list[Any], Future[Receipt] | None], Any]
# Told the number of tasks done, their total, and what is being waited for.
Progress = Callable[[int, int, str], None]


def no_progress(done: int, total: int, title: str) -> None:
    """Shows nothing."""


class Runner:
    """Runs an analysis on a pool of threads. A subclass changes where `step` and `pool` run their work."""

    def __init__(self) -> None:
        # What the next step or task follows, for a runner that draws the graph.
        self.upstream: list[Any] = []

    def step(self, title: str, work: Callable[[], T], reused: Callable[[T], bool] = lambda _: False) -> T:
        """Runs validation or the results task, which need this machine's files.

        `reused` says from the work's result whether the store had it already.
        """
        return work()

    def catch_up(self, meanwhile: Callable[[], None] = lambda: None) -> None:
        """Returns once all that has run is on record. If that means a wait, it calls `meanwhile` first."""

    def publish(self, results: Any) -> None:
        """Adds the run's results to its record, if this runner keeps one."""

    @contextmanager
    def pool(self, workspace: Workspace) -> Iterator[Submit]:
        """Gives the function that starts a task. Leaving drops the tasks that have not begun."""

        def run(task: Task, inputs: list[Any], earlier: Future[Receipt] | None) -> Receipt:
            for future in inputs:
                future.result()
            return earlier.result() if earlier else task.run(workspace)

        executor = ThreadPoolExecutor(workspace.threads, thread_name_prefix="riesz")
        try:
            yield lambda task, inputs, earlier: executor.submit(run, task, inputs, earlier)
        finally:
            executor.shutdown(cancel_futures=True)

    def execute(
        self, tasks: list[Task], workspace: Workspace, progress: Progress, started: Started | None = None
    ) -> list[Receipt]:
        """Runs the graph's tasks, each of which is listed after its inputs. Those `started` have ended."""
        with self.pool(workspace) as submit:
            futures = _in_turn(tasks, submit, progress, started or {}, {})
            return [future.result() for future in futures]

    def run_until(
        self, must_stop: Callable[[], bool], tasks: list[Task], workspace: Workspace, progress: Progress
    ) -> Started:
        """Runs tasks until one fails or it must stop. Those that have begun by then are left to end."""
        futures: Started = {}
        with self.pool(workspace) as submit:
            for future in _in_turn(tasks, submit, progress, {}, futures):
                if future.exception() or must_stop():
                    break
        return {key: future for key, future in futures.items() if not future.cancelled()}


def _in_turn(
    tasks: list[Task], submit: Submit, progress: Progress, earlier: Started, futures: Started
) -> Iterator[Any]:
    """Submits every task into `futures`, and gives each future in turn to be waited for."""
    tasks = _by_depth(tasks)
    for task in tasks:
        inputs = [futures[key] for key in task.inputs if key in futures]
        futures[task.key] = submit(task, inputs, earlier.get(task.key))
    for done, task in enumerate(tasks):
        progress(done, len(tasks), task.title)
        yield futures[task.key]
    progress(len(tasks), len(tasks), "results")


def _by_depth(tasks: list[Task]) -> list[Task]:
    """Orders the tasks so that no thread waits for one that has not started."""
    depth: dict[str, int] = {}
    for task in tasks:
        depth[task.key] = 1 + max(depth.get(key, 0) for key in task.inputs)
    return sorted(tasks, key=lambda task: depth[task.key])
