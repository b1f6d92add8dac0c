"""What a run's scenarios share: the store, the runner, and the tasks that have been done."""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from riesz_pipeline.graph.commons import Commons
from riesz_pipeline.graph.graph import Graph
from riesz_pipeline.graph.runner import Progress, Runner
from riesz_pipeline.graph.store import Checkpoint, Store
from riesz_pipeline.graph.workspace import Workspace
from riesz_pipeline.notes import collecting
from riesz_pipeline.threads import computing
from riesz_pipeline.values import digest_of

T = TypeVar("T")


class Session:
    """`owner` names the study in the store's claims. `last_rows` gives a scenario's rows in the last run."""

    def __init__(
        self,
        runner: Runner,
        store: Store,
        owner: str | None,
        *,
        threads: int,
        progress: Progress,
        last_rows: Callable[[str], int | None] = lambda _: None,
        writes_a_report: bool = False,
    ) -> None:
        self.last_rows, self.writes_a_report = last_rows, writes_a_report
        self.runner, self.store, self.owner = runner, store, owner
        self.threads, self.progress = threads, progress
        # Whether the store had each task's checkpoint already, by key.
        self.reused: dict[str, bool] = {}
        self._commons = Commons()
        self._claimed: set[str] = set()
        self._prepared: dict[str, Checkpoint] = {}
        # What the runner needs to draw an edge from each step that `once` has run.
        self._states: dict[str, list[Any]] = {}

    def counts(self) -> dict[str, int]:
        """How many tasks were computed, and how many reused."""
        reused = sum(self.reused.values())
        return {"computed": len(self.reused) - reused, "reused": reused}

    def claim(self, keys: Iterable[str]) -> None:
        """Keeps these checkpoints, and the run's earlier ones, from being pruned."""
        self._claimed.update(keys)
        # A run that succeeds no other goes by what it uses, so that it takes no other study's claim.
        self.store.claim(self.owner or digest_of(sorted(self._claimed)), self._claimed)

    def once(
        self, key: str, title: str, work: Callable[[], bool], *, follows: bool = True, adds: bool = False
    ) -> None:
        """Runs a step unless an earlier scenario has. `work` says whether the store had its result.

        The step `follows` the last one, and the next step follows it, or if it `adds` both.
        """
        before = self.runner.upstream
        if key not in self._states:
            self.progress(0, 0, title)
            self.runner.upstream = before if follows else []
            self.runner.step(title, work, bool)
            self._states[key] = self.runner.upstream
        self.runner.upstream = (before if adds else []) + self._states[key]

    def checkpointed(self, key: str, title: str, work: Callable[[], Checkpoint]) -> Checkpoint:
        """A step whose result the store keeps."""

        def load_or_compute() -> bool:
            self.claim([key])
            checkpoint = self.store.get(key)
            reused = checkpoint is not None
            if checkpoint is None:
                with computing(self.threads), collecting() as notes:
                    made = work()
                checkpoint = Checkpoint(made.columns, made.info, notes)
                self.store.put(key, checkpoint)
            self._prepared[key], self.reused[key] = checkpoint, reused
            return reused

        self.once(key, title, load_or_compute)
        return self._prepared[key]

    def has_seen(self, data_key: str) -> bool:
        """Whether an earlier run or scenario had this validated data. It leaves a mark, with no rows."""
        mark = digest_of("seen", data_key)
        self.claim([mark])
        if self.store.get(mark) is not None:
            return True
        self.store.put(mark, Checkpoint())
        return False

    def forget_steps(self) -> None:
        """Lets go of the steps' results, once no scenario is left to ask for them."""
        self._prepared.clear()

    def execute(self, graph: Graph) -> Workspace:
        """Runs those of the graph's tasks that no earlier graph of this run had."""
        workspace = Workspace(self.store, graph.data_key, graph.plan.validated.data, self.threads)
        tasks = [task for key, task in graph.tasks.items() if key not in self.reused]
        workspace.commons = self._commons
        self.reused |= dict(self.runner.execute(tasks, workspace, self.progress))
        return workspace
