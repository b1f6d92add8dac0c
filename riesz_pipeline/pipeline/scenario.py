"""One scenario from its table to its results: validate, plan, trim, fit and target."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import pyarrow as pa

from riesz_pipeline.cohort.contract import row_breaches
from riesz_pipeline.cohort.validation import Validated, validate_copies
from riesz_pipeline.diagnostics.profile import profile
from riesz_pipeline.errors import Refusal
from riesz_pipeline.estimands.propensity import with_arms_named
from riesz_pipeline.graph.graph import Graph
from riesz_pipeline.graph.plan import Plan, check_copies
from riesz_pipeline.graph.session import Session
from riesz_pipeline.graph.tasks import SplitTask
from riesz_pipeline.graph.unadjusted import unadjusted_plan
from riesz_pipeline.pipeline.preparing import Prepared, Tables
from riesz_pipeline.records import Note, Profiled
from riesz_pipeline.reporting.results import Results
from riesz_pipeline.results.assembly import assemble
from riesz_pipeline.results.crude_rows import crude_rows
from riesz_pipeline.results.estimates import Finished
from riesz_pipeline.results.row_table import keeps_rows
from riesz_pipeline.results.table_one import table_one
from riesz_pipeline.results.trimming import propensity_plan, trimmed
from riesz_pipeline.storage.retries import retrying
from riesz_pipeline.study.model import Study
from riesz_pipeline.threads import computing


class ScenarioRun:
    """`data` is the run's tables, or else what a study that needs no preparing was passed.

    `name` starts its tasks' titles, in a run that has several.
    """

    def __init__(self, study: Study, data: Tables | Any, session: Session, name: str = "") -> None:
        self.study, self.session, self.name = study, session, name
        self.prepared: Prepared | None = data.prepared(study) if isinstance(data, Tables) else None
        self.data = None if self.prepared else data
        self.sources = self.prepared.sources if self.prepared else []
        # How it dealt its units to folds, for later scenarios to follow.
        self.split_tasks: dict[str, SplitTask] = {}
        self.finished: list[Finished] = []

    def plans(self) -> list[Plan]:
        """What to fit, before any trimming. Every later task sees this snapshot of the data."""
        copies = self._delivered(self._validated())
        # The raw cells take as much memory as the validated ones, and Arrow would hold on to it.
        pa.default_memory_pool().release_unused()
        return self._plans(copies)

    def _validated(self) -> list[Validated]:
        if self.prepared is None:
            return retrying(lambda: validate_copies(self.study, self.data))
        source, noted = self.prepared.table.source(to_validate=True), self.prepared.noting()
        before_keep, self.prepared = self.prepared.before_keep, None
        pa.default_memory_pool().release_unused()
        return list(map(noted, validate_copies(self.study, source, before_keep)))

    def _delivered(self, copies: list[Validated]) -> list[Validated]:
        """Holds the rows, as they came and before any exclusion, to the contract."""
        limits, summary = getattr(self.study.contract, "rows", None), copies[0].summary
        if limits is None:
            return copies
        last = self.session.last_rows(self.name) if limits.follow_the_last_run else None
        rows = summary.prepared[0].rows_in if summary.prepared else summary.input_rows
        if problems := list(row_breaches(limits, rows, last)):
            raise Refusal(*problems)
        if limits.follow_the_last_run and last is None:
            note = Note(
                code="guess", message="There is no last run to compare the rows with (contract.rows)."
            )
            return [replace(copy, notes=[*copy.notes, note]) for copy in copies]
        return copies

    def profile(self) -> list[Profiled]:
        """Summarises each column of the data that it has fitted."""
        return profile(self.finished[0].graph.plan.validated)

    def fit(self, folds_of: dict[str, SplitTask]) -> None:
        """Runs all its tasks. With `trim`, a first round fits the propensity that chooses the units."""
        self._round("validate study and data", self._first_plans, folds_of)
        if self.study.trim:
            self._round("trim", partial(self._trimmed_plans, self.finished), folds_of)

    def results(self) -> Results:
        """The targets as rows with intervals."""
        threads, for_the_report = self.session.threads, dict[str, Any]()
        if self.session.writes_a_report or self.study.report:
            for_the_report["crude"] = crude_rows(self.study, self.finished, threads)
            with computing(threads):
                for_the_report["baseline"] = table_one(self.finished[0])
        with computing(threads):
            return Results(
                *assemble(self.study, self.finished, self.session.counts(), self.sources, for_the_report)
            )

    def title(self, step: str) -> str:
        """The title of one of its steps."""
        return f"{self.name}: {step}" if self.name else step

    def _round(self, step: str, plans: Callable[[], list[Plan]], folds_of: dict[str, SplitTask]) -> None:
        session, title = self.session, self.title(step)

        def planned() -> tuple[list[Graph], bool]:
            with computing(session.threads):
                return self._graphs(plans(), folds_of)

        graphs, session.reused[title] = session.runner.step(title, planned, lambda made: made[1])
        self.finished = [Finished(graph, session.execute(graph)) for graph in graphs]
        for graph in reversed(graphs):
            self.split_tasks |= graph.split_tasks

    def _plans(self, copies: list[Validated]) -> list[Plan]:
        """Each imputed copy has a plan of its own, and so has the unadjusted estimator."""
        study, plans = self.study, []
        if study.estimators != ("unadjusted",):
            plans += [Plan(study, copy, copies=copies) for copy in copies]
            check_copies(plans)
        if "unadjusted" in study.estimators:
            plans += [unadjusted_plan(study, copy, copies) for copy in copies]
            check_copies(plans[-len(copies) :])
        return plans

    def _first_plans(self) -> list[Plan]:
        plans = self.plans()
        if not self.study.trim:
            return plans
        # The plan for trimming has no estimands to say which arm is the treated one.
        study = with_arms_named(replace(plans[0].planner.setting, study=self.study))
        return [propensity_plan(study, plan.validated) for plan in plans[: _copies(plans)]]

    def _trimmed_plans(self, propensities: list[Finished]) -> list[Plan]:
        copies = trimmed(self.study, propensities)
        try:
            return self._plans(copies)
        except Refusal as refusal:
            raise refusal._under("after trim") from None

    def _graphs(self, plans: list[Plan], folds_of: dict[str, SplitTask]) -> tuple[list[Graph], bool]:
        """The plans as tasks, and whether the store has seen their data before."""
        copies, graphs, rows = _copies(plans), [], keeps_rows(plans)
        for index, plan in enumerate(plans):
            copy = f", copy {index % copies + 1}" if copies > 1 else ""
            suffix = f", unadjusted{copy}" if plan.unadjusted else copy
            graphs.append(Graph(plan, suffix, keeps_rows=rows, scenario=self.name, folds_of=folds_of))
        self.session.claim(key for graph in graphs for key in (graph.data_key, *graph.tasks))
        reused = [self.session.has_seen(each.data_key) for each in graphs[:copies]]
        return graphs, all(reused)


def _copies(plans: list[Plan]) -> int:
    return sum(plan.unadjusted == plans[0].unadjusted for plan in plans)
