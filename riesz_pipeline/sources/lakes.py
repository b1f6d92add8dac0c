"""Table formats whose log says which of a folder's files are live. Reading them all would be wrong."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import pyarrow as pa

from riesz_pipeline.cells.source import Names, Source, optional_module
from riesz_pipeline.errors import Problem, Refusal
from riesz_pipeline.notes import guess
from riesz_pipeline.sources.arrow_tables import columns_of, select, sorted_rows
from riesz_pipeline.sources.listing import Listing
from riesz_pipeline.study.reading import Read
from riesz_pipeline.study.sources import described

_DELTA = "Delta Lake"
# What each format leaves at the top of a table.
_SIGNS = {
    "_delta_log": _DELTA,
    "metadata/*.metadata.json*": "Iceberg",
    ".hoodie": "Hudi",
    "_spark_metadata": "Spark streaming (_spark_metadata)",
    "snapshot/snapshot-[0-9]*": "Paimon",
    "_versions/*.manifest": "Lance",
}
# These stand beside the data files, so say nothing about the folders below.
_LOCAL_SIGNS = {
    "ducklake-*.parquet": "DuckLake",
    "delta_[0-9][0-9][0-9][0-9][0-9][0-9][0-9]_[0-9]*": "Hive ACID",
    "base_[0-9][0-9][0-9][0-9][0-9][0-9][0-9]*": "Hive ACID",
    "_committed_[0-9]*": "Databricks transactional",
    "_temporary/*": "half-written Spark (_temporary)",
}
_EXPORT = "Export the table's current rows to Parquet, or pass them from Python."


def refuse_managed_files(listing: Listing, folders: Sequence[str], *, below: bool) -> None:
    """Refuses a folder that is a table with a log, or lies inside one, or holds one `below`."""
    _refuse_any(listing, folders, _SIGNS | _LOCAL_SIGNS, "is")
    above = {folder.rsplit("/", up + 1)[0] for folder in folders for up in range(folder.count("/"))}
    _refuse_any(listing, sorted(above), _SIGNS, "lies inside")
    for folder in folders if below else ():
        inner = [path for path, details in listing.below(folder, skip=(".",)) if details["folder"]]
        _refuse_any(listing, inner, _SIGNS | _LOCAL_SIGNS, "holds")


def _refuse_any(listing: Listing, folders: Sequence[str], signs: dict[str, str], relation: str) -> None:
    for folder, (pattern, form) in product(folders, signs.items()):
        # A reader may have no right to look in the folders above the data.
        with suppress(PermissionError):
            if any(listing.glob(folder, pattern.split("/"))):
                remedy = "Name that table's own folder." if form == _DELTA else _EXPORT
                raise Refusal(
                    f"data: the folder {relation} the {form} table '{folder.rpartition('/')[2]}', "
                    f"whose files may hold deleted or unfinished rows. {remedy}"
                )


def read_delta(folder: Path | str, wanted: Names, options: Read, version: int | None = None) -> Source:
    """A Delta Lake table in a folder or at a URL, at its latest version unless one is given."""
    from pyarrow import dataset, fs

    deltalake = optional_module("deltalake", extra="delta", package="deltalake")
    root = str(folder.resolve()) if isinstance(folder, Path) else folder
    local = fs.SubTreeFileSystem(root, fs.LocalFileSystem()) if isinstance(folder, Path) else None
    try:
        table = deltalake.DeltaTable(root, version=version)
        _refuse_unread_features(table.protocol().reader_features or [], table.metadata().configuration)
        files = table.to_pyarrow_dataset(filesystem=local)
        fragments = sorted(files.get_fragments(), key=_partition)
        files = dataset.FileSystemDataset(fragments, files.schema, files.format, files.filesystem)
        selection = select(files.schema, wanted, options, rows=files.count_rows())
        rows = files.to_table([selection.headers[i] for i in selection.positions])
        # Files have random names, so several in one partition have no order.
        if len(set(map(_partition, fragments))) < len(fragments):
            rows = sorted_rows(rows)
            guess(
                "The Delta table's files have no order, so its rows are sorted by the columns that are read."
            )
        columns = columns_of(rows)
    except (deltalake.exceptions.DeltaError, FileNotFoundError, pa.ArrowException) as error:
        text = f"data: '{described(folder)}' can't be read as a Delta Lake table."
        raise Refusal(Problem(text, str(error))) from None
    source = selection.source(lambda i: columns[selection.headers[i]])
    return replace(source, version=f"version {table.version()}")


def _partition(fragment: Any) -> str:
    folder = fragment.path.rpartition("/")[0]
    return f"{folder}/" if "=" in folder else ""


def _refuse_unread_features(features: list[str], configuration: dict[str, str]) -> None:
    if "deletionVectors" in features:
        raise Refusal(f"data: the Delta Lake table uses deletion vectors, which are not read. {_EXPORT}")
    if configuration.get("delta.columnMapping.mode", "none") != "none":
        raise Refusal(f"data: the Delta Lake table uses column mapping, which is not read. {_EXPORT}")
