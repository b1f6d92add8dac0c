"""One run from start to end: read and prepare, fit each scenario, then write the results."""

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from riesz_pipeline.cells.study_columns import wanted_columns
from riesz_pipeline.errors import Refusal
from riesz_pipeline.graph.plan import Plan
from riesz_pipeline.graph.runner import Progress, Runner, no_progress
from riesz_pipeline.graph.session import Session
from riesz_pipeline.graph.store import FileStore, MemoryStore, Store
from riesz_pipeline.memory import ran_out
from riesz_pipeline.monitoring.watch import Watch
from riesz_pipeline.pipeline.preparing import Tables
from riesz_pipeline.pipeline.scenario import ScenarioRun
from riesz_pipeline.records import plain
from riesz_pipeline.reporting.results import Results
from riesz_pipeline.results.run import record_of
from riesz_pipeline.results.scenarios import combined
from riesz_pipeline.storage.folders import Folder
from riesz_pipeline.study import scenarios
from riesz_pipeline.study.coherence import MAIN
from riesz_pipeline.study.model import Study
from riesz_pipeline.study.sources import expanded, is_url, places
from riesz_pipeline.threads import budget

AnyStudy = str | Path | dict[str, Any] | Study


@dataclass(frozen=True)
class Analysis:
    """A study, with where its results and checkpoints go. The fields are `estimate`'s arguments."""

    study: AnyStudy
    data: Any = None
    out: str | Path | None = None
    checkpoints: str | Path | None = None
    threads: int | None = None
    keep_history: bool = False
    progress: Progress = no_progress
    title: str | None = None
    # Is given the results before they are drawn and written.
    preview: Callable[[Results], None] = lambda _: None

    @property
    def name(self) -> str:
        """The run's title, or else the study file's name, or its folder's if the file is just `study`."""
        if self.title or not isinstance(self.study, str | Path):
            return self.title or "study"
        path = expanded(self.study).absolute()
        return (path.parent.name or path.stem) if path.stem == "study" else path.stem

    @cached_property
    def store(self) -> Store:
        """Where the checkpoints go: a folder or URL, or else memory."""
        location = self.checkpoints or (self.folder and (self.folder / "checkpoints").url)
        return FileStore(location) if location else MemoryStore()

    @cached_property
    def folder(self) -> Folder | None:
        """Where the results go."""
        return Folder(self.out) if self.out else None

    @cached_property
    def watch(self) -> Watch:
        """What sets the run against the last, and writes its results."""
        given = [plain(each) for each in (self.study, self.data) if isinstance(each, str | Path)]
        return Watch(self.loaded, self.folder, self.keep_history, (*given, *places(plain(self.loaded))))

    @cached_property
    def loaded(self) -> Study:
        """The study, read once."""
        return Study.load(self.study)

    def run(self, runner: Runner | None = None) -> Results:
        """The whole analysis. The runner decides only where each step runs."""
        runner = runner or Runner()
        results = self._results(runner)
        runner.publish(results)
        return results

    def _results(self, runner: Runner) -> Results:
        session, studies = self._session(runner, self.store), self._studies()
        data = self._data(studies, session)

        # 1. Prepare and validate the data, split it into folds, fit the nuisances, and target.
        main = ScenarioRun(self.loaded, data, session, MAIN if len(studies) > 1 else "")
        main.fit({})
        profiled = {"profile": plain(main.profile())} if self.watch.compares else {}

        def conclude(results: Results) -> Results:
            record_of(results).update(profiled)
            self.preview(results)
            # A run that can't be recorded writes nothing, or the history would have it and no alert be sent.
            runner.catch_up(meanwhile=lambda: self.watch.figures.draw(results))
            return self.watch.conclude(results, self.name)

        if len(studies) == 1:
            # 2. Turn the targets into rows with intervals, and write the results and the report.
            return runner.step("results and report", lambda: conclude(main.results()))

        # With scenarios, each does both in turn. One that is refused costs the others nothing.
        made: dict[str, Results | Refusal] = {MAIN: runner.step(main.title("results"), main.results)}
        ends, main.finished = runner.upstream, []
        for name, study in list(studies.items())[1:]:
            made[name] = study if isinstance(study, Refusal) else _tried(study, data, session, name, main)
            ends = ends + ([] if isinstance(made[name], Refusal) else runner.upstream)
        runner.upstream = ends
        return runner.step(
            "results and report", lambda: conclude(combined(self.loaded, made, session.counts()))
        )

    def plans(self) -> Iterator[tuple[str, Plan | Refusal]]:
        """Each scenario's main plan. Nothing is fitted or stored."""
        session, studies = self._session(Runner(), MemoryStore()), self._studies()
        data = self._data(studies, session)
        for name, study in studies.items():
            try:
                if isinstance(study, Refusal):
                    raise study
                yield name, ScenarioRun(study, data, session, "" if name == MAIN else name).plans()[0]
            except Refusal as refusal:
                if name == MAIN:
                    raise
                yield name, refusal

    def _session(self, runner: Runner, store: Store) -> Session:
        return Session(
            runner,
            store,
            self._owner(),
            threads=budget(self.threads),
            progress=self.progress,
            last_rows=self.watch.last_rows,
            writes_a_report=bool(self.out),
        )

    def _owner(self) -> str | None:
        """Whose claim on checkpoints the run replaces. None if nothing says which earlier run it succeeds."""
        file = str(expanded(self.study).absolute()) if isinstance(self.study, str | Path) else None
        names = [name for name in (file, self.folder and self.folder.url, self.title) if name]
        if self.folder or self.title:
            return "\n".join(names)
        return (file or json.dumps(plain(self.loaded))) if self.data is None else None

    def _studies(self) -> dict[str, Study | Refusal]:
        """The study as written, and then its scenarios."""
        studies: dict[str, Study | Refusal] = {MAIN: self.loaded}
        for name in list(scenarios.changes(self.loaded))[1:]:
            try:
                studies[name] = study = scenarios.scenario(self.loaded, name)
                # Roles that make no timeline are this scenario's fault, and must not stop the shared read.
                wanted_columns(study)
            except Refusal as refusal:
                studies[name] = refusal
        return studies

    def _data(self, studies: dict[str, Study | Refusal], session: Session) -> Any:
        """One study of one local table reads it as it validates it, and so holds it only once."""
        location = self.loaded.data if self.data is None else self.data
        is_local = (self.data is not None or isinstance(location, Path | None)) and not is_url(location)
        if len(studies) == 1 and not self.loaded.prepare and is_local:
            return self.data
        return Tables([study for study in studies.values() if isinstance(study, Study)], self.data, session)


def _tried(study: Study, data: Tables, session: Session, name: str, main: ScenarioRun) -> Results | Refusal:
    try:
        scenario = ScenarioRun(study, data, session, name)
        scenario.fit(main.split_tasks)
        return session.runner.step(scenario.title("results"), scenario.results)
    except Refusal as refusal:
        if ran_out(refusal):
            raise
        return refusal
