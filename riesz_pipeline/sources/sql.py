"""The rows of a query, from SQLite or PostgreSQL. It can't write, and its values travel as parameters."""

import os
import re
import sqlite3
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import pyarrow as pa
import pyarrow.compute as pc

from riesz_pipeline.cells.source import Names, Source, find_columns, optional_module
from riesz_pipeline.errors import Problem, Refusal, listed
from riesz_pipeline.notes import guess
from riesz_pipeline.redaction import without_login
from riesz_pipeline.sources.arrow_tables import sorted_rows
from riesz_pipeline.sources.query_text import parameter_names, with_marks, with_ties_broken
from riesz_pipeline.study.reading import Read
from riesz_pipeline.study.sources import Query, is_url

Columns = dict[str, pa.ChunkedArray]
Fetch = Callable[[str, list[Any]], pa.Table]
# PostgreSQL's infinite dates, which Arrow lacks, are read as these.
_EARLIEST, _LATEST = "1000-01-01", "9999-01-01"
_DATES = ("date", "timestamp without time zone", "timestamp with time zone")
_UNORDERED = ("json", "xml", "point")


def read_query(query: Query, wanted: Names, options: Read) -> Source:
    """Only the wanted columns leave the database."""
    address, names = _address(str(query.database)), parameter_names(query.sql)
    if odd := query.parameters.keys() ^ set(names):
        raise Refusal(
            f"data.parameters: {listed(sorted(odd))} must be both here and in the query, after a colon."
        )
    given = {name: query.parameters[name] for name in names}
    if not is_url(address):
        with _sqlite(address) as (fetch, version):
            text = with_marks(query.sql, {name: f"?{i}" for i, name in enumerate(given, 1)})
            return replace(_from_sqlite(fetch, text, list(given.values()), wanted, options), version=version)

    def ask(*, cast: bool) -> Source:
        with _postgresql(address) as (fetch, version):
            marks = {name: f"${i}" for i, name in enumerate(given, 1)}
            text = with_marks(query.sql, _cast(fetch, query.sql, marks, given) if cast else marks)
            source = _from_postgresql(fetch, text, list(given.values()), wanted, options)
            return replace(source, version=version)

    try:
        return ask(cast=False)
    except Refusal as refusal:
        # The driver sends a date as the type `text`, which PostgreSQL won't compare with a date.
        if not given or not re.search(r"\btext\b", str(refusal)):
            raise
    return ask(cast=True)


def _select(columns: Iterable[str], text: str) -> str:
    return f"SELECT {', '.join(columns)} FROM (\n{text}\n) AS asked"


def _quoted(header: str) -> str:
    return '"' + header.replace('"', '""') + '"'


def _rows(
    fetch: Fetch, text: str, ordered: str | None, values: list[Any], columns: dict[str, str]
) -> Columns:
    """A database may give tied rows in any order, and the folds depend on the order."""
    if not columns:
        return {}
    table = fetch(_select(columns.values(), ordered or text), values).rename_columns(list(columns))
    if ordered is None:
        table = sorted_rows(table)
        guess("The query has no ORDER BY, so its rows are sorted by the columns that are read.")
    return dict(zip(columns, table.columns, strict=True))


def _from_sqlite(fetch: Fetch, text: str, values: list[Any], wanted: Names, options: Read) -> Source:
    inner = own = headers = fetch(_select("*", text) + " LIMIT 0", values).column_names
    # Inside another query, SQLite calls a second y `y:1`.
    if any(re.search(r":\d+$", header) for header in inner):
        own = fetch(text, values).column_names
        headers = [inner[i] if header in own[:i] else header for i, header in enumerate(own)]
    used = find_columns(headers, wanted, options)
    for name, first in used.items():
        for copy in (
            i for i in range(first + 1, len(own)) if own[i] == own[first] and i not in used.values()
        ):
            # A join repeats its key, and leaves the copy empty where it has no match.
            one, other = _quoted(inner[first]), _quoted(inner[copy])
            differing = f" WHERE {other} IS NOT NULL AND {other} IS NOT {one} LIMIT 1"
            if fetch(_select("1", text) + differing, values).num_rows:
                raise Refusal(f"data.sql: the query gives different columns called '{name}'. Rename one.")
    ordered = with_ties_broken(text, [used[name] for name in sorted(used)], "limit")
    columns = {name: _quoted(inner[i]) for name, i in used.items()}
    return Source(_rows(fetch, text, ordered, values, columns), headers)


def _from_postgresql(fetch: Fetch, text: str, values: list[Any], wanted: Names, options: Read) -> Source:
    headers = fetch(_select("*", text) + " LIMIT 0", values).column_names
    used = find_columns(headers, wanted, options)
    if not used:
        return Source({}, headers)
    quoted = {name: _quoted(headers[i]) for name, i in used.items()}
    # The join gives one row without running the query, and coalesce gives a domain's own type.
    asked = ", ".join(f"pg_typeof(coalesce(e.{column}, NULL))::text" for column in quoted.values())
    found = fetch(
        f"SELECT {asked} FROM (SELECT) AS one LEFT JOIN ({_select('*', text)} LIMIT 0) e ON true", values
    )
    types = {name: cells[0].as_py() for name, cells in zip(used, found.columns, strict=True)}
    keys = [used[name] for name in sorted(used) if types[name] not in _UNORDERED]
    ordered = with_ties_broken(text, keys, "limit|offset|fetch|for")
    columns = _rows(
        fetch, text, ordered, values, {name: _as_shown(quoted[name], types[name]) for name in used}
    )
    for name, cells in columns.items():
        ends = pc.min_max(cells).as_py().values() if types[name] in _DATES else ()
        if {str(end)[:10] for end in ends} & {_EARLIEST, _LATEST}:
            guess(f"In '{name}', infinity is read as {_LATEST}, and -infinity as {_EARLIEST}.")
    return Source(columns, headers)


def _cast(fetch: Fetch, sql: str, marks: dict[str, str], given: dict[str, Any]) -> dict[str, str]:
    """Each parameter's mark, cast to the type that the database infers for it."""
    text = with_marks(sql, marks)
    known = {str: "unknown", bool: "boolean", int: "bigint", float: "float8"}
    fetch(f"PREPARE typed ({', '.join(known[type(v)] for v in given.values())}) AS {_select('*', text)}", [])
    types = fetch("SELECT unnest(parameter_types)::text FROM pg_prepared_statements WHERE name = 'typed'", [])
    needed = zip(marks.items(), types[0].to_pylist(), strict=True)
    return {name: f"CAST({mark} AS {kind})" for (name, mark), kind in needed}


def _as_shown(column: str, stored: str) -> str:
    """The driver gives money in cents, and infinite dates as whatever their bits mean in Arrow."""
    if stored == "money":
        return f"{column}::numeric"
    if stored not in _DATES:
        return column
    return (
        f"CASE {column} WHEN 'infinity' THEN '{_LATEST} 00:00Z' "
        f"WHEN '-infinity' THEN '{_EARLIEST} 00:00Z' ELSE {column} END"
    )


def _address(database: str) -> str:
    if not re.fullmatch(r"\$\w+", database):
        return database
    if not os.environ.get(database[1:]):
        raise Refusal(f"data.database: the environment has no variable {database[1:]}.")
    return os.environ[database[1:]]


def _refusal(error: Exception, address: str) -> Refusal:
    """A database's message can quote cells, so it is kept from the server. It never keeps the password."""
    return Refusal(
        Problem("data.sql: the database did not run the query.", without_login(str(error), address))
    )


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
