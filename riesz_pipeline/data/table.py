"""Reads the columns that a study uses, as one table of numbers."""

from collections.abc import Iterator
from typing import Any

from riesz_pipeline.data import readers
from riesz_pipeline.data.cells import Converter
from riesz_pipeline.data.contract import breaches
from riesz_pipeline.data.dataset import Dataset
from riesz_pipeline.data.source import Places, absent
from riesz_pipeline.data.wanted import Wanted, wanted_columns
from riesz_pipeline.errors import Problem, Refusal
from riesz_pipeline.study.inputs import Contract
from riesz_pipeline.study.model import Study

MAX_LEVELS = 500


def read_table(study: Study, given: Any) -> tuple[Dataset, Places, list[Problem]]:
    wanted = wanted_columns(study)
    source = readers.read(given, [*wanted.keys, *wanted.optional], study.read)
    problems = [
        *wanted.problems,
        *(absent(n, key, source.headers) for n, key in wanted.keys.items() if n not in source.columns),
    ]
    size = max(map(len, source.columns.values()), default=0)
    if size == 0:
        raise Refusal(*(problems or [Problem("the data has no rows.")]))
    converter = Converter(source, study.read, study.columns.categorical, wanted.identifiers)
    columns, kinds = {}, {}
    for name in source.columns:
        try:
            columns[name], kinds[name] = converter.convert(name)
        except Refusal as refusal:
            problems += refusal.problems
    data = Dataset(columns, kinds, size)
    if isinstance(study.contract, Contract):
        problems += breaches(study.contract, data, converter.places)
    problems += _too_many_levels(data, wanted)
    used = [name for name in columns if name not in wanted.contract_only]
    return (
        Dataset({n: columns[n] for n in used}, {n: kinds[n] for n in used}, size, data.memo),
        converter.places,
        problems,
    )


def _too_many_levels(data: Dataset, wanted: Wanted) -> Iterator[Problem]:
    for name, kind in data.kinds.items():
        if kind.categorical and name not in wanted.contract_only | wanted.designs:
            count = len(kind.labels or data.levels(name) or ())
            if count > (limit := min(MAX_LEVELS, max(50, data.size // 2))):
                yield Problem(
                    f"column '{name}' has {count:,} levels, more than the limit of {limit} for this data. "
                    "If it is an id, leave it out, or name it under columns.cluster."
                )
