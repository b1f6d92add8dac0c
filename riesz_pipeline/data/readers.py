"""Reads the wanted columns of a file or an in-memory table. With `wanted` None it reads them all."""

import gzip
import zlib
from collections.abc import Callable, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from riesz_pipeline.data.source import Source, find_columns
from riesz_pipeline.data.text import find_header, read_text
from riesz_pipeline.errors import Refusal, listed
from riesz_pipeline.notes import note
from riesz_pipeline.study.reading import Read

Wanted = Sequence[str] | None
_SUFFIXES = {
    "parquet": (".parquet", ".pq"),
    "arrow": (".arrow", ".arrows", ".feather", ".ipc"),
    "excel": (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"),
    "stata": (".dta",),
    "sas": (".sas7bdat",),
    "xport": (".xpt",),
    "spss": (".sav", ".zsav"),
}


class DataChanged(OSError):
    """The file was written to while it was being read. Reading it again may work."""


def read(data: Any, wanted: Wanted, options: Read) -> Source:
    if isinstance(data, str | Path):
        return _read_unchanged(Path(data), wanted, options)
    if isinstance(data, dict):
        data = pd.DataFrame(data)
    if isinstance(data, pd.DataFrame):
        return _from_pandas(data, wanted, options)
    if hasattr(data, "__arrow_c_stream__"):
        return _from_stream(pa.RecordBatchReader.from_stream(data), wanted, options)
    raise Refusal(f"data: a {type(data).__name__} is neither a path, a pandas DataFrame nor an Arrow stream.")


def _stamp(path: Path) -> list[tuple[int, int, int]]:
    files = sorted(path.rglob("*")) if path.is_dir() else [path]
    return [(stat.st_ino, stat.st_size, stat.st_mtime_ns) for stat in map(Path.stat, files)]


def _read_unchanged(path: Path, wanted: Wanted, options: Read) -> Source:
    if not path.exists():
        raise Refusal(f"data: there is no file '{path}'.")
    before = _stamp(path)
    try:
        return _read_file(path, wanted, options)
    finally:
        # This also replaces a refusal, which a half-written file would otherwise earn.
        if _stamp(path) != before:
            raise DataChanged(f"'{path.name}' changed while it was being read")


def _read_file(path: Path, wanted: Wanted, options: Read) -> Source:
    by_suffix = next(
        (name for name, suffixes in _SUFFIXES.items() if path.suffix.lower() in suffixes), "text"
    )
    form = options.format or ("parquet" if path.is_dir() else by_suffix)
    readers: dict[str, Callable[..., Source]] = {
        "text": _text,
        "parquet": _arrow,
        "arrow": _arrow,
        "excel": _excel,
    }
    try:
        return readers.get(form, _statistical)(path, wanted, options, form)
    except (PermissionError, IsADirectoryError) as error:
        raise Refusal(f"data: can't open '{path}': {error.strerror}.") from None
    except Exception as error:
        # An error of the operating system may pass, and is retried. The rest are about the content.
        content = (pa.ArrowException, EOFError, zlib.error)
        foreign = type(error).__module__.startswith(("pyreadstat", "python_calamine"))
        if foreign or isinstance(error, content) or (isinstance(error, OSError) and error.errno is None):
            raise Refusal(f"data: '{path.name}' can't be read as {form}: {error}. See read.format.") from None
        raise


def _text(path: Path, wanted: Wanted, options: Read, form: str) -> Source:
    raw = path.read_bytes()
    return read_text(gzip.decompress(raw) if raw.startswith(b"\x1f\x8b") else raw, wanted, options)


def _arrow(path: Path, wanted: Wanted, options: Read, form: str) -> Source:
    from pyarrow import dataset

    if form == "arrow" and path.is_file():
        with path.open("rb") as file:
            if file.read(6) != b"ARROW1":
                return _from_stream(pa.ipc.open_stream(path.read_bytes()), wanted, options)
    files = dataset.dataset(path, format=form, partitioning="hive")
    if path.is_dir():
        # The first file alone would decide the columns and their types.
        schemas = [files.schema, *(fragment.physical_schema for fragment in files.get_fragments())]
        files = dataset.dataset(
            path, pa.unify_schemas(schemas, promote_options="permissive"), form, partitioning="hive"
        )
    headers = files.schema.names
    found = find_columns(headers, wanted, options)
    table = files.to_table(columns=list({headers[i]: None for i in found.values()}))
    return Source({name: table[headers[i]] for name, i in found.items()}, headers)


def _from_stream(stream: pa.RecordBatchReader, wanted: Wanted, options: Read) -> Source:
    found = find_columns(stream.schema.names, wanted, options)
    batches = [{name: batch.column(i) for name, i in found.items()} for batch in stream]
    columns = {
        name: pa.chunked_array([b[name] for b in batches], stream.schema.types[i])
        for name, i in found.items()
    }
    return Source(columns, stream.schema.names)


def _from_pandas(frame: pd.DataFrame, wanted: Wanted, options: Read) -> Source:
    headers = [str(header) for header in frame.columns]
    found = find_columns(headers, wanted, options)
    return Source({name: _from_series(frame.iloc[:, i]) for name, i in found.items()}, headers)


def _from_series(series: pd.Series) -> pa.ChunkedArray:
    try:
        # NaN can stay as it is in a plain float column, which then needs no copy.
        cells = pa.array(series.to_numpy() if series.dtype == np.float64 else series)
    except (pa.ArrowException, OverflowError, TypeError):
        cells = pa.array([None if pd.isna(cell) is True else str(cell) for cell in series], pa.string())
    return cells if isinstance(cells, pa.ChunkedArray) else pa.chunked_array([cells])


def _optional(module: str, form: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise Refusal(
            f"reading {form} files needs the `formats` extra: pip install {module.replace('_', '-')}"
        ) from None


def _excel(path: Path, wanted: Wanted, options: Read, form: str) -> Source:
    with _optional("python_calamine", form).CalamineWorkbook.from_path(path) as book:
        if options.sheet is not None and options.sheet not in book.sheet_names:
            raise Refusal(
                f"read.sheet: there is no sheet '{options.sheet}', only {listed(book.sheet_names)}."
            )
        names = [options.sheet] if options.sheet else book.sheet_names
        sheets = {
            name: rows
            for name in names
            if (rows := book.get_sheet_by_name(name).to_python(skip_empty_area=False))
        }
    if not sheets:
        raise Refusal("the data file is empty.")
    tops = {name: [list(map(_cell_text, row)) for row in rows[:1000]] for name, rows in sheets.items()}
    sheet = _choose_sheet(tops, wanted, options)
    header = find_header(tops[sheet], wanted, options)
    body = {
        line: row
        for line, row in enumerate(sheets[sheet], 1)
        if line > header + 1 and any(c != "" for c in row)
    }
    found = find_columns(tops[sheet][header], wanted, options)
    columns = {name: _sheet_column([row[i] for row in body.values()]) for name, i in found.items()}
    return Source(columns, tops[sheet][header], np.array(list(body)))


def _choose_sheet(tops: dict[str, list[list[str]]], wanted: Wanted, options: Read) -> str:
    def named(rows: list[list[str]]) -> int:
        cells = {cell.strip().casefold() for row in rows[:50] for cell in row}
        return sum(name.casefold() in cells for name in wanted or ())

    best = [name for name, rows in tops.items() if named(rows) == max(map(named, tops.values()))]
    if len(best) > 1 and wanted:
        raise Refusal(f"the sheets {listed(best)} fit the study equally well. Choose one with read.sheet.")
    if len(tops) > 1:
        note("guess", f"The data is on the sheet '{best[0]}' (read.sheet).")
    return best[0]


def _cell_text(cell: Any) -> str:
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def _sheet_column(cells: list[Any]) -> pa.ChunkedArray:
    if all(cell == "" or type(cell) in (int, float) for cell in cells):
        return pa.chunked_array([[None if cell == "" else float(cell) for cell in cells]], pa.float64())
    return pa.chunked_array([list(map(_cell_text, cells))], pa.string())


def _statistical(path: Path, wanted: Wanted, options: Read, form: str) -> Source:
    function = {"stata": "read_dta", "sas": "read_sas7bdat", "xport": "read_xport", "spss": "read_sav"}[form]
    reader = getattr(_optional("pyreadstat", form), function)
    headers = reader(str(path), metadataonly=True, encoding=options.encoding)[1].column_names
    found = find_columns(headers, wanted, options)
    frame, details = reader(
        str(path), usecols=[headers[i] for i in found.values()], encoding=options.encoding
    )
    for name, i in found.items():
        if len(details.variable_value_labels.get(headers[i], ())) > 2:
            note(
                "guess",
                f"Column '{name}' has value labels, and is read as its numeric codes (columns.categorical).",
            )
    return Source({name: _from_series(frame[headers[i]]) for name, i in found.items()}, headers)
