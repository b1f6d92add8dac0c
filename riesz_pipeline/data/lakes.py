"""Table formats whose log says which of a folder's files are live. Reading them all would be wrong."""

from collections.abc import Iterable
from dataclasses import replace
from fnmatch import fnmatch
from pathlib import Path

import pyarrow as pa

from riesz_pipeline.data.arrow_tables import columns_of, select
from riesz_pipeline.data.source import Names, Source, optional_module
from riesz_pipeline.errors import Problem, Refusal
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


def is_delta_table(folder: Path) -> bool:
    """Whether the folder is the top of a Delta Lake table."""
    return (folder / "_delta_log").is_dir()


def refuse_managed_files(folder: Path, *, below: bool = True) -> None:
    """Refuses a folder that is a table with a log, or lies inside one, or holds one `below`."""
    folder = folder.resolve()
    inner = [path for path in folder.rglob("*") if path.is_dir()] if below else []
    _refuse_any([folder], _SIGNS | _LOCAL_SIGNS, "is")
    _refuse_any(folder.parents, _SIGNS, "lies inside")
    _refuse_any(inner, _SIGNS | _LOCAL_SIGNS, "holds")


def _refuse_any(folders: Iterable[Path], signs: dict[str, str], relation: str) -> None:
    for folder in folders:
        for pattern, form in signs.items():
            if any(folder.glob(pattern)):
                remedy = "Name that table's own folder." if form == _DELTA else _EXPORT
                raise Refusal(
                    f"data: the folder {relation} the {form} table '{folder.name}', "
                    f"whose files may hold deleted or unfinished rows. {remedy}"
                )


def refuse_managed_paths(paths: Iterable[str]) -> None:
    """The same, from the paths of all the files under a remote folder."""
    for path in paths:
        for pattern, form in (_SIGNS | _LOCAL_SIGNS).items():
            if any(fnmatch(f"/{path}", f"*/{pattern}{end}") for end in ("", "/*")):
                remedy = "Name that table's own folder." if form == _DELTA else _EXPORT
                raise Refusal(
                    f"data: the folder holds a {form} table, whose files may hold deleted rows. {remedy}"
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
        # The log's order changes when it is compacted, and the folds depend on the rows' order.
        fragments = sorted(files.get_fragments(), key=lambda fragment: fragment.path)
        files = dataset.FileSystemDataset(fragments, files.schema, files.format, files.filesystem)
        selection = select(files.schema, wanted, options, rows=files.count_rows())
        columns = columns_of(files.to_table([selection.headers[i] for i in selection.positions]))
    except (deltalake.exceptions.DeltaError, FileNotFoundError, pa.ArrowException) as error:
        text = f"data: '{described(folder)}' can't be read as a Delta Lake table."
        raise Refusal(Problem(text, str(error))) from None
    source = selection.source(lambda i: columns[selection.headers[i]])
    return replace(source, version=f"version {table.version()}")


def _refuse_unread_features(features: list[str], configuration: dict[str, str]) -> None:
    if "deletionVectors" in features:
        raise Refusal(f"data: the Delta Lake table uses deletion vectors, which are not read. {_EXPORT}")
    if configuration.get("delta.columnMapping.mode", "none") != "none":
        raise Refusal(f"data: the Delta Lake table uses column mapping, which is not read. {_EXPORT}")
