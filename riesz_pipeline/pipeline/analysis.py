"""One run from start to end: validate, plan, fit and target, then write the results."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from riesz_pipeline.data.validation import validate
from riesz_pipeline.pipeline.assembly import assemble
from riesz_pipeline.pipeline.graph import Graph
from riesz_pipeline.pipeline.plan import Plan
from riesz_pipeline.pipeline.retries import retrying
from riesz_pipeline.pipeline.runner import Progress, Runner
from riesz_pipeline.pipeline.store import Checkpoint, FileStore, MemoryStore, Store
from riesz_pipeline.pipeline.workspace import Workspace
from riesz_pipeline.reporting.folder import publish
from riesz_pipeline.reporting.results import Results
from riesz_pipeline.study.model import Study
from riesz_pipeline.threads import budget, computing


@dataclass(frozen=True)
class Analysis:
    """A study, with where its results and checkpoints go. The fields are `estimate`'s arguments."""

    study: Any
    data: Any = None
    out: Path | None = None
    checkpoints: str | Path | None = None
    threads: int | None = None
    keep_history: bool = False
    progress: Progress = lambda *_: None

    @property
    def name(self) -> str:
        """The study file's name, or its folder's if the file is just `study`."""
        if not isinstance(self.study, str | Path):
            return "study"
        path = Path(self.study).absolute()
        return (path.parent.name or path.stem) if path.stem == "study" else path.stem

    def store(self) -> Store:
        """Where the checkpoints go: a folder or URL, or else memory."""
        location = self.checkpoints or (self.out and self.out / "checkpoints")
        return FileStore(location) if location else MemoryStore()

    def run(self, runner: Runner) -> Results:
        """The whole analysis. The runner decides only where each step runs."""
        store, threads = self.store(), budget(self.threads)
        graph, data_reused = runner.step(
            "validate study and data", lambda: self._prepare(store), lambda made: made[1]
        )
        workspace = Workspace(store, graph.data_key, graph.plan.validated.data, threads)
        references = runner.execute(list(graph.tasks.values()), workspace, self.progress)
        reused = data_reused + sum(reference.reused for reference in references)

        def finish() -> Results:
            with computing(threads):
                results = assemble(graph, workspace, computed=1 + len(references) - reused, reused=reused)
            out = self.out
            if out is None:
                return results
            return retrying(lambda: publish(results, out, self.name, keep_history=self.keep_history))

        return runner.step("results and report", finish)

    def plan(self) -> Plan:
        """Loads the study, validates its data, and works out what to fit."""
        study = Study.load(self.study)
        return Plan(study, retrying(lambda: validate(study, self.data)))

    def _prepare(self, store: Store) -> tuple[Graph, bool]:
        """The data is read once, here. Every later task sees this snapshot, whatever happens to the file."""
        graph = Graph(self.plan())
        owner = [str(Path(p).absolute()) for p in (self.study, self.out) if isinstance(p, str | Path)]
        store.claim("\n".join(owner or graph.plan.study.estimands), [graph.data_key, *graph.tasks])
        data, reused = graph.plan.validated.data, store.get(graph.data_key) is not None
        if not reused:
            store.put(graph.data_key, Checkpoint(data.columns, {"kinds": data.describe_kinds()}))
        return graph, reused
