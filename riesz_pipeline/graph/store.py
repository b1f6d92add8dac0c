"""The checkpoint store: one Arrow stream a key, followed by a checksum of the key and the stream."""

import json
import os
import re
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pyarrow as pa
import xxhash

from riesz_pipeline.arrays import Array
from riesz_pipeline.records import Note
from riesz_pipeline.storage.folders import Folder

FORMAT_VERSION = 1
_CHECKSUM_BYTES = 16
_SECONDS_A_DAY = 86400
# The names of checkpoints, of claims, and of either while it is written. Nothing else is ever removed.
_OURS = re.compile(r"([0-9a-f]{32}\.arrow|claims/[0-9a-f]{32}\.json)(\.[0-9a-f]{32}\.tmp)?")


@dataclass(frozen=True)
class Checkpoint:
    """What a task leaves: columns of equal length, a summary that JSON can hold, and its warnings."""

    columns: dict[str, Array] = field(default_factory=dict)
    info: dict[str, Any] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)


class MemoryStore:
    """A store in memory, for runs that keep nothing."""

    def __init__(self) -> None:
        self.made: set[str] = set()
        self.checkpoints: dict[str, Checkpoint] = {}

    def get(self, key: str) -> Checkpoint | None:
        """The checkpoint under this key, if there is one."""
        return self.checkpoints.get(key)

    def put(self, key: str, checkpoint: Checkpoint) -> None:
        """Keeps the checkpoint itself, with no copy."""
        self.checkpoints[key] = checkpoint
        self.made.add(key)

    def claim(self, owner: str, keys: Iterable[str]) -> None:
        """Nothing here outlives the run, so nothing needs protecting from a prune."""


def _checksum(key: str, content: Any) -> bytes:
    digest = xxhash.xxh3_128(key.encode())
    digest.update(content)
    return digest.digest()


class FileStore:
    """A folder or any fsspec URL. A missing, damaged or misplaced checkpoint is simply not there.

    `made` has the keys that this run wrote, perhaps for a refused scenario, and so does not count as reused.
    """

    def __init__(self, url: str | Path) -> None:
        self.made: set[str] = set()
        self.url = Folder(url).url
        self.folder = Folder(url) / f"v{FORMAT_VERSION}"

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return FileStore, (self.url,)

    def get(self, key: str) -> Checkpoint | None:
        """The checkpoint under this key, if there is one and its checksum is right."""
        try:
            raw = self.folder.read(f"{key}.arrow")
        except FileNotFoundError:
            return None
        if len(raw) < _CHECKSUM_BYTES:
            return None
        stream, checksum = raw[:-_CHECKSUM_BYTES], raw[-_CHECKSUM_BYTES:]
        if _checksum(key, stream) != checksum.to_pybytes():
            return None
        table = pa.ipc.open_stream(stream).read_all()
        details = json.loads(table.schema.metadata[b"riesz"])
        columns = {name: table[name].to_numpy() for name in table.column_names}
        return Checkpoint(columns, details["info"], [Note(**entry) for entry in details["notes"]])

    def put(self, key: str, checkpoint: Checkpoint) -> None:
        """Writes a checkpoint. A reader sees all of it or none."""
        notes = [entry.published() for entry in checkpoint.notes]
        details = {"format_version": FORMAT_VERSION, "info": checkpoint.info, "notes": notes}
        table = pa.table(checkpoint.columns, metadata={"riesz": json.dumps(details)})
        # Sized in advance, since a growing buffer would copy itself several times.
        content = pa.allocate_buffer(
            table.nbytes + 2 * table.schema.serialize().size + 256 * (table.num_columns + 8)
        )
        sink = pa.FixedSizeBufferWriter(content)
        with pa.ipc.new_stream(sink, table.schema) as writer:
            writer.write_table(table)
        content = content[: sink.tell()]
        self.folder.write(f"{key}.arrow", content, _checksum(key, content))
        self.made.add(key)

    def claim(self, owner: str, keys: Iterable[str]) -> None:
        """Records what the owner's latest run uses, which `prune` then keeps."""
        claim = json.dumps({"format_version": FORMAT_VERSION, "time": time.time(), "keys": sorted(keys)})
        name = xxhash.xxh3_128_hexdigest(os.fsencode(owner))
        self.folder.write(f"claims/{name}.json", claim.encode())

    def sizes(self) -> dict[str, int]:
        """The bytes in each of the store's own files, by name."""
        return {name: size for name, size in self.folder.sizes().items() if _OURS.fullmatch(name)}

    def prune(self, older_than_days: float | None = None) -> dict[str, int]:
        """Removes what no study's latest run uses, and studies that last ran too long ago.

        Returns the sizes of what it removed, by name.
        """
        sizes = self.sizes()
        claims = [name for name in sizes if name.endswith(".json")]
        removed = {}
        for name in sizes.keys() - self._claimed(claims, older_than_days):
            # A fresh temporary file may belong to a run that is still writing it.
            if not name.endswith(".tmp") or self.folder.age(name) > 3600:
                self.folder.remove(name)
                removed[name] = sizes[name]
        return removed

    def _claimed(self, claims: list[str], older_than_days: float | None) -> set[str]:
        """The names of the claims that are recent enough, and of the checkpoints that they list."""
        kept: set[str] = set()
        for name in claims:
            with suppress(ValueError, KeyError, TypeError, FileNotFoundError):
                claim = json.loads(self.folder.read(name).to_pybytes())
                if older_than_days is None or time.time() - claim["time"] < older_than_days * _SECONDS_A_DAY:
                    kept |= {name, *(f"{key}.arrow" for key in claim["keys"])}
        return kept


Store = MemoryStore | FileStore
