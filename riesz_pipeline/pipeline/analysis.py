"""One run from start to end: validate, plan, fit and target, then write the results."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from riesz_pipeline.data.validation import Validated, validate_copies
from riesz_pipeline.errors import Refusal
from riesz_pipeline.pipeline.assembly import assemble
from riesz_pipeline.pipeline.estimates import Finished
from riesz_pipeline.pipeline.graph import Graph
from riesz_pipeline.pipeline.plan import Plan, check_copies
from riesz_pipeline.pipeline.retries import retrying
from riesz_pipeline.pipeline.row_table import keeps_rows
from riesz_pipeline.pipeline.runner import Progress, Runner
from riesz_pipeline.pipeline.store import Checkpoint, FileStore, MemoryStore, Store
from riesz_pipeline.pipeline.tasks import Reference
from riesz_pipeline.pipeline.trimming import propensity_plan, trimmed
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

        references: list[Reference] = []

        def stage(
            title: str, plans: Callable[[], list[Plan]], earlier: Sequence[Finished] = ()
        ) -> list[Finished]:
            graphs, data_reused = runner.step(
                title, lambda: self._graphs(plans(), store, earlier), lambda made: made[1]
            )
            references.append(Reference(title, data_reused))
            done = []
            for graph in graphs:
                workspace = Workspace(store, graph.data_key, graph.plan.validated.data, threads)
                references.extend(runner.execute(list(graph.tasks.values()), workspace, self.progress))
                done.append(Finished(graph, workspace))
            return done

        # 1. Validate the study and its data, list the tasks, and run them: split, fit and target.
        finished = stage("validate study and data", self._first_plans)

        # 2. With `trim`, those tasks fitted only the propensity. The study now runs on the units it keeps.
        if self.loaded.trim:
            finished = stage("trim", partial(self._trimmed_plans, finished), finished)
        reused = sum(reference.reused for reference in references)

        # 3. Turn the targets into rows with intervals, and write the results and the report.
        def finish() -> Results:
            with computing(threads):
                results = assemble(self.loaded, finished, computed=len(references) - reused, reused=reused)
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
        """What to fit, before any trimming."""
        return self._plans(retrying(lambda: validate_copies(self.loaded, self.data)))

    def plan(self) -> Plan:
        """The main one of `plans`."""
        return self.plans()[0]

    def _plans(self, copies: list[Validated]) -> list[Plan]:
        """Each imputed copy has a plan of its own, and so has the unadjusted estimator."""
        study, plans = self.loaded, []
        if study.estimators != ("unadjusted",):
            plans += [Plan(study, copy) for copy in copies]
            check_copies(plans)
        if "unadjusted" in study.estimators:
            plans += [unadjusted_plan(study, copy) for copy in copies]
            check_copies(plans[-len(copies) :])
        return plans

    def _first_plans(self) -> list[Plan]:
        """The data is read once, here. Every later task sees this snapshot, whatever happens to the file."""
        plans = self.plans()
        if not self.loaded.trim:
            return plans
        return [propensity_plan(self.loaded, plan.validated) for plan in plans[: _copies(plans)]]

    def _trimmed_plans(self, propensities: list[Finished]) -> list[Plan]:
        copies = trimmed(self.loaded, propensities)
        try:
            return self._plans(copies)
        except Refusal as refusal:
            raise refusal._under("after trim") from None

    def _graphs(
        self, plans: list[Plan], store: Store, earlier: Sequence[Finished]
    ) -> tuple[list[Graph], bool]:
        """The plans as tasks, with their data in the store, and whether it was there already."""
        copies, graphs, rows = _copies(plans), [], keeps_rows(plans)
        for index, plan in enumerate(plans):
            copy = f", copy {index % copies + 1}" if copies > 1 else ""
            graphs.append(Graph(plan, f", unadjusted{copy}" if plan.unadjusted else copy, keeps_rows=rows))
        owner = [str(Path(p).absolute()) for p in (self.study, self.out) if isinstance(p, str | Path)]
        claimed = [*graphs, *(each.graph for each in earlier)]
        keys = {key for graph in claimed for key in (graph.data_key, *graph.tasks)}
        store.claim("\n".join(owner or self.loaded.estimands), keys)
        reused = True
        for graph in graphs[:copies]:
            data = graph.plan.validated.data
            if store.get(graph.data_key) is None:
                store.put(graph.data_key, Checkpoint(data.columns, {"kinds": data.describe_kinds()}))
                reused = False
        return graphs, reused


def _copies(plans: list[Plan]) -> int:
    return sum(plan.unadjusted == plans[0].unadjusted for plan in plans)
