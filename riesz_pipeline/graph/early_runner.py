"""Starts an analysis in process while the runner that is to record it, Prefect's, is not yet ready."""

from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import Any, TypeVar

from riesz_pipeline.graph.runner import Progress, Runner, Started, no_progress
from riesz_pipeline.graph.tasks import Receipt, Task
from riesz_pipeline.graph.workspace import Workspace
from riesz_pipeline.memory import ran_out

T = TypeVar("T")


class EarlyRunner(Runner):
    """Works on its own until `is_ready`, and then hands over to the runner that `connect` gives.

    That one is handed the outcome of each step and task that it missed, so nothing is done twice.
    Each entry of `upstream` is a list, which gets that runner's own entries once it has them.
    """

    def __init__(self, is_ready: Callable[[], bool], connect: Callable[[], Runner]) -> None:
        super().__init__()
        self._is_ready, self._connect = is_ready, connect
        self._recorder: Runner | None = None
        # The calls that the recorder has yet to get, each with the error that the analysis had from it.
        self._missed: list[tuple[Callable[[Runner], Any], BaseException | None]] = []

    def run(self, analysis: Callable[[Runner], T]) -> T:
        """Runs an analysis, and has it recorded whether it succeeds or fails."""
        outcome = _outcome_of(lambda: analysis(self))
        # Connecting would take yet more memory.
        if not ran_out(outcome.exception()):
            self.catch_up()
        return outcome.result()

    def catch_up(self, meanwhile: Callable[[], None] = lambda: None) -> None:
        if self._recorder is None:
            meanwhile()
            # If connecting fails, it is not tried again.
            self._recorder = Runner()
            self._recorder = self._connect()
        while self._missed:
            call, known = self._missed.pop(0)
            outcome = _outcome_of(partial(call, self._recorder))
            if outcome.exception() is not known:
                outcome.result()

    def publish(self, results: Any) -> None:
        self._hand_over(lambda runner: runner.publish(results))

    def step(self, title: str, work: Callable[[], T], reused: Callable[[T], bool] = lambda _: False) -> T:
        if self._recorder or self._is_ready():
            return self._hand_over(lambda runner: runner.step(title, work, reused))
        outcome = _outcome_of(work)
        self._note(lambda runner: runner.step(title, outcome.result, reused), outcome.exception())
        return outcome.result()

    def execute(
        self, tasks: list[Task], workspace: Workspace, progress: Progress, started: Started | None = None
    ) -> list[Receipt]:
        if not (self._recorder or self._is_ready()):
            started = self.run_until(self._is_ready, tasks, workspace, progress)
            error = next(filter(None, (future.exception() for future in started.values())), None)
            if error or len(started) == len(tasks):
                ran = [task for task in tasks if task.key in started]
                self._note(lambda runner: runner.execute(ran, workspace, no_progress, started), error)
                return [future.result() for future in started.values()]
        return self._hand_over(lambda runner: runner.execute(tasks, workspace, progress, started))

    def _note(self, call: Callable[[Runner], Any], error: BaseException | None) -> None:
        self._missed.append((self._in_order(call), error))

    def _hand_over(self, call: Callable[[Runner], T]) -> T:
        self.catch_up()
        assert self._recorder is not None
        return self._in_order(call)(self._recorder)

    def _in_order(self, call: Callable[[Runner], T]) -> Callable[[Runner], T]:
        """The call, set to follow what is upstream at this moment, whenever it is made."""
        follows, ends = self.upstream, list[Any]()
        self.upstream = [ends]

        def ordered(runner: Runner) -> T:
            runner.upstream = [entry for entries in follows for entry in entries]
            try:
                return call(runner)
            finally:
                ends.extend(runner.upstream)

        return ordered


def _outcome_of(work: Callable[[], T]) -> Future[T]:
    """The work's result or its error, either of which `result` gives as often as it is asked."""
    outcome = Future[T]()
    try:
        outcome.set_result(work())
    except Exception as error:
        outcome.set_exception(error)
    return outcome
