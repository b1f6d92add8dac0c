"""Checks the ranges, levels and unique id that a contract adds."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from riesz_pipeline.arrays import Array
from riesz_pipeline.data.dataset import Dataset
from riesz_pipeline.data.grouping import ColumnFault, grouped
from riesz_pipeline.data.source import Places
from riesz_pipeline.errors import Problem, listed
from riesz_pipeline.study.inputs import Contract, Limits


def cells_of(data: Dataset, name: str, faulty: Array) -> str:
    """The first few distinct cells of a column in the faulty rows, for `Problem.cells`."""
    return listed(map(data.kind(name).level, pd.unique(data[name][faulty])[:4].tolist()), 3)


def breaches(contract: Contract, data: Dataset, places: Places) -> list[Problem]:
    """Columns that are absent or unreadable have their own problems, and are passed over."""
    faults: list[ColumnFault] = []
    for name, limits in contract.columns.items():
        if name in data.columns:
            faults += _outside(name, limits, data, places)
    problems = grouped(faults)
    if contract.unique and all(name in data.columns for name in contract.unique):
        problems += _not_unique(contract.unique, data, places)
    return problems


def _not_unique(names: tuple[str, ...], data: Dataset, places: Places) -> Iterator[Problem]:
    ids = pd.DataFrame({name: data[name] for name in names})
    empty = ids.isna().any(axis=1).to_numpy()
    repeated = ids.duplicated(keep=False).to_numpy() & ~empty
    for fault, faulty in (("empty", empty), ("repeated", repeated)):
        if faulty.any():
            yield Problem(f"contract: the id {listed(names)} is {fault} in {places.of(faulty)}.")


def _outside(name: str, limits: Limits, data: Dataset, places: Places) -> Iterator[ColumnFault]:
    values, kind = data[name], data.kind(name)
    if kind.text and (limits.min is not None or limits.max is not None):
        yield ColumnFault(name, "range", f"contract: column '{name}' has a range, but holds labels.")
        return
    faults = {}
    if limits.min is not None:
        faults[f"below {limits.min}"] = values < limits.min
    if limits.max is not None:
        faults[f"above {limits.max}"] = values > limits.max
    if limits.levels is not None:
        codes = [code for code in map(kind.code, limits.levels) if code is not None]
        faults[f"not one of {listed(limits.levels)}"] = ~np.isin(values, codes) & ~np.isnan(values)
    for fault, faulty in faults.items():
        if faulty.any():
            text = f"contract: column '{name}' is {fault} in {places.of(faulty)}."
            yield ColumnFault(name, fault, text, cells_of(data, name, faulty))
