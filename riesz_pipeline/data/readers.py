"""Chooses the reader for a file, a folder or an in-memory table."""

import lzma
import re
import tarfile
import zipfile
import zlib
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from riesz_pipeline.data import arrow_tables, lakes
from riesz_pipeline.data.archives import File, unpacked
from riesz_pipeline.data.frames import read_frame
from riesz_pipeline.data.r_files import read_r
from riesz_pipeline.data.source import Names, Source
from riesz_pipeline.data.statistical import read_statistical
from riesz_pipeline.data.text import read_text
from riesz_pipeline.data.workbooks import read_workbook
from riesz_pipeline.errors import Refusal
from riesz_pipeline.study.reading import Read

_SUFFIXES = {
    "parquet": (".parquet", ".pq"),
    "arrow": (".arrow", ".arrows", ".feather", ".ipc"),
    "excel": (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"),
    "stata": (".dta",),
    "sas": (".sas7bdat",),
    "xport": (".xpt",),
    "spss": (".sav", ".zsav"),
    "r": (".rds", ".rdata", ".rda"),
}
_FIRST_BYTES = {
    "parquet": rb"PAR1\x15",
    "arrow": rb"ARROW1\x00\x00",
    "excel": rb"PK\x03\x04|\xd0\xcf\x11\xe0",
    "stata": rb"<stata_dta>|[\x71-\x73][\x01\x02]\x01\x00",
    "sas": rb"\x00{12}\xc2\xea\x81\x60",
    "xport": rb"HEADER RECORD\*{7}LIB",
    "spss": rb"\$FL[23]@",
    "r": rb"RD[XAB][23]\n|X\n\x00\x00\x00[\x02\x03]",
}
_CONTENT_ERRORS = (
    pa.ArrowException,
    EOFError,
    UnicodeError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    tarfile.TarError,
)


class DataChanged(OSError):
    """The file was written to while it was being read. Reading it again may work."""


def read(data: Any, wanted: Names, options: Read) -> Source:
    """The wanted columns as they are stored. With `wanted` None it reads them all."""
    if isinstance(data, str | Path):
        return _read_unchanged(Path(data), wanted, options)
    if isinstance(data, dict):
        data = pd.DataFrame(data)
    if isinstance(data, pd.DataFrame):
        return read_frame(data, wanted, options)
    if hasattr(data, "__arrow_c_stream__"):
        return arrow_tables.read_stream(pa.RecordBatchReader.from_stream(data), wanted, options)
    raise Refusal(f"data: a {type(data).__name__} is neither a path, a pandas DataFrame nor an Arrow stream.")


def _stamp(path: Path) -> list[tuple[int, int, int]]:
    files = sorted(path.rglob("*")) if path.is_dir() else [path]
    return [(stat.st_ino, stat.st_size, stat.st_mtime_ns) for stat in map(Path.stat, files)]


def _read_unchanged(path: Path, wanted: Names, options: Read) -> Source:
    if not path.exists():
        raise Refusal(f"data: there is no file '{path}'.")
    before = _stamp(path)
    try:
        return _read_path(path, wanted, options)
    finally:
        # This also replaces a refusal, which a half-written file would otherwise earn.
        if _stamp(path) != before:
            raise DataChanged(f"'{path.name}' changed while it was being read")


def _read_path(path: Path, wanted: Names, options: Read) -> Source:
    form = options.format or ("parquet" if path.is_dir() else _by_suffix(path.name))
    try:
        if path.is_dir():
            return _read_folder(path, wanted, options, form)
        file = unpacked(File(path.name, path), options.sheet)
        form = options.format or _by_content(file) or _by_suffix(file.name)
        if file.chosen:
            options = options.model_copy(update={"sheet": None})
        return _read_file(file, wanted, options, form)
    except (PermissionError, IsADirectoryError) as error:
        raise Refusal(f"data: can't open '{path}': {error.strerror}.") from None
    except Exception as error:
        if _is_about_content(error):
            raise Refusal(f"data: '{path.name}' can't be read as {form}: {error}. See read.format.") from None
        raise


def _is_about_content(error: Exception) -> bool:
    """An error of the operating system may pass, and is retried. These won't."""
    if isinstance(error, OSError) and error.errno is None:
        return True
    foreign = type(error).__module__.startswith(("pyreadstat", "python_calamine"))
    return foreign or isinstance(error, _CONTENT_ERRORS)


def _by_suffix(name: str) -> str:
    return next((form for form, suffixes in _SUFFIXES.items() if name.lower().endswith(suffixes)), "text")


def _by_content(file: File) -> str | None:
    start = file.read(32)
    return next((form for form, magic in _FIRST_BYTES.items() if re.match(magic, start)), None)


def _read_folder(folder: Path, wanted: Names, options: Read, form: str) -> Source:
    if lakes.is_delta_table(folder):
        return lakes.read_delta(folder, wanted, options)
    lakes.refuse_managed_files(folder)
    if form not in ("parquet", "arrow"):
        raise Refusal(f"data: '{folder.name}' is a folder, which can hold only Parquet or Arrow files.")
    return arrow_tables.read_folder(folder, wanted, options, form)


def _read_file(file: File, wanted: Names, options: Read, form: str) -> Source:
    match form:
        case "text":
            return read_text(file.read(), wanted, options)
        case "parquet" | "arrow":
            return arrow_tables.read_file(file, wanted, options, form)
        case "excel":
            return read_workbook(file, wanted, options)
        case "r":
            return read_r(file, wanted, options)
    return read_statistical(file, wanted, options, form)
