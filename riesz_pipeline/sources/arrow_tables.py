"""Parquet and Arrow files, folders of them, and Arrow streams."""

import sys
from base64 import b64decode
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from threading import Lock
from typing import Any
from urllib.parse import unquote

import pandas as pd
import pyarrow as pa

from riesz_pipeline.cells.arrow_types import is_number, is_text, plain, without_pandas_types
from riesz_pipeline.cells.source import Names, Selection, Source, described
from riesz_pipeline.errors import Refusal
from riesz_pipeline.sources.archives import File, Remote
from riesz_pipeline.study.reading import Read

# A table with more rows than a spreadsheet has no row of totals that would repay loading unused text.
_SHEET_ROWS = 2**20
_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"
_REGISTRY = Lock()


def select(fields: Iterable[pa.Field], wanted: Names, options: Read, *, rows: int = 0) -> Selection:
    """The columns to load from a table with these fields and, if it is known, this many rows."""
    fields = list(fields)
    texts = [i for i, field in enumerate(fields) if is_text(getattr(field.type, "value_type", field.type))]
    headers = [field.name for field in fields]
    return Selection(headers, wanted, options, labels=texts if rows <= _SHEET_ROWS else ())


def columns_of(table: pa.Table) -> dict[str, pa.ChunkedArray]:
    """A table's columns by name."""
    pairs = zip(table.schema, table.columns, strict=True)
    return {field.name: without_pandas_types(cells, field) for field, cells in pairs}


def stream_of(data: Any) -> pa.RecordBatchReader:
    """A table in memory. Arrow lacks Polars's 128-bit integers, so those come as their digits."""
    polars = sys.modules.get("polars")
    if polars and isinstance(data, polars.DataFrame):
        wide = [name for name, stored in data.schema.items() if str(stored) in ("Int128", "UInt128")]
        data = data.cast(dict.fromkeys(wide, polars.String))
    try:
        return pa.RecordBatchReader.from_stream(data)
    except pa.ArrowException as error:
        raise Refusal(f"data: Arrow can't read this {type(data).__name__}: {error}") from None


def read_stream(stream: pa.RecordBatchReader, wanted: Names, options: Read) -> Source:
    """Keeps only the selected columns of each batch."""
    fields = list(stream.schema)
    selection = select(fields, wanted, options)
    chunks: dict[int, list[pa.Array]] = {i: [] for i in selection.positions}
    for batch in stream:
        for i in selection.positions:
            chunks[i].append(batch.column(i))
    source = selection.source(
        lambda i: without_pandas_types(pa.chunked_array(chunks[i], fields[i].type), fields[i])
    )
    return _with_labels(source, selection, fields)


def _with_labels(source: Source, selection: Selection, fields: list[pa.Field]) -> Source:
    """A field's metadata may have a `label` and a `unit`."""

    def text(position: int, key: bytes) -> str:
        return (fields[position].metadata or {}).get(key, b"").decode(errors="replace")

    labels = {name: described(text(i, b"label"), text(i, b"unit")) for name, i in selection.used.items()}
    return replace(source, labels=labels)


class _Part:
    """One file, which is open only while it is read, since a folder may hold thousands."""

    def __init__(self, file: File, form: str) -> None:
        self.file = file
        self.form = form
        self.rows = 0
        self.categorical: set[str] = set()
        with self._open() as stream:
            if form == "parquet":
                from pyarrow import parquet

                opened = parquet.ParquetFile(stream)
                self.rows = opened.metadata.num_rows
                self.fields = list(opened.schema_arrow)
                self.categorical = _categorical(opened)
            else:
                self.fields = list(pa.ipc.open_file(stream).schema)

    def _open(self) -> pa.NativeFile:
        content = self.file.content
        if isinstance(content, Remote):
            return pa.PythonFile(content.open("rb"), "r")
        return pa.OSFile(str(content)) if isinstance(content, Path) else pa.BufferReader(content)

    def read(self, names: set[str]) -> pa.Table:
        positions = [i for i, field in enumerate(self.fields) if field.name in names]
        with self._open() as stream:
            if self.form == "parquet":
                from pyarrow import parquet

                table = parquet.ParquetFile(stream).read([self.fields[i].name for i in positions])
                for i, field in enumerate(table.schema):
                    if is_number(field.type) and field.name in self.categorical:
                        table = table.set_column(i, field.name, table.column(i).dictionary_encode())
                return table
            only = pa.ipc.IpcReadOptions(included_fields=positions)
            return pa.ipc.open_file(stream, options=only).read_all()


def _categorical(opened: Any) -> set[str]:
    """Parquet gives categories of numbers back as numbers. The writer's notes say what they were."""
    if written := (opened.metadata.metadata or {}).get(b"ARROW:schema"):
        fields = pa.ipc.read_schema(pa.py_buffer(b64decode(written)))
        return {field.name for field in fields if pa.types.is_dictionary(field.type)}
    columns = (opened.schema_arrow.pandas_metadata or {}).get("columns", ())
    return {column["name"] for column in columns if column.get("pandas_type") == "categorical"}


def _despite_intervals(read: Callable[..., Source], *arguments: Any) -> Source:
    """Once pandas has registered its interval type with Arrow, it fails on files with `pd.cut` columns."""
    try:
        return read(*arguments)
    except TypeError:
        interval = pa.array(pd.interval_range(0, 1).array).type
    with _REGISTRY:
        pa.unregister_extension_type(interval.extension_name)
        try:
            return read(*arguments)
        finally:
            pa.register_extension_type(interval)


def read_file(file: File, wanted: Names, options: Read, form: str) -> Source:
    """One Parquet file, or an Arrow file or stream."""
    return _despite_intervals(_read_file, file, wanted, options, form)


def _read_file(file: File, wanted: Names, options: Read, form: str) -> Source:
    if form == "arrow" and file.read(6) != b"ARROW1":
        return read_stream(pa.ipc.open_stream(file.read()), wanted, options)
    part = _Part(file, form)
    selection = select(part.fields, wanted, options, rows=part.rows)
    columns = columns_of(part.read({selection.headers[i] for i in selection.positions}))
    return _with_labels(selection.source(lambda i: columns[selection.headers[i]]), selection, part.fields)


def read_folder(files: list[File], wanted: Names, options: Read, form: str) -> Source:
    """Files as one table, with a column for each `name=value` in their names, which are paths in a folder."""
    return _despite_intervals(_read_folder, files, wanted, options, form)


def _read_folder(files: list[File], wanted: Names, options: Read, form: str) -> Source:
    parts = [_Part(file, form) for file in files]
    partitions = [_partition(Path(file.name)) for file in files]
    fields: dict[str, pa.Field] = {}
    for part, partition in zip(parts, partitions, strict=True):
        fields |= {field.name: field for field in part.fields}
        fields |= {name: pa.field(name, pa.string()) for name in partition}
    selection = select(fields.values(), wanted, options, rows=sum(part.rows for part in parts))
    names = {selection.headers[i] for i in selection.positions}
    chunks: dict[str, list[pa.ChunkedArray]] = {name: [] for name in names}
    for part, partition in zip(parts, partitions, strict=True):
        table = part.read(names)
        columns = columns_of(table)
        for name in names:
            if name not in columns:
                # Partition values stay text, since Arrow would read the code 01 as 1.
                columns[name] = pa.chunked_array([pa.repeat(partition.get(name), table.num_rows)])
            chunks[name].append(columns[name])
    source = selection.source(lambda i: joined(chunks[selection.headers[i]]))
    return _with_labels(source, selection, list(fields.values()))


def _partition(path: Path) -> dict[str, str | None]:
    values: dict[str, str | None] = {}
    for folder in path.parent.parts:
        name, equals, value = folder.partition("=")
        if equals:
            values[unquote(name)] = None if value == _NULL_PARTITION else unquote(value)
    return values


def sorted_rows(table: pa.Table) -> pa.Table:
    """Sorts rows that come in no order by their cells alone, since the folds follow the order."""
    names = sorted(field.name for field in table.schema if not pa.types.is_nested(field.type))
    return table.sort_by([(name, "ascending") for name in names]) if names else table


def joined(pieces: list[pa.ChunkedArray]) -> pa.ChunkedArray:
    """One column from the files' pieces of it, whose types may differ."""
    types = {piece.type for piece in pieces} - {pa.null()}
    # Arrow would widen float32 to float64 by its bits.
    if len(types) > 1 and not all(map(pa.types.is_dictionary, types)):
        pieces = [pa.chunked_array([plain(piece)]) for piece in pieces]
        if any(is_text(piece.type) for piece in pieces):
            pieces = [piece.cast(pa.large_string()) for piece in pieces]
    tables = [pa.table([piece], ["cells"]) for piece in pieces]
    return pa.concat_tables(tables, promote_options="permissive").column(0)
