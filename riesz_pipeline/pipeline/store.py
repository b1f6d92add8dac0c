"""The checkpoint store: one Arrow stream a key, followed by a checksum of the key and the stream."""

import json
import os
import re
import time
import uuid
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import fsspec
import pyarrow as pa
import xxhash
from fsspec.implementations.local import LocalFileSystem

from riesz_pipeline.arrays import Array
from riesz_pipeline.errors import Refusal
from riesz_pipeline.pipeline.retries import retrying
from riesz_pipeline.records import Note

FORMAT_VERSION = 1
_CHECKSUM_BYTES = 16
_SECONDS_A_DAY = 86400
# The names of checkpoints, of claims, and of either while it is written. Nothing else is ever removed.
_OURS = re.compile(r"[0-9a-f]{32}\.(arrow|json)(\.[0-9a-f]{32}\.tmp)?")


@dataclass(frozen=True)
class Checkpoint:
    """What a task leaves: columns of equal length, a summary that JSON can hold, and its warnings."""

    columns: dict[str, Array] = field(default_factory=dict)
    info: dict[str, Any] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)


class MemoryStore:
    """For runs that keep nothing."""

    def __init__(self) -> None:
        self.checkpoints: dict[str, Checkpoint] = {}

    def get(self, key: str) -> Checkpoint | None:
        """The checkpoint under this key, if there is one."""
        return self.checkpoints.get(key)

    def put(self, key: str, checkpoint: Checkpoint) -> None:
        """Keeps the checkpoint itself, with no copy."""
        self.checkpoints[key] = checkpoint

    def claim(self, owner: str, keys: Iterable[str]) -> None:
        """Nothing here outlives the run, so nothing needs protecting from a prune."""


def _checksum(key: str, content: Any) -> bytes:
    digest = xxhash.xxh3_128(key.encode())
    digest.update(content)
    return digest.digest()


class FileStore:
    """A folder or any fsspec URL. A missing, damaged or misplaced checkpoint is simply not there."""

    def __init__(self, url: str | Path) -> None:
        self.url = str(url) if "://" in str(url) else str(Path(url).absolute())
        try:
            self.files, root = fsspec.core.url_to_fs(self.url, **self._options())
        except (ValueError, ImportError) as error:
            raise Refusal(f"checkpoints: can't open the store: {error}") from None
        self.root = f"{root.rstrip('/')}/v{FORMAT_VERSION}"

    def _options(self) -> dict[str, Any]:
        # Other processes write here too, so a remembered listing would go stale.
        return {"use_listings_cache": False} if "://" in self.url else {}

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return FileStore, (self.url,)

    def get(self, key: str) -> Checkpoint | None:
        """The checkpoint under this key, if there is one and its checksum is right."""
        try:
            raw = retrying(lambda: self._read(f"{self.root}/{key}.arrow"))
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

    def _read(self, path: str) -> pa.Buffer:
        if not isinstance(self.files, LocalFileSystem):
            return pa.py_buffer(self.files.cat_file(path))
        with pa.OSFile(path) as file:
            return file.read_buffer()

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
        retrying(lambda: self._write(f"{self.root}/{key}.arrow", content, _checksum(key, content)))

    def _write(self, path: str, *parts: Any) -> None:
        if not isinstance(self.files, LocalFileSystem):
            # An object appears whole or not at all. Elsewhere the checksum catches a torn write.
            if "s3" not in self.files.protocol:
                self.files.makedirs(path.rpartition("/")[0], exist_ok=True)
            self.files.pipe_file(path, b"".join(parts))
            return
        temporary = Path(f"{path}.{uuid.uuid4().hex}.tmp")
        temporary.parent.mkdir(parents=True, exist_ok=True)
        try:
            with temporary.open("wb") as file:
                file.writelines(parts)
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)

    def claim(self, owner: str, keys: Iterable[str]) -> None:
        """Records what the owner's latest run uses, which `prune` then keeps."""
        claim = json.dumps({"format_version": FORMAT_VERSION, "time": time.time(), "keys": sorted(keys)})
        name = xxhash.xxh3_128_hexdigest(os.fsencode(owner))
        retrying(lambda: self._write(f"{self.root}/claims/{name}.json", claim.encode()))

    def sizes(self) -> dict[str, int]:
        """The bytes in each of the store's own files, by path."""
        sizes = {}
        for path, details in self.files.find(self.root, detail=True).items():
            if _OURS.fullmatch(path.rpartition("/")[2]):
                sizes[path] = details["size"]
        return sizes

    def prune(self, older_than_days: float | None = None) -> dict[str, int]:
        """Removes what no study's latest run uses, and studies that last ran too long ago.

        Returns the sizes of what it removed, by path.
        """
        sizes = self.sizes()
        claims = [path for path in sizes if path.endswith(".json")]
        removed = {}
        for path in sizes.keys() - self._claimed(claims, older_than_days):
            with suppress(FileNotFoundError):
                # A fresh temporary file may belong to a run that is still writing it.
                if not path.endswith(".tmp") or time.time() - self.files.modified(path).timestamp() > 3600:
                    self.files.rm_file(path)
                    removed[path] = sizes[path]
        return removed

    def _claimed(self, claims: list[str], older_than_days: float | None) -> set[str]:
        """The paths of the claims that are recent enough, and of the checkpoints that they name."""
        kept: set[str] = set()
        for path in claims:
            with suppress(ValueError, KeyError, FileNotFoundError):
                claim = json.loads(self.files.cat_file(path))
                if older_than_days is None or time.time() - claim["time"] < older_than_days * _SECONDS_A_DAY:
                    kept |= {path, *(f"{self.root}/{key}.arrow" for key in claim["keys"])}
        return kept


Store = MemoryStore | FileStore
