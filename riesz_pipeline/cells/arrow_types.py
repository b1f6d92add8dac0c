"""Arrow's many ways to store a column, reduced to text, float64, integers, booleans and times."""

import json
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from riesz_pipeline.arrays import Array
from riesz_pipeline.cells.precision import MAX_EXACT, from_half, from_single


def is_number(stored: pa.DataType) -> bool:
    """Whether the type is that of whole or floating-point numbers."""
    return bool(pa.types.is_integer(stored) or pa.types.is_floating(stored))


def is_text(stored: pa.DataType) -> bool:
    """Whether the type is one of Arrow's strings."""
    return stored in (pa.string(), pa.large_string(), pa.string_view())


def floats(cells: pa.Array) -> Array:
    """Numbers or booleans as float64, with NaN for null."""
    if pa.types.is_integer(cells.type) and not cells.null_count:
        return cells.to_numpy().astype(float)
    return pc.cast(cells, pa.float64(), safe=False).to_numpy(zero_copy_only=False)


def filled(cells: pa.Array) -> Array:
    """Where the cells are not null."""
    return cells.is_valid().to_numpy(zero_copy_only=False)


def plain(stored: pa.ChunkedArray) -> pa.Array:
    """One array that holds the values as they were written."""
    if pa.types.is_dictionary(stored.type):
        chunks = [plain(pa.chunked_array([chunk.dictionary])).take(chunk.indices) for chunk in stored.chunks]
        if len({chunk.type for chunk in chunks}) > 1:
            chunks = [chunk.cast(pa.large_string()) for chunk in chunks]
        return plain(pa.chunked_array(chunks)) if chunks else pa.nulls(0)
    if pa.types.is_run_end_encoded(stored.type):
        return plain(pc.run_end_decode(stored))
    if is_text(stored.type):
        stored = stored.cast(pa.large_string())
    cells = stored.chunk(0) if stored.num_chunks == 1 else stored.combine_chunks()
    if isinstance(cells.type, pa.BaseExtensionType):
        return plain(pa.chunked_array([cells.storage]))
    return _exact(cells)


def _exact(cells: pa.Array) -> pa.Array:
    if cells.type == pa.float32():
        return pa.array(from_single(cells.to_numpy(zero_copy_only=False)))
    if cells.type == pa.float16():
        return pa.array(from_half(cells.to_numpy(zero_copy_only=False)))
    if pa.types.is_decimal(cells.type):
        # Arrow's direct cast is not always the nearest float64.
        digits = cells.cast(pa.large_string())
        numbers = digits.cast(pa.float64())
        return digits if _beyond_float(numbers) else numbers
    if cells.type in (pa.int64(), pa.uint64()) and _beyond_float(cells):
        return cells.cast(pa.large_string())
    return cells


def _beyond_float(numbers: pa.Array) -> bool:
    extremes = pc.min_max(numbers).as_py().values()
    return any(abs(extreme or 0) >= MAX_EXACT for extreme in extremes)


def without_pandas_types(stored: pa.ChunkedArray, field: pa.Field | None = None) -> pa.ChunkedArray:
    """Intervals from `pd.cut` as the labels that pandas prints, and periods as the times they begin."""
    is_dictionary = pa.types.is_dictionary(stored.type)
    values = stored.type.value_type if is_dictionary else stored.type
    name, details = _extension(values, field)
    if name not in ("pandas.interval", "pandas.period"):
        return stored
    chunks = []
    for chunk in stored.chunks:
        cells = chunk.dictionary if is_dictionary else chunk
        cells = getattr(cells, "storage", cells)
        shown = (
            _intervals(cells, details["closed"]) if "closed" in details else _starts(cells, details["freq"])
        )
        chunks.append(shown.take(chunk.indices) if is_dictionary else shown)
    return pa.chunked_array(chunks or [pa.nulls(0)])


def _extension(stored: pa.DataType, field: pa.Field | None) -> tuple[str, dict[str, Any]]:
    """Arrow knows pandas's types only once pandas has used one. Until then they are in the metadata."""
    metadata = (field.metadata if field is not None else None) or {}
    name = metadata.get(b"ARROW:extension:name", b"").decode()
    details = metadata.get(b"ARROW:extension:metadata", b"{}")
    if isinstance(stored, pa.ExtensionType):
        name, details = stored.extension_name, stored.__arrow_ext_serialize__()
    if name.startswith("pandas."):
        return name, json.loads(details)
    if pa.types.is_struct(stored) and [part.name for part in stored] == ["left", "right"]:
        return "pandas.interval", {"closed": "right"}
    return name, {}


def _intervals(cells: pa.StructArray, closed: str) -> pa.Array:
    opening = "[" if closed in ("left", "both") else "("
    closing = "]" if closed in ("right", "both") else ")"
    ends = []
    for end in cells.flatten():
        encoded = pc.dictionary_encode(end)
        printed = pa.array(map(str, encoded.dictionary.to_pylist()), pa.string())
        ends.append(printed.take(encoded.indices))
    return pc.binary_join_element_wise(opening, ends[0], ", ", ends[1], closing, "")


def _starts(cells: pa.Array, frequency: str) -> pa.Array:
    # pandas takes the smallest integer for a missing period.
    ordinals = cells.fill_null(np.iinfo(np.int64).min).to_numpy()
    return pa.array(pd.PeriodIndex.from_ordinals(ordinals, freq=frequency).to_timestamp())
