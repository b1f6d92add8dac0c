"""Reads and prepares the columns that a simulation resamples, and leaves the outcome unread."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from riesz_pipeline.arrays import Array
from riesz_pipeline.cells.column_types import Kind
from riesz_pipeline.cells.source import Source
from riesz_pipeline.cells.study_columns import wanted_columns
from riesz_pipeline.cohort.table import read_table
from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.errors import Refusal
from riesz_pipeline.graph.runner import Runner
from riesz_pipeline.graph.session import Session
from riesz_pipeline.graph.store import MemoryStore
from riesz_pipeline.pipeline.preparing import Tables
from riesz_pipeline.simulation.scope import UNREAD, for_reading, outcome_columns, treatment_of
from riesz_pipeline.study.expression import names_in
from riesz_pipeline.study.model import Study

# How many units, all alike, stand for a trial that has neither covariates nor data.
_BLANK_UNITS = 100


def read_blind(studies: Sequence[Study], given: Any, threads: int) -> list[Dataset | Refusal]:
    """Each scenario's columns, for the same rows. A treatment that is absent or empty is left out."""
    readers = [_reader(study, is_main=study is studies[0]) for study in studies]
    if given is None and studies[0].data is None and all(map(_needs_no_column, readers)):
        return [Dataset({}, {}, _BLANK_UNITS)] * len(readers)
    session = Session(Runner(), MemoryStore(), None, threads=threads, progress=lambda *_: None)
    tables, made = Tables(readers, given, session), list[Dataset | Refusal]()
    for reader in readers:
        try:
            made.append(_decoded(reader, tables.prepared(reader).table.source()))
        except Refusal as refusal:
            made.append(refusal)
    return made


def _reader(study: Study, *, is_main: bool) -> Study:
    wanted, drawn = wanted_columns(study), outcome_columns(study)
    needed = wanted.keys.keys() - wanted.contract_only - set(drawn)
    extra: tuple[str, ...] = ()
    if is_main and (spec := study.simulation):
        if spec.from_data:
            extra = drawn[: 2 if study.follow_up else 1]
        elif spec.prognosis:
            read = needed - wanted.identifiers
            extra = tuple(name for name in names_in(spec.prognosis) if name not in (*read, *drawn))
    return for_reading(study, needed | set(extra), extra)


def _needs_no_column(reader: Study) -> bool:
    return wanted_columns(reader).keys.keys() == {treatment_of(reader), UNREAD}


def _decoded(reader: Study, source: Source) -> Dataset:
    if not source.size and _needs_no_column(reader):
        return Dataset({}, {}, _BLANK_UNITS)
    treatment, zeros = treatment_of(reader), pa.chunked_array([np.zeros(source.size)])
    is_absent = treatment not in source.columns
    columns = {treatment: zeros} | source.columns | {UNREAD: zeros}
    data, _, problems, _ = read_table(reader, replace(source, columns=columns))
    if problems:
        raise Refusal(*problems)
    unknown = (UNREAD, treatment) if is_absent or np.isnan(data[treatment]).all() else (UNREAD,)
    kept = {name: values for name, values in data.columns.items() if name not in unknown}
    # A column that only groups rows is read as arbitrary codes, and gets no kind.
    groups = wanted_columns(reader).identifiers
    return Dataset(kept, {name: data.kind(name) for name in kept if name not in groups}, data.size)


def together(tables: Sequence[Dataset]) -> Dataset:
    """Several scenarios' columns, each as the first reads it that uses it for more than grouping."""
    columns, kinds = dict[str, Array](), dict[str, Kind]()
    for table in reversed(tables):
        columns |= {name: table[name] for name in table.columns if name in table.kinds or name not in kinds}
        kinds |= table.kinds
    return Dataset(columns, kinds, next((table.size for table in tables if table.columns), tables[0].size))
