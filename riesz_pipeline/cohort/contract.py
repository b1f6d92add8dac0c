"""Checks the rules that a contract adds."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import datetime

import numpy as np
import pandas as pd

from riesz_pipeline.arrays import Array
from riesz_pipeline.cells.column_faults import ColumnFault, grouped
from riesz_pipeline.cells.source import Places
from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.errors import Problem, listed
from riesz_pipeline.study.inputs import ColumnLimits, Contract, Fresh, RowLimits

_SECONDS_A_DAY = 86_400
_as_of: ContextVar[datetime | None] = ContextVar("as_of", default=None)


@contextmanager
def as_of(moment: datetime) -> Iterator[None]:
    """Judges freshness at an earlier moment, so that old results can be verified."""
    token = _as_of.set(moment)
    try:
        yield
    finally:
        _as_of.reset(token)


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
    if contract.fresh and contract.fresh.column in data.columns:
        problems += _stale(contract.fresh, data)
    return problems


def row_breaches(limits: RowLimits, rows: int, last: int | None) -> Iterator[str]:
    """Of a delivery of `rows`, after one of `last`."""
    if limits.min is not None and rows < limits.min:
        yield f"contract: the data has {rows:,} rows, and needs at least {limits.min:,} (rows.min)."
    if limits.max is not None and rows > limits.max:
        yield f"contract: the data has {rows:,} rows, and may have at most {limits.max:,} (rows.max)."
    if not last:
        return
    for key, change in (("max_fall", (last - rows) / last), ("max_rise", (rows - last) / last)):
        limit = getattr(limits, key)
        if limit is not None and change > limit:
            yield (
                f"contract: the data has {rows:,} rows, and had {last:,} in the last run. That is a "
                "change of "
                f"{change:.1%}, and rows.{key} is {limit:.1%}. If the delivery is right, raise that "
                "for one run."
            )


def _stale(fresh: Fresh, data: Dataset) -> Iterator[Problem]:
    name, moment = fresh.column, _as_of.get()
    if not data.kind(name).dates:
        yield Problem(f"contract.fresh: column '{name}' holds no dates, or has another role in the study.")
        return
    today = (moment.timestamp() if moment else time.time()) / _SECONDS_A_DAY
    # One mistyped year would keep the data fresh for ever. A day's grace allows for time zones.
    past = data[name][data[name] <= today + 1]
    if not len(past):
        yield Problem(f"contract: column '{name}' has no date that is not in the future.")
        return
    newest = past.max()
    # A date without a time stands for its whole day.
    age = (np.floor(today) if newest == np.floor(newest) else today) - newest
    if age > fresh.days:
        text = f"contract: the data is stale. The newest date in '{name}' is over {fresh.days:g} days old."
        yield Problem(text, str(data.kind(name).level(newest)))


def _not_unique(names: tuple[str, ...], data: Dataset, places: Places) -> Iterator[Problem]:
    ids = pd.DataFrame({name: data[name] for name in names})
    empty = ids.isna().any(axis=1).to_numpy()
    repeated = ids.duplicated(keep=False).to_numpy() & ~empty
    for fault, faulty in (("empty", empty), ("repeated", repeated)):
        if faulty.any():
            yield Problem(f"contract: the id {listed(names)} is {fault} in {places.of(faulty)}.")


def _outside(name: str, limits: ColumnLimits, data: Dataset, places: Places) -> Iterator[ColumnFault]:
    values, kind = data[name], data.kind(name)
    if limits.max_missing is not None and (share := np.isnan(values).mean()) > limits.max_missing:
        text = (
            f"contract: column '{name}' is empty in {share:.1%} of rows, and may be in "
            f"{limits.max_missing:.1%}."
        )
        yield ColumnFault(name, "too often empty", text)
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
