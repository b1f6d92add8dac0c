"""The runs that a results folder keeps. A run is never changed, and counts once it has its results.json."""

import re
import uuid
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

from riesz_pipeline.errors import Refusal
from riesz_pipeline.records import ResultsFile
from riesz_pipeline.results.files import FILES, checksum_of
from riesz_pipeline.results.run import RunResults, record_of
from riesz_pipeline.storage.folders import Folder

_TIME = "%Y%m%dT%H%M%SZ"
_NAME = re.compile(r"\d{5,}-\d{8}T\d{6}Z(-[0-9a-f]{8})?")


class Run(NamedTuple):
    """`results` is None if its results.json is damaged, or is from a later release."""

    name: str
    results: RunResults | None


def intact(folder: Folder) -> RunResults | None:
    """The folder's results, if they are there just as they were written."""
    try:
        results = RunResults.load(folder.url)
        record = record_of(results)
        if "checksum" in record:
            return results if record["checksum"] == checksum_of(record) else None
        ResultsFile.model_validate(record)
    except (Refusal, ValueError):
        return None
    return results


class History:
    """The history of the results folder `out`."""

    def __init__(self, out: Folder) -> None:
        self.out = out

    def names(self) -> list[str]:
        """The runs' names, oldest first. The number orders them, whatever the clock did."""
        names = filter(_NAME.fullmatch, self.out.names("history"))
        return sorted(names, key=_place)

    def newest_first(self) -> Iterator[Run]:
        """Each run, read when it is reached. One that was never finished is passed over."""
        for name in reversed(self.names()):
            results = self.results(name)
            if results is not None or "results.json" in self.out.names(f"history/{name}"):
                yield Run(name, results)

    def results(self, name: str) -> RunResults | None:
        """One run's results, if they are intact."""
        return intact(self.out / f"history/{name}")

    def add(self, name: str, files: Mapping[str, Any]) -> None:
        """Keeps a run's files."""
        self.out.write_folder(f"history/{name}", files)

    def next_name(self) -> str:
        """The next number, and the time."""
        number = max(map(_number, self.names()), default=0) + 1
        name = f"{number:05d}-{datetime.now(UTC):{_TIME}}"
        # Without a lock, two runs may take one number in the same second.
        return name if self.out.is_local else f"{name}-{uuid.uuid4().hex[:8]}"

    def prune(self, runs: int | None, days: float | None) -> list[str]:
        """Removes what is not among the last `runs`, or is older than `days`. The last good run stays."""
        kept = []
        for run in self.newest_first():
            if run.results is not None:
                kept.append(run.name)
            if len(kept) >= (runs or 1):
                break
        if not kept:
            return []
        # Nothing from after the newest good run goes either, since it may be on its way.
        earlier = [name for name in self.names() if _place(name) < _place(kept[0])]
        surplus = {name for name in earlier if len(kept) == runs and _place(name) < _place(kept[-1])}
        aged = {name for name in earlier if days is not None and _age(name) > timedelta(days)}
        return [name for name in sorted(surplus | aged) if self._remove(f"history/{name}")]

    def _remove(self, run: str) -> bool:
        """Removes a run's own files, and says if it had any. What a user put beside them stays."""
        found = set(self.out.names(run))
        # results.json goes first. Without it, what a kill leaves of the run no longer counts as one.
        ours = [file for file in FILES if file in found]
        for file in ours:
            self.out.remove(f"{run}/{file}")
        if not self.out.names(run):
            self.out.remove(run)
        return bool(ours)


def _number(name: str) -> int:
    return int(name.partition("-")[0])


def _place(name: str) -> tuple[int, str]:
    return _number(name), name


def _age(name: str) -> timedelta:
    try:
        return datetime.now(UTC) - datetime.strptime(name.split("-")[1], _TIME).replace(tzinfo=UTC)
    except ValueError:
        return timedelta(0)
