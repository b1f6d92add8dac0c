"""Decoded columns back to cells, so that each draw is validated and analysed as a user's data would be."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from riesz_pipeline.arrays import Array
from riesz_pipeline.cells.column_types import Kind
from riesz_pipeline.cells.source import Source
from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.study.fields import Level

_MILLISECONDS_A_DAY = 86_400_000


def as_source(data: Dataset) -> Source:
    """The table that reads back as these columns."""
    columns = {name: pa.chunked_array([_cells(data[name], data.kind(name))]) for name in data.columns}
    labels = {name: dict(kind.value_labels) for name, kind in data.kinds.items() if kind.value_labels}
    # With an origin, no row is taken for a footer.
    return Source(columns, list(columns), value_labels=labels, origin=np.arange(data.size))


def _cells(values: Array, kind: Kind) -> pa.Array:
    gaps = np.isnan(values)
    if kind.flag:
        return pa.array(values == 1, mask=gaps)
    if kind.dates:
        moments = np.rint(np.nan_to_num(values) * _MILLISECONDS_A_DAY).astype(np.int64)
        return pa.array(moments, pa.timestamp("ms"), mask=gaps)
    if kind.labels:
        positions = pa.array(np.nan_to_num(values).astype(np.int32), mask=gaps)
        cells = pa.DictionaryArray.from_arrays(positions, pa.array(kind.labels))
        return cells if kind.categorical else cells.dictionary_decode()
    # Each scenario says for itself whether these numbers are levels.
    return pa.array(values, mask=gaps)


def coded(levels: Sequence[Level]) -> tuple[Kind, Array]:
    """The kind of a column that holds levels as a study writes them, and each level's code."""
    if all(isinstance(level, bool) for level in levels):
        return Kind(("false", "true"), flag=True), np.array(levels, float)
    if not any(isinstance(level, str) for level in levels):
        return Kind(), np.array(levels, float)
    labels = tuple(sorted(set(map(str, levels))))
    return Kind(labels, categorical=True), np.array([labels.index(str(level)) for level in levels], float)
