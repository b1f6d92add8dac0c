"""The DuckDB that runs the steps of `prepare`. It sees only the columns that it is handed."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from tempfile import TemporaryDirectory
from typing import Any

import pyarrow as pa

from riesz_pipeline import memory
from riesz_pipeline.deferred import imported

# DuckDB's threads share out a table by batches of this many rows.
_BATCH = 1 << 17
_SETTINGS = {
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    # Otherwise a query could name a Python variable as a table.
    "python_enable_replacements": False,
    # These would wait on files, and come on top of `threads`.
    "async_threads": 0,
    # 1 / 0 is infinite and log(-1) is NaN, as in NumPy.
    "ieee_floating_point_ops": True,
    # The tables are in memory already, so filtering them ahead of a join only adds to its time.
    "disabled_optimizers": "join_filter_pushdown",
    # Rows leave a query that neither joins nor groups in the order in which they came.
    "preserve_insertion_order": True,
}


@contextmanager
def connected(threads: int) -> Iterator[Any]:
    """A new, empty database. It can reach no file or URL, but for a private folder to spill to."""
    memory.need_room(memory.FOR_A_LIBRARY)
    duckdb = imported("duckdb")
    settings = _SETTINGS | {"threads": threads} | _memory_settings(threads)
    with TemporaryDirectory(prefix="riesz-prepare-") as folder:
        try:
            with duckdb.connect(config=settings | {"temp_directory": folder}) as database:
                # This comes last, since the folder can't be chosen after it.
                database.execute("SET enable_external_access = false; SET enable_progress_bar = false")
                yield database.execute("SET lock_configuration = true")
        except duckdb.OutOfMemoryException as error:
            raise MemoryError(str(error)) from None


def _memory_settings(threads: int) -> dict[str, Any]:
    """DuckDB knows the memory of the machine or container, but not what `ulimit -v` leaves."""
    if not (room := memory.limit()):
        return {}
    while not memory.has_room(room):
        room = room * 3 // 4
    # The other half is for the threads' stacks and the query's answer.
    return {"memory_limit": f"{room // 2}B", "threads": max(1, min(threads, room // 2**28))}


def query(database: Any, sql: str, parameters: Any = None, **tables: Mapping[str, Any]) -> pa.Table:
    """Runs SQL on tables of named columns. The text must hold no name or value of a study's or the data's."""
    for name, columns in tables.items():
        database.register(name, pa.table(columns).to_reader(_BATCH))
    return database.sql(sql, params=parameters).to_arrow_table()
