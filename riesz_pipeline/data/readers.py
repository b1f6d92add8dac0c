"""Reads a table from wherever it lives: in memory, a file, a folder, a glob, a URL or a database."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from riesz_pipeline.data import arrow_tables, lakes
from riesz_pipeline.data.archives import File
from riesz_pipeline.data.files import naming_faults, read_file
from riesz_pipeline.data.frames import read_frame
from riesz_pipeline.data.several_files import is_pattern, read_folder, read_matches
from riesz_pipeline.data.source import Names, Source
from riesz_pipeline.data.sql import read_query
from riesz_pipeline.data.urls import read_url
from riesz_pipeline.errors import Refusal
from riesz_pipeline.study.reading import Read
from riesz_pipeline.study.sources import DeltaVersion, Query, expanded, is_url, restored_url


class DataChanged(OSError):
    """The file was written to while it was being read. Reading it again may work."""


def read(data: Any, wanted: Names, options: Read) -> Source:
    """The wanted columns as they are stored. With `wanted` None it reads them all."""
    if isinstance(data, Source):
        return replace(
            data, columns={name: data.columns[name] for name in wanted or () if name in data.columns}
        )
    if isinstance(data, Query):
        return read_query(data, wanted, options)
    if isinstance(data, DeltaVersion):
        return lakes.read_delta(data.delta, wanted, options, data.version)
    if is_url(restored_url(data)):
        return read_url(str(restored_url(data)), wanted, options)
    if isinstance(data, str | Path):
        return _read_local(expanded(data), wanted, options)
    if isinstance(data, dict):
        data = pd.DataFrame(data)
    if isinstance(data, pd.DataFrame):
        return read_frame(data, wanted, options)
    if hasattr(data, "__arrow_c_stream__"):
        return arrow_tables.read_stream(pa.RecordBatchReader.from_stream(data), wanted, options)
    raise Refusal(f"data: a {type(data).__name__} is neither a path, a pandas DataFrame nor an Arrow stream.")


def _read_local(path: Path, wanted: Names, options: Read) -> Source:
    if path.exists():
        return _unchanged(path, lambda: _files_of(path), lambda: _read_path(path, wanted, options))
    if not is_pattern(str(path)):
        raise Refusal(f"data: there is no file '{path}'.")
    # A folder that exists is meant as it is, even if it is called `trial [2024]`.
    root = next(folder for folder in path.parents if folder.is_dir())

    def matches() -> list[Path]:
        found = root.glob(str(path.relative_to(root)))
        return sorted(match for match in found if match.is_file() and not match.name.startswith((".", "~$")))

    for folder in {match.parent for match in matches()}:
        lakes.refuse_managed_files(folder, below=False)

    def read_all() -> Source:
        files = [File(match.relative_to(root).as_posix(), match) for match in matches()]
        return read_matches(path.name, files, wanted, options)

    return _unchanged(path, matches, read_all)


def _files_of(path: Path) -> list[Path]:
    return sorted(path.rglob("*")) if path.is_dir() else [path]


def _unchanged(path: Path, files: Callable[[], list[Path]], read: Callable[[], Source]) -> Source:
    def stamp() -> list[tuple[int, int, int]]:
        return [(stat.st_ino, stat.st_size, stat.st_mtime_ns) for stat in map(Path.stat, files())]

    before = stamp()
    try:
        return read()
    except (PermissionError, IsADirectoryError) as error:
        raise Refusal(f"data: can't open '{path}': {error.strerror}.") from None
    finally:
        # This also replaces a refusal, which a half-written file would otherwise earn.
        if stamp() != before:
            raise DataChanged(f"'{path.name}' changed while it was being read")


def _read_path(path: Path, wanted: Names, options: Read) -> Source:
    if not path.is_dir():
        return read_file(File(path.name, path), wanted, options)
    if lakes.is_delta_table(path):
        return lakes.read_delta(path, wanted, options)
    lakes.refuse_managed_files(path)
    with naming_faults(path.name, options.format or "parquet"):
        files = arrow_tables.data_files(path)
    return read_folder(path.name, files, wanted, options)
