"""One run from start to end: validate, plan, fit and target, then write the results."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from riesz_pipeline.data.validation import validate_copies
from riesz_pipeline.pipeline.assembly import assemble
from riesz_pipeline.pipeline.estimates import Finished
from riesz_pipeline.pipeline.graph import Graph
from riesz_pipeline.pipeline.plan import Plan, check_copies
from riesz_pipeline.pipeline.retries import retrying
from riesz_pipeline.pipeline.runner import Progress, Runner
from riesz_pipeline.pipeline.store import Checkpoint, FileStore, MemoryStore, Store
from riesz_pipeline.pipeline.unadjusted import unadjusted_plan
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
        """The whole analysis, in three steps. The runner decides only where each one runs."""
        store, threads = self.store(), budget(self.threads)

        # 1. Validate the study and its data, and list the tasks.
        graphs, data_reused = runner.step(
            "validate study and data", lambda: self._prepare(store), lambda made: made[1]
        )

        # 2. Split into folds, fit the nuisances, and target.
        finished, references = [], []
        for graph in graphs:
            workspace = Workspace(store, graph.data_key, graph.plan.validated.data, threads)
            references += runner.execute(list(graph.tasks.values()), workspace, self.progress)
            finished.append(Finished(graph, workspace))
        reused = data_reused + sum(reference.reused for reference in references)

        # 3. Turn the targets into rows with intervals, and write the results and the report.
        def finish() -> Results:
            with computing(threads):
                results = assemble(
                    self.loaded, finished, computed=1 + len(references) - reused, reused=reused
                )
            out = self.out
            if out is None:
                return results
            return retrying(lambda: publish(results, out, self.name, keep_history=self.keep_history))

        return runner.step("results and report", finish)

    @cached_property
    def loaded(self) -> Study:
        """The study, read once."""
        return Study.load(self.study)

    def plans(self) -> list[Plan]:
        """What to fit. Each imputed copy has a plan of its own, and so has the unadjusted estimator."""
        study = self.loaded
        copies = retrying(lambda: validate_copies(study, self.data))
        plans = []
        if study.estimators != ("unadjusted",):
            plans += [Plan(study, copy) for copy in copies]
            check_copies(plans)
        if "unadjusted" in study.estimators:
            plans += [unadjusted_plan(study, copy) for copy in copies]
            check_copies(plans[-len(copies) :])
        return plans

    def plan(self) -> Plan:
        """The main one of `plans`."""
        return self.plans()[0]

    def _prepare(self, store: Store) -> tuple[list[Graph], bool]:
        """The data is read once, here. Every later task sees this snapshot, whatever happens to the file."""
        plans = self.plans()
        copies = sum(plan.unadjusted == plans[0].unadjusted for plan in plans)
        graphs = []
        for index, plan in enumerate(plans):
            copy = f", copy {index % copies + 1}" if copies > 1 else ""
            graphs.append(Graph(plan, f", unadjusted{copy}" if plan.unadjusted else copy))
        owner = [str(Path(p).absolute()) for p in (self.study, self.out) if isinstance(p, str | Path)]
        keys = {key for graph in graphs for key in (graph.data_key, *graph.tasks)}
        store.claim("\n".join(owner or self.loaded.estimands), keys)
        reused = True
        for graph in graphs[:copies]:
            data = graph.plan.validated.data
            if store.get(graph.data_key) is None:
                store.put(graph.data_key, Checkpoint(data.columns, {"kinds": data.describe_kinds()}))
                reused = False
        return graphs, reused
