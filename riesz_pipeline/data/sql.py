"""The rows of a query, from SQLite or PostgreSQL. It can't write, and its values travel as parameters."""

import os
import re
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

import pyarrow as pa
import pyarrow.compute as pc

from riesz_pipeline.data.source import Names, Source, find_columns, optional_module
from riesz_pipeline.errors import Problem, Refusal, listed
from riesz_pipeline.notes import guess
from riesz_pipeline.study.reading import Read
from riesz_pipeline.study.sources import Query, is_url

# Literals, quoted names, comments and casts, in which a colon means nothing, and then `:name`.
_TOKENS = re.compile(r"""'[^']*'|"[^"]*"|--[^\n]*|/\*.*?\*/|::|:([A-Za-z_]\w*)""", re.DOTALL)
Fetch = Callable[[str, list[Any]], pa.Table]


def read_query(query: Query, wanted: Names, options: Read) -> Source:
    """Only the wanted columns leave the database."""
    address = _address(str(query.database))
    connect, mark = (_postgresql, "$") if is_url(address) else (_sqlite, "?")
    text, values = _numbered(query, mark)
    with connect(address) as (fetch, version):
        headers = fetch(f"SELECT * FROM (\n{text}\n) AS asked LIMIT 0", values).column_names
        used = find_columns(headers, wanted, options)
        if not used:
            return Source({}, headers)
        names = ", ".join('"' + headers[i].replace('"', '""') + '"' for i in used.values())
        table = fetch(f"SELECT {names} FROM (\n{text}\n) AS asked", values).rename_columns(list(used))
    if not re.search(r"\border\s+by\b[^)]*$", _TOKENS.sub(" ", query.sql), re.IGNORECASE):
        # A database may give the same rows in any order, and the folds depend on the order.
        keys = [(field.name, "ascending") for field in table.schema if not pa.types.is_nested(field.type)]
        table = table.take(pc.sort_indices(table, sorted(keys)))
        guess("The query has no ORDER BY, so its rows are sorted by the columns that are read.")
    return replace(Source(dict(zip(used, table.columns, strict=True)), headers), version=version)


def _address(database: str) -> str:
    if not re.fullmatch(r"\$\w+", database):
        return database
    if not os.environ.get(database[1:]):
        raise Refusal(f"data.database: the environment has no variable {database[1:]}.")
    return os.environ[database[1:]]


def _numbered(query: Query, mark: str) -> tuple[str, list[Any]]:
    """The query with `$1` or `?1` for each `:name`, and the values in that order."""
    names = list(dict.fromkeys(filter(None, _TOKENS.findall(query.sql))))
    if set(names) != query.parameters.keys():
        odd = listed(sorted(query.parameters.keys() ^ set(names)))
        raise Refusal(f"data.parameters: {odd} must be both here and in the query, after a colon.")
    text = _TOKENS.sub(
        lambda token: f"{mark}{names.index(token[1]) + 1}" if token[1] else token[0], query.sql
    )
    return text, [query.parameters[name] for name in names]


def _refusal(error: Exception, address: str) -> Refusal:
    """A database's message can quote cells, so it is kept from the server. It never keeps the password."""
    message, parts = " ".join(str(error).replace(address, "…").split()), urlsplit(address)
    secrets = [parts.password, os.environ.get("PGPASSWORD"), *re.findall(r"password=([^&]*)", parts.query)]
    for secret in filter(None, secrets):
        message = message.replace(secret, "…").replace(unquote(secret), "…")
    return Refusal(Problem("data.sql: the database did not run the query.", message))


@contextmanager
def _sqlite(path: str) -> Iterator[tuple[Fetch, str]]:
    if not Path(path).is_file():
        raise Refusal("data.database: it is neither a SQLite file nor a postgresql:// URL.")

    def fetch(text: str, values: list[Any]) -> pa.Table:
        cursor = connection.execute(text, values)
        names = [entry[0] for entry in cursor.description]
        columns = list(zip(*cursor, strict=True)) or [()] * len(names)
        return pa.table(list(map(_typed, columns)), names)

    try:
        with closing(sqlite3.connect(f"{Path(path).absolute().as_uri()}?mode=ro", uri=True)) as connection:
            yield fetch, f"SQLite {sqlite3.sqlite_version}"
    except sqlite3.Error as error:
        raise _refusal(error, path) from None


def _typed(cells: tuple[Any, ...]) -> pa.Array:
    """SQLite lets one column hold both numbers and text. It is then read as text, as a CSV's would be."""
    try:
        return pa.array(cells)
    except (pa.ArrowException, OverflowError):
        return pa.array([None if cell is None else str(cell) for cell in cells])


@contextmanager
def _postgresql(url: str) -> Iterator[tuple[Fetch, str]]:
    if urlsplit(url).scheme not in ("postgresql", "postgres"):
        raise Refusal(
            "data.database: only SQLite and postgresql:// are read. Pass any other's rows from Python."
        )
    driver = optional_module("adbc_driver_postgresql.dbapi", extra="sql", package="adbc-driver-postgresql")

    def fetch(text: str, values: list[Any]) -> pa.Table:
        cursor.execute(text, values or None)
        table = cursor.fetch_arrow_table()
        return pa.table(list(map(_without_numeric_text, table.schema, table.columns)), table.column_names)

    try:
        with driver.connect(url) as connection, connection.cursor() as cursor:
            cursor.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY")
            about = fetch("SELECT current_setting('server_version'), txid_current_snapshot()::text", [])
            yield fetch, f"PostgreSQL {about[0][0]}, snapshot {about[1][0]}"
    except (driver.Error, pa.ArrowException, OSError) as error:
        raise _refusal(error, url) from None


def _without_numeric_text(field: pa.Field, cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """The driver gives NUMERIC as its digits, where 1.234 could be taken for thousands."""
    named = getattr(field.type, "type_name", None) or (field.metadata or {}).get(b"ADBC:postgresql:typname")
    if isinstance(field.type, pa.BaseExtensionType):
        cells = pa.chunked_array([chunk.storage for chunk in cells.chunks], field.type.storage_type)
    if named not in ("numeric", b"numeric"):
        return cells
    numbers = cells.cast(pa.float64())
    # A long id would lose digits as a float.
    return cells if (pc.max(pc.abs(numbers)).as_py() or 0) >= 2**53 else numbers
