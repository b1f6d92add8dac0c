"""Runs the graph in process. `flow.py` has the twin that runs it as Prefect tasks."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

from riesz_pipeline.graph.tasks import Reference, Task
from riesz_pipeline.graph.workspace import Workspace

T = TypeVar("T")
# From a task and the futures of its inputs, to its own future.
Submit = Callable[[Task, list[Any]], Any]
# Told the number of tasks done, their total, and what is being waited for.
Progress = Callable[[int, int, str], None]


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

    @contextmanager
    def pool(self, workspace: Workspace) -> Iterator[Submit]:
        """Gives the function that starts a task. Leaving drops the tasks that have not begun."""

        def run(task: Task, inputs: list[Any]) -> Reference:
            for future in inputs:
                future.result()
            return task.run(workspace)

        executor = ThreadPoolExecutor(workspace.threads, thread_name_prefix="riesz")
        try:
            yield lambda task, inputs: executor.submit(run, task, inputs)
        finally:
            executor.shutdown(cancel_futures=True)

    def execute(self, tasks: list[Task], workspace: Workspace, progress: Progress) -> list[Reference]:
        """Runs the graph's tasks, each of which is listed after its inputs."""
        tasks = _by_depth(tasks)
        futures: dict[str, Any] = {}
        references = []
        with self.pool(workspace) as submit:
            for task in tasks:
                inputs = [futures[key] for key in task.inputs if key in futures]
                futures[task.key] = submit(task, inputs)
            for done, task in enumerate(tasks):
                progress(done, len(tasks), task.title)
                references.append(futures[task.key].result())
        progress(len(tasks), len(tasks), "results")
        return references


def _by_depth(tasks: list[Task]) -> list[Task]:
    """In this order no thread waits for a task that has not started."""
    depth: dict[str, int] = {}
    for task in tasks:
        depth[task.key] = 1 + max(depth.get(key, 0) for key in task.inputs)
    return sorted(tasks, key=lambda task: depth[task.key])
