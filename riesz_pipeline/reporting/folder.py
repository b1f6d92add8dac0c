"""Puts a run's files in its results folder, so that `Results.load` gives one whole run at every moment."""

import random
import re
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from riesz_pipeline.reporting.files import TABLES, files_of
from riesz_pipeline.reporting.history import History, intact
from riesz_pipeline.reporting.results import SPARE_TABLES, Results
from riesz_pipeline.storage.folders import Folder

# What a killed run leaves behind.
_UNFINISHED = re.compile(r"(\.?\w+\.(parquet|csv|html|json))?\.[0-9a-f]{32}\.tmp|\.staging")
# In a store with no lock, a table this new may belong to a run that is still on its way.
_RECENT_SECONDS = 600
_MOST_TRIES = 8


def publish(results: Results, out: Folder, name: str, run: str | None) -> None:
    """Writes the results and the report, with a copy in the history as `run`. The caller has the turn."""
    files, before = files_of(results, name), intact(out)
    for left in filter(_UNFINISHED.fullmatch, out.names()):
        out.remove(left)
    if run:
        History(out).add(run, files)
    spares = {stem: results._record[f"{stem}_checksum"] for stem in TABLES if f"{stem}.parquet" in files}
    for attempt in range(_MOST_TRIES):
        _replace(out, files, spares)
        if out.is_local or not _is_mixed(out, files):
            break
        time.sleep(random.uniform(0, 0.2 * 2**attempt))
    else:
        raise ConnectionError(f"other runs keep writing to '{out}'. Give each study a folder of its own")
    needed = {*spares.values(), *(before._record.get(f"{stem}_checksum") for stem in spares if before)}
    for spare in set(out.names(SPARE_TABLES)) - needed:
        if out.is_local or out.age(f"{SPARE_TABLES}/{spare}") > _RECENT_SECONDS:
            out.remove(f"{SPARE_TABLES}/{spare}")


def _replace(out: Folder, files: Mapping[str, Any], spares: Mapping[str, str]) -> None:
    """Until results.json is replaced, the earlier one finds its tables among the spares."""
    tables = {f"{SPARE_TABLES}/{checksum}": files[f"{stem}.parquet"] for stem, checksum in spares.items()}
    out.write_all(tables | dict(files))
    if "rows" not in spares:
        out.remove("rows.parquet")


def _is_mixed(out: Folder, files: Mapping[str, Any]) -> bool:
    """Whether our results.json stands beside another run's files.

    Each run writes that file last and then looks, so the run that wrote it last of all mends any mixture.
    """

    def is_ours(name: str) -> bool:
        with suppress(FileNotFoundError):
            return memoryview(out.read(name)).cast("B") == memoryview(files[name]).cast("B")
        return False

    return is_ours("results.json") and not all(map(is_ours, files))
