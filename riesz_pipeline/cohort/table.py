"""Reads the columns that a study uses, as one table of numbers."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from riesz_pipeline.cells.column_faults import ColumnFault, grouped
from riesz_pipeline.cells.converter import Converter
from riesz_pipeline.cells.roles import column_roles
from riesz_pipeline.cells.source import Places, absent
from riesz_pipeline.cells.study_columns import Wanted, wanted_columns
from riesz_pipeline.cohort.contract import breaches
from riesz_pipeline.cohort.repeats import warn_of_repeats
from riesz_pipeline.cohort.wording import column_labels
from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.errors import Problem, Refusal, listed
from riesz_pipeline.records import Labelled
from riesz_pipeline.sources import readers
from riesz_pipeline.sources.footer import without_footer
from riesz_pipeline.study.inputs import Contract
from riesz_pipeline.study.model import Study

MAX_LEVELS = 500


class ReadColumns(NamedTuple):
    """The columns that could be read, how to name their rows, and what is wrong with the others."""

    data: Dataset
    places: Places
    problems: list[Problem]
    labels: dict[str, Labelled]


def read_table(study: Study, given: Any) -> ReadColumns:
    """The study's columns of `given`, as numbers."""
    wanted = wanted_columns(study)
    source = readers.read(given, wanted.names, study.read)
    lacking = {name: key for name, key in wanted.keys.items() if name not in source.columns}
    problems = [*wanted.problems, *absent(lacking, source.headers)]
    if source.size == 0:
        raise Refusal(*(problems or [Problem("the data has no rows.")]))
    strangers = [name for name in study.read.numbers if name not in wanted.keys]
    if strangers:
        problems.append(Problem(f"read.numbers: the study uses no column {listed(strangers)}."))
    if source.origin is None:
        source = without_footer(source, study.read.footer_rows)

    converter = Converter(source, study.read, column_roles(study, wanted))
    columns, kinds, faults = converter.convert_all()
    converter.publish()
    data = Dataset(columns, kinds, source.size)

    problems += grouped([*faults, *_too_many_levels(data, wanted)])
    if isinstance(study.contract, Contract):
        problems += breaches(study.contract, data, converter.places)
    # Long data refuses a repeated row outright.
    if not problems and not study.columns.imputation and not study.long_format:
        warn_of_repeats(study, data, source.spare, converter.places)
    for name in wanted.contract_only & columns.keys():
        del columns[name], kinds[name]
    ids = {name: converter.cells[name] for name in study.id_columns() if name in converter.cells}
    data = Dataset(columns, kinds, data.size, data.memo)
    return ReadColumns(
        data, replace(converter.places, ids=ids), problems, column_labels(study, data, source.labels)
    )


def most_levels(rows: int) -> int:
    """How many levels a column may have."""
    return min(MAX_LEVELS, max(50, rows // 2))


def _too_many_levels(data: Dataset, wanted: Wanted) -> Iterator[ColumnFault]:
    exempt = wanted.contract_only | wanted.designs
    limit = most_levels(data.size)
    for name, kind in data.kinds.items():
        if not kind.categorical or name in exempt:
            continue
        count = len(kind.labels or data.levels(name) or ())
        if count > limit:
            text = (
                f"column '{name}' has {count:,} levels, more than the limit of {limit} for this data. "
                "If it is an id, leave it out, or name it under columns.cluster."
            )
            if not kind.labels:
                text += " If it is a measurement, list it under read.numbers, and not as categorical."
            yield ColumnFault(name, "too many levels", text)
