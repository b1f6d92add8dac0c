"""A run's results folder: what the last run left there, and what this one adds."""

from dataclasses import dataclass
from functools import cached_property
from itertools import islice

from riesz_pipeline.monitoring.alerts import raised
from riesz_pipeline.monitoring.drift import drift
from riesz_pipeline.monitoring.looks import looks
from riesz_pipeline.notes import about, collecting, warn, warnings
from riesz_pipeline.records import plain
from riesz_pipeline.reporting.figure_cache import FigureCache
from riesz_pipeline.reporting.report import report_html
from riesz_pipeline.reporting.results import Results
from riesz_pipeline.results.changes import changes
from riesz_pipeline.results.folder import publish
from riesz_pipeline.results.history import History, Run, intact
from riesz_pipeline.results.run import RunResults, record_of, rows_delivered
from riesz_pipeline.storage.folders import Folder
from riesz_pipeline.study.coherence import MAIN
from riesz_pipeline.study.model import Study

_MOST_RUNS_BACK = 400


@dataclass
class Watch:
    """Compares a run with the last, and writes it. Without `out` there is no last run, and no files."""

    study: Study
    out: Folder | None
    keeps_history: bool
    # The paths and URLs that the run reads, which it must not write over.
    inputs: tuple[str, ...] = ()

    @property
    def compares(self) -> bool:
        """Whether this run is set against the last."""
        return self.out is not None and (self.keeps_history or bool(self.study.alerts))

    @cached_property
    def figures(self) -> FigureCache:
        """The results' figures, kept from run to run."""
        return FigureCache(self.out)

    def last_rows(self, scenario: str) -> int | None:
        """How many rows a scenario was delivered in the last run that did not refuse it."""
        own = self._answered(self._last_at_the_start).get(scenario or MAIN)
        return rows_delivered(own) if own else None

    def conclude(self, results: Results, name: str) -> Results:
        """Compares the results with the last, and writes them."""
        if self.out is None:
            self._alert(results, None)
            return results
        history = History(self.out)
        with self.out.turn():
            last = self._compare(results) if self.compares else None
            self._alert(results, last)
            run = history.next_name() if self.keeps_history else None
            if run:
                record_of(results)["looks"] = plain(looks(history, last, run, results))
            self.figures.draw(results)
            self.figures.store()
            publish(results, self.out, report_html(results, name), run, self.inputs)
            if run and self.study.retain:
                history.prune(self.study.retain.runs, self.study.retain.days)
        return results

    @cached_property
    def _last_at_the_start(self) -> RunResults | None:
        return self._last().results

    def _last(self) -> Run:
        """The newest good run of the history, or without one the folder's own results."""
        if self.out is None:
            return Run("", None)
        for run in History(self.out).newest_first() if self.keeps_history else ():
            if run.results is not None:
                return run
            warn("damaged_history", run=run.name)
        results = intact(self.out)
        return Run(results.provenance["created"] if results else "", results)

    def _answered(self, last: RunResults | None) -> dict[str, RunResults]:
        """Each scenario of the last run. One that it refused comes from the newest run that did not."""
        found = (last.scenarios or {MAIN: last}) if last else {}
        runs = History(self.out).newest_first() if self.out and self.keeps_history else ()
        for run in islice(runs, _MOST_RUNS_BACK):
            if all(found.values()):
                break
            earlier = run.results.scenarios if run.results else {}
            found = {name: own or earlier.get(name) for name, own in found.items()}
        return {name: own for name, own in found.items() if own}

    def _compare(self, results: RunResults) -> RunResults | None:
        record = record_of(results)
        with collecting() as notes:
            since, last = self._last()
            record["changes"] = last and {"since": since} | changes(last, results)
            if last and "profile" in record_of(last):
                record["changes"]["drift"] = plain(drift(record_of(last)["profile"], record["profile"]))
        record["diagnostics"]["warnings"] += plain(warnings(about("this run against the last", notes)))
        return last

    def _alert(self, results: RunResults, last: RunResults | None) -> None:
        if self.study.alerts:
            record_of(results)["alerts"] = plain(
                raised(self.study.alerts, results, last, self._answered(last))
            )
