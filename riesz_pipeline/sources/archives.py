"""Compressed files and archives, known by their first bytes and unpacked in memory."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any

import pyarrow as pa

from riesz_pipeline.errors import Refusal, listed
from riesz_pipeline.notes import guess

MAX_UNPACKED_BYTES = 8 * 2**30
_MAX_LAYERS = 4
_DECOMPRESSORS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ\x00|\x5d\x00\x00[\x00-\x80][\x00-\x04]\xff": lzma.open,
    rb"\x28\xb5\x2f\xfd|\x50\x2a\x4d\x18": lambda file: pa.CompressedInputStream(file, "zstd"),
    rb"\x04\x22\x4d\x18": lambda file: pa.CompressedInputStream(file, "lz4"),
}
_UNSUPPORTED = {b"7z\xbc\xaf\x27\x1c": "7-Zip", b"Rar!\x1a\x07": "RAR", b"\x1f\x9d": "Unix compress"}
_PACKED_SUFFIX = re.compile(r"\.(gz|gzip|bgz|bz2|xz|lzma|zst|zstd|lz4)$", re.IGNORECASE)
_SYSTEM_FILE = re.compile(r"(^|/)(\.[^./]|__MACOSX/)")
_DOCUMENT = re.compile(
    r"(^|/)(readme|licen[cs]e|codebook)[^/]*$|\.(pdf|md|docx?|html?|rtf|do|sps|sas|r|py)$", re.IGNORECASE
)


@dataclass(frozen=True)
class Remote:
    """A file on an fsspec file system, of which only the parts that are read are fetched."""

    files: Any
    path: str

    def open(self, mode: str) -> IO[bytes]:
        """Opens the file without reading ahead, which would fetch a Parquet file's other columns."""
        return self.files.open(self.path, mode, cache_type="none")


@dataclass(frozen=True)
class File:
    """A file on disk or at a URL, or the bytes that came out of one."""

    name: str
    content: Path | bytes | Remote
    # Whether `read.sheet` chose it from an archive, and so names no sheet in it.
    chosen: bool = False

    def open(self) -> IO[bytes]:
        """A new binary stream of the content."""
        return io.BytesIO(self.content) if isinstance(self.content, bytes) else self.content.open("rb")

    def read(self, size: int = -1) -> bytes:
        """The first bytes, or all of them."""
        with self.open() as stream:
            return stream.read(size)


def unpacked(file: File, member: str | None) -> File:
    """The data file inside any layers of packing. `member` chooses among an archive's files."""
    for _ in range(_MAX_LAYERS + 1):
        inner = _inside(file, member)
        if inner is None:
            return file
        file = inner
    raise Refusal(f"data: the file is packed more than {_MAX_LAYERS} times over. Unpack it first.")


def _inside(file: File, member: str | None) -> File | None:
    start = file.read(512)
    for magic, program in _UNSUPPORTED.items():
        if start.startswith(magic):
            raise Refusal(f"data: '{file.name}' is packed with {program}. Unpack it, or pack it as a zip.")
    with file.open() as stream:
        for magic, decompressor in _DECOMPRESSORS.items():
            if re.match(magic, start):
                return File(_PACKED_SUFFIX.sub("", file.name), _limited(decompressor(stream)), file.chosen)
        if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            return _from_zip(stream, member)
        if start[257:263] in (b"ustar\0", b"ustar "):
            return _from_tar(stream, member)
    return None


def _limited(stream: Any) -> bytes:
    content = io.BytesIO()
    while block := stream.read(1 << 22):
        content.write(block)
        if content.tell() > MAX_UNPACKED_BYTES:
            raise Refusal(f"data: it unpacks to more than the limit of {MAX_UNPACKED_BYTES:,} bytes.")
    return content.getvalue()


def _from_zip(stream: IO[bytes], member: str | None) -> File | None:
    with zipfile.ZipFile(stream) as archive:
        entries = [entry for entry in archive.infolist() if not entry.is_dir()]
        names = [entry.filename for entry in entries]
        # Workbooks are zip files too.
        if {"[Content_Types].xml", "mimetype"} & set(names):
            return None
        name = _choose(names, member)
        try:
            content = _limited(archive.open(name))
        except (RuntimeError, NotImplementedError):
            raise Refusal("data: the zip file has a password or an unusual compression. Unpack it.") from None
    return File(name, content, _is_named(name, member))


def _from_tar(stream: IO[bytes], member: str | None) -> File:
    with tarfile.open(fileobj=stream, mode="r:") as archive:
        name = _choose([entry.name for entry in archive if entry.isfile()], member)
        return File(name, _limited(archive.extractfile(name)), _is_named(name, member))


def _is_named(name: str, member: str | None) -> bool:
    return member in (name, PurePosixPath(name).name)


def _choose(names: list[str], member: str | None) -> str:
    visible = [name for name in names if not _SYSTEM_FILE.search(name)]
    named = [name for name in visible if _is_named(name, member)]
    candidates = named or [name for name in visible if not _DOCUMENT.search(name)]
    if not candidates:
        raise Refusal("data: the archive holds no data file.")
    if len(candidates) > 1:
        raise Refusal(
            f"data: the archive holds the files {listed(candidates)}. "
            "Choose one with read.sheet, or unpack it if they are parts of one table."
        )
    if len(visible) > 1 and not named:
        guess(f"The data is the archive's file '{candidates[0]}' (read.sheet).")
    return candidates[0]
