"""Puts a run's files in its results folder, so that `Results.load` gives one whole run at every moment."""

import logging
import random
import re
import time
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any

from riesz_pipeline.errors import Refusal
from riesz_pipeline.results.files import FILES, TABLES, files_of
from riesz_pipeline.results.history import History, intact
from riesz_pipeline.results.run import SPARE_TABLES, RunResults
from riesz_pipeline.storage.folders import Folder
from riesz_pipeline.storage.ledger import Ledger
from riesz_pipeline.study.sources import expanded

# What a killed run leaves behind.
_UNFINISHED = re.compile(rf"({'|'.join(FILES)}|\.figures\.json|\.written)?\.[0-9a-f]{{32}}\.tmp")
_SPARE = re.compile(r"[0-9a-f]{32}(\.[0-9a-f]{32}\.tmp)?")
# In a store with no lock, a table this new may belong to a run that is still on its way.
_RECENT_SECONDS = 600
_MOST_TRIES = 8


def publish(
    results: RunResults, out: Folder, report: str, run: str | None, inputs: Collection[str] = ()
) -> None:
    """Writes the results and the report, with a copy in the history as `run`. The caller has the turn.

    `inputs` are the paths and URLs that the run read.
    """
    files, before, ledger = files_of(results, report), intact(out), ledger_of(out)
    read = [file for file in FILES if any(_is_at(out, file, place) for place in inputs)]
    if clash := next((file for file in read if file in files), None):
        raise Refusal(
            f"the study reads '{out}/{clash}', which its results would replace. "
            "Choose another folder with --out."
        )
    ledger.refuse_unlisted(files)
    keep_altered(ledger, files)
    ledger.announce(files)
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
    ledger.settle(files, set(FILES).difference(read))
    needed = {*spares.values(), *(before._record.get(f"{stem}_checksum") for stem in spares if before)}
    for spare in _spares(out) - needed:
        if out.is_local or out.age(f"{SPARE_TABLES}/{spare}") > _RECENT_SECONDS:
            out.remove(f"{SPARE_TABLES}/{spare}")


def ledger_of(out: Folder) -> Ledger:
    """A folder from a release that kept no list is known by its results, or by its spare tables."""
    ledger = Ledger(out, ".written")
    if ledger.entries:
        return ledger
    results, spares = intact(out), _spares(out)
    if results or spares:
        ledger.entries = {name: [] for name in FILES if not name.endswith(".parquet")}
        for stem in TABLES:
            recorded = results._record.get(f"{stem}_checksum") if results else None
            if recorded or ledger.checksum(f"{stem}.parquet") in spares:
                ledger.entries[f"{stem}.parquet"] = [*spares, *filter(None, [recorded])]
    # Another run may have listed its files, and begun to write them, since the list was looked for.
    again = Ledger(out, ".written")
    return again if again.entries else ledger


def _spares(out: Folder) -> set[str]:
    return set(filter(_SPARE.fullmatch, out.names(SPARE_TABLES)))


def _is_at(out: Folder, name: str, place: str) -> bool:
    if not out.is_local:
        return place == f"{out.url}/{name}"
    return expanded(place.removeprefix("file://")).resolve() == expanded(out.root).resolve() / name


def keep_altered(ledger: Ledger, names: Collection[str]) -> None:
    """An edit can't be told from damage. Neither should stop a schedule, and an edit must not be lost."""
    for name in ledger.altered(names):
        copy = f"altered-{ledger.checksum(name)!s:.8}-{name}"
        ledger.folder.write_all({copy: ledger.folder.read(name)})
        logging.getLogger("riesz_pipeline").warning(
            "%s is not as it was written, and is kept as %s.", name, copy
        )


def _replace(out: Folder, files: Mapping[str, Any], spares: Mapping[str, str]) -> None:
    """Until results.json is replaced, the earlier one finds its tables among the spares."""
    tables = {f"{SPARE_TABLES}/{checksum}": files[f"{stem}.parquet"] for stem, checksum in spares.items()}
    out.write_all(tables | dict(files))


def _is_mixed(out: Folder, files: Mapping[str, Any]) -> bool:
    """Whether our results.json stands beside another run's files.

    Each run writes that file last and then looks, so the run that wrote it last of all mends any mixture.
    """

    def is_ours(name: str) -> bool:
        with suppress(FileNotFoundError):
            return memoryview(out.read(name)).cast("B") == memoryview(files[name]).cast("B")
        return False

    return is_ours("results.json") and not all(map(is_ours, files))
