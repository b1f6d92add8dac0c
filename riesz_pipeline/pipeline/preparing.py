"""Reads each of a run's tables once, and takes it through `prepare`, a checkpointed task a step.

A step's checkpoint holds only what the step decides: each row's match, a new column, or the rows to keep. Its
key covers the cells that the step reads, so a change to any other column leaves it in place.
"""

import ast
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from riesz_pipeline.arrays import Array
from riesz_pipeline.cells.source import absent
from riesz_pipeline.cells.study_columns import wanted_columns
from riesz_pipeline.cohort.removed import cell_codes, delivered_columns
from riesz_pipeline.cohort.validation import Validated
from riesz_pipeline.errors import Refusal, listed
from riesz_pipeline.graph.session import Session
from riesz_pipeline.graph.store import Checkpoint
from riesz_pipeline.graph.versions import computing_versions
from riesz_pipeline.notes import collecting, warn
from riesz_pipeline.preparation.expressions import DerivedColumn, evaluated
from riesz_pipeline.preparation.joins import Side, in_our_notation, matches
from riesz_pipeline.preparation.table import ColumnView, Rows, Stored, TableView
from riesz_pipeline.records import Note, PreparedStep, ReadFrom, plain
from riesz_pipeline.sources import readers
from riesz_pipeline.sources.digests import table_digest
from riesz_pipeline.sources.footer import without_footer
from riesz_pipeline.storage.retries import retrying
from riesz_pipeline.study.expression import names_in, parse
from riesz_pipeline.study.fields import Section
from riesz_pipeline.study.model import Study
from riesz_pipeline.study.preparation import Join, PrepareStep
from riesz_pipeline.study.reading import Read
from riesz_pipeline.study.sources import described
from riesz_pipeline.threads import share_idle_cores
from riesz_pipeline.values import digest_of


@dataclass
class Prepared:
    """One study's table, and how it came about."""

    table: TableView
    steps: list[PreparedStep] = field(default_factory=list)
    sources: list[ReadFrom] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    # If `keep` removes rows from a survey or a trial, codes of the design's columns for all the rows.
    before_keep: dict[str, Array] | None = None

    def noting(self) -> Callable[[Validated], Validated]:
        """Puts these steps and notes in the validated table's summary. It does not keep the table alive."""
        steps, notes = self.steps, self.notes

        def noted(validated: Validated) -> Validated:
            summary = validated.summary.model_copy(update={"prepared": steps} if steps else {})
            return replace(validated, summary=summary, notes=list(dict.fromkeys(notes + validated.notes)))

        return noted


class Tables:
    """The tables of a run's scenarios. `given` is data that was passed in place of the study's own."""

    def __init__(self, studies: Sequence[Study], given: Any, session: Session) -> None:
        self.session, self.given, self.main, self.last = session, given, studies[0], studies[-1]
        # For each table, the columns that any scenario may take from it.
        self.wanted: dict[str, set[str]] = {}
        self.read: dict[str, tuple[TableView, list[Note]]] = {}
        for study in studies:
            first, *after_each = _needs(study)
            self._want(self._location(study), study.read, first)
            for step, names in zip(study.prepare, after_each, strict=True):
                if step.join:
                    theirs = step.join.columns.values() if step.join.columns else names
                    self._want(step.join.data, _options(step.join, study), {*theirs, *step.join.by.values()})

    def prepared(self, study: Study) -> Prepared:
        """Runs the study's steps, but for those that an earlier scenario has run."""
        share_idle_cores(self.session.threads)
        first, *after_each = _needs(study)
        notes: list[Note] = []
        table = self._table(self._location(study), study.read, notes).only(first)
        made = Prepared(table, sources=[_read_from(self._location(study), table)], notes=notes)
        for number, (step, names) in enumerate(zip(study.prepare, after_each, strict=True), 1):
            try:
                self._take(step, study, made, names)
            except Refusal as refusal:
                raise refusal._under(f"prepare.{number}") from None
            made.table = made.table.only(names)
        if made.table.size < table.size and (design := delivered_columns(study)):
            made.before_keep = self._before_keep(study, table, frozenset(design), made.notes)
        if study is self.last:
            self.read.clear()
            self.session.forget_steps()
        return made

    def _before_keep(
        self, study: Study, table: TableView, design: frozenset[str], notes: list[Note]
    ) -> dict[str, Array] | None:
        """Takes every row through the steps that make the design's columns."""
        steps, needed = list[tuple[PrepareStep, frozenset[str]]](), design
        for step in reversed(study.prepare):
            if derived := step.deriving(needed):
                step = step.model_copy(update={"derive": derived})
            elif not (step.join and _adds_any(step.join, needed, table)):
                continue
            steps.insert(0, (step, needed))
            needed = step.needs(needed)
        whole = Prepared(table.only(needed))
        try:
            for step, names in steps:
                self._take(step, study, whole, names)
        except Refusal as refusal:
            with collecting() as found:
                warn("removed_rows_unknown", reason=str(refusal._without_cells()))
            notes += found
            return None
        return {name: cell_codes(cells) for name, cells in whole.table.only(design).source().columns.items()}

    def _location(self, study: Study) -> Any:
        location = self.given if self.given is not None and study.data == self.main.data else study.data
        if location is None:
            raise Refusal("data: the study names no data file, and no data was passed.")
        return location

    def _key(self, location: Any, options: Read) -> str:
        return digest_of("given" if location is self.given else plain(location), plain(options))

    def _want(self, location: Any, options: Read, names: Iterable[str]) -> None:
        self.wanted.setdefault(self._key(location, options), set()).update(names)

    def _table(self, location: Any, options: Read, notes: list[Note], *, branches: bool = False) -> TableView:
        key = self._key(location, options)

        def read() -> bool:
            with collecting() as found:
                source = retrying(lambda: readers.read(location, sorted(self.wanted[key]), options))
                if source.origin is None and source.size:
                    source = without_footer(source, options.footer_rows)
            self.read[key] = TableView.of(source), found
            return False

        self.session.once(key, f"read {described(location)}", read, follows=False, adds=branches)
        table, found = self.read[key]
        notes += found
        return table

    def _take(self, step: PrepareStep, study: Study, made: Prepared, needed: frozenset[str]) -> None:
        before = made.table.size
        if before == 0:
            raise Refusal("the data has no rows, or none of the columns that the study names.")
        if step.join:
            title, counts = f"join {described(step.join.data)}", self._join(step.join, study, made, needed)
        elif step.keep:
            title, counts = f"keep {step.keep}", self._keep(step.keep, step.label, study.read, made)
        else:
            title, counts = f"derive {listed(step.derive or ())}", {}
            for name, expression in (step.derive or {}).items():
                self._derive(name, str(expression), study.read, made)
        record = {"step": title, "rows_in": before, "rows_out": made.table.size} | counts
        made.steps.append(PreparedStep.model_validate(record | ({"label": step.label} if step.label else {})))

    def _checkpoint(
        self, title: str, made: Prepared, inputs: Any, work: Callable[[], Checkpoint]
    ) -> tuple[str, Checkpoint]:
        key = digest_of(
            "prepare",
            computing_versions(),
            version("duckdb"),
            made.table.size,
            made.table.base.delimiter,
            inputs,
        )
        checkpoint = self.session.checkpointed(key, " ".join(title.split())[:80], work)
        made.notes += checkpoint.notes
        return key, checkpoint

    def _join(self, join: Join, study: Study, made: Prepared, needed: frozenset[str]) -> dict[str, int]:
        options = _options(join, study)
        other, ours = self._table(join.data, options, made.notes, branches=True), made.table.only(join.by)
        added = join.columns or {
            name: name for name in other.columns if name in needed and name not in join.by
        }
        _check_columns(join, made.table, other, added)
        made.sources.append(_read_from(join.data, other.only({*added.values(), *join.by.values()})))
        theirs = other.only(join.by.values())

        def work() -> Checkpoint:
            # Arrow holds on to what reading needed, and DuckDB can't use that.
            pa.default_memory_pool().release_unused()
            sides = Side(ours.source(), study.read), Side(theirs.source(), options)
            return Checkpoint({"match": matches(*sides, join.by, self.session.threads)})

        notation = other.base.delimiter, plain(study.read), plain(options)
        inputs = join.by, ours.digests(), theirs.digests(), *notation
        key, checkpoint = self._checkpoint(f"join {described(join.data)}", made, inputs, work)
        rows = Rows(checkpoint.columns["match"], key)
        with collecting() as found:
            written = other.only(added.values()).source()
            read = in_our_notation(Side(made.table.base, study.read), Side(written, options))
        made.notes += found
        stored = (other if read is written else TableView.of(read)).columns
        columns = {name: ColumnView(stored[own].stored, rows) for name, own in added.items()}
        matched = rows.positions >= 0
        if join.matched:
            columns[join.matched] = ColumnView(
                Stored(DerivedColumn(matched.astype(float)).cells(), settled=True)
            )
        made.table = made.table.adding(columns, other.headers)
        return {"unmatched": int(len(matched) - np.count_nonzero(matched))}

    def _derive(self, name: str, text: str, options: Read, made: Prepared) -> None:
        tree, read = parse(text), made.table.only(names_in(text))
        if isinstance(tree, ast.Name) and tree.id in read.columns:
            # A copy keeps the cells as they are written, leading zeros and all.
            made.table = made.table.adding({name: read.columns[tree.id]})
            return

        def work() -> Checkpoint:
            values, labels, dates = evaluated(text, read.source(), read.size, options, self.session.threads)
            return Checkpoint({"values": values}, {"labels": labels, "dates": dates})

        inputs = "derive", text, read.digests(), plain(options)
        _, stored = self._checkpoint(f"derive {name}", made, inputs, work)
        derived = DerivedColumn(stored.columns["values"], tuple(stored.info["labels"]), stored.info["dates"])
        made.table = made.table.adding({name: ColumnView(Stored(derived.cells(), settled=True))})

    def _keep(self, text: str, label: str | None, options: Read, made: Prepared) -> dict[str, int]:
        read = made.table.only(names_in(text))

        def work() -> Checkpoint:
            # As a condition, a column whose value labels say that 2 is no is false there.
            condition = f"not not (\n{text}\n)"
            holds = evaluated(condition, read.source(), read.size, options, self.session.threads).values
            kept, unknown = np.flatnonzero(holds == 1), int(np.count_nonzero(np.isnan(holds)))
            if not len(kept):
                raise Refusal(f"keep leaves none of the {read.size:,} rows. It is unknown for {unknown:,}.")
            if unknown:
                warn("unknown_keep", count=unknown, condition=text)
            return Checkpoint({"kept": kept}, {"unknown": unknown})

        inputs = "keep", text, read.digests(), plain(options)
        key, stored = self._checkpoint(f"keep {label or text}", made, inputs, work)
        made.table = made.table.keeping(stored.columns["kept"], key)
        return {"unknown": stored.info["unknown"]}


def _needs(study: Study) -> list[frozenset[str]]:
    """The columns that are still to be used: before the first step, and after each."""
    needs = [frozenset(wanted_columns(study).names)]
    for step in reversed(study.prepare):
        needs.insert(0, step.needs(needs[0]))
    return needs


def _adds_any(join: Join, needed: frozenset[str], table: TableView) -> bool:
    """Whether a join may bring any of the columns that the first table lacks."""
    lacking = needed - table.columns.keys()
    return bool(lacking and (join.columns is None or lacking & {*join.columns, join.matched}))


def _options(join: Join, study: Study) -> Read:
    inherited = ("missing", "match_case", "date_order", "earliest_year", "time_zone")
    shared = {key: getattr(study.read, key) for key in inherited}
    return Read(**shared | (join.read.model_dump(exclude_unset=True) if join.read else {}))


def _check_columns(join: Join, ours: TableView, theirs: TableView, added: dict[str, str]) -> None:
    problems = absent({name: "join.by" for name in join.by if name not in ours.columns}, ours.headers)
    named = dict.fromkeys(join.by.values(), "join.by, in the other table")
    named |= dict.fromkeys(added.values(), "join.columns, in the other table")
    problems += absent({name: named[name] for name in named if name not in theirs.columns}, theirs.headers)
    if problems:
        raise Refusal(*problems)
    if both := [name for name in added if name in ours.columns]:
        raise Refusal(
            f"both tables have {listed(both)}. List the columns to add, or rename them, under join.columns."
        )


def _read_from(location: Any, table: TableView) -> ReadFrom:
    source = plain(location) if isinstance(location, str | Path | Section) else "passed from Python"
    digest = f"xxh3-128:{table_digest(table.digests())}"
    return ReadFrom(source=source, rows=table.size, hash=digest, version=table.base.version)
