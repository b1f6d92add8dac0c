"""A folder whose files are each seen whole or not at all, on a disk or in an object store."""

import os
import shutil
import time
import uuid
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa

from riesz_pipeline.errors import Refusal
from riesz_pipeline.redaction import safe_url
from riesz_pipeline.storage.retries import retrying
from riesz_pipeline.study.sources import expanded, is_url, restored_url

# Stores with keys in place of folders. To make a folder there would try to make its bucket.
_OBJECT_STORES = {"s3", "s3a", "gs", "gcs", "abfs", "abfss", "az"}


class Folder:
    """A folder at a path or an fsspec URL. Names are relative, with `/`. Passing errors are retried."""

    def __init__(self, location: str | Path) -> None:
        # Imported here, since a check or a run in memory needs none of it.
        import fsspec
        from fsspec.implementations.local import LocalFileSystem

        location = restored_url(location)
        self.url = str(location).rstrip("/") if is_url(location) else str(expanded(location).absolute())
        if is_url(self.url):
            try:
                # Other processes write here too, so a remembered listing would go stale.
                self.files, root = fsspec.core.url_to_fs(self.url, use_listings_cache=False)
            except (ValueError, ImportError) as error:
                raise Refusal(f"can't open the store '{self.url}': {error}") from None
        else:
            # fsspec lists paths with `/`, on Windows too.
            self.files, root = LocalFileSystem(), expanded(location).absolute().as_posix()
        self.root: str = root.rstrip("/")
        self.is_local = isinstance(self.files, LocalFileSystem)

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return Folder, (self.url,)

    def __truediv__(self, name: str) -> "Folder":
        return Folder(f"{self.url}/{name}")

    def __str__(self) -> str:
        return safe_url(self.url)

    def read(self, name: str) -> pa.Buffer:
        """A file's content. Raises FileNotFoundError if there is none."""

        def content() -> pa.Buffer:
            if not self.is_local:
                return pa.py_buffer(self.files.cat_file(self._path(name)))
            if not Path(self._path(name)).is_file():
                raise FileNotFoundError(f"there is no file '{self._path(name)}'")
            with pa.OSFile(self._path(name)) as file:
                return file.read_buffer()

        return retrying(content)

    def write(self, name: str, *parts: Any) -> None:
        """Writes one file. After a power cut it may be damaged, so it needs a checksum of its own."""
        self._write({name: parts}, flush=False)

    def write_all(self, files: Mapping[str, Any]) -> None:
        """Writes files in this order. On a disk none is replaced until all are safely written."""
        self._write({name: (content,) for name, content in files.items()}, flush=True)

    def write_folder(self, name: str, files: Mapping[str, Any]) -> None:
        """Makes a new folder, in one step on a disk. Elsewhere its last file says that it is complete."""
        if not self.is_local:
            (self / name).write_all(files)
            return
        # Beside the folder's parent, so that a listing of that shows only complete ones.
        staging = f".{uuid.uuid4().hex}.tmp"
        try:
            (self / staging).write_all(files)
            Path(self._path(name)).parent.mkdir(exist_ok=True)
            Path(self._path(staging)).rename(self._path(name))
        finally:
            self.remove(staging)

    def _write(self, files: Mapping[str, tuple[Any, ...]], *, flush: bool) -> None:
        if self.is_local:
            retrying(lambda: self._write_to_disk(files, flush=flush))
            return
        for name, parts in files.items():
            if not self._is_object_store:
                retrying(partial(self.files.makedirs, self._path(name).rpartition("/")[0], exist_ok=True))
            retrying(partial(self.files.pipe_file, self._path(name), b"".join(parts)))

    def _write_to_disk(self, files: Mapping[str, tuple[Any, ...]], *, flush: bool) -> None:
        temporary = {name: Path(f"{self._path(name)}.{uuid.uuid4().hex}.tmp") for name in files}
        try:
            for name, path in temporary.items():
                path.parent.mkdir(parents=True, exist_ok=True)
                # One content under two names takes its room once, where the disk allows it.
                first = next(other for other in files if files[other][0] is files[name][0])
                with suppress(OSError):
                    if first != name:
                        path.hardlink_to(temporary[first])
                        continue
                with path.open("wb") as file:
                    file.writelines(files[name])
                    if flush:
                        file.flush()
                        os.fsync(file.fileno())
            for name, path in temporary.items():
                path.replace(self._path(name))
        finally:
            for path in temporary.values():
                with suppress(OSError):
                    path.unlink()

    def check_replaceable(self, names: Iterable[str]) -> None:
        """Fails if one of these files is held open, as Excel does on Windows, so that none is replaced."""
        for name in names if self.is_local else ():
            try:
                with suppress(FileNotFoundError):
                    # This changes nothing, and needs the same access as replacing the file.
                    Path(self._path(name)).replace(self._path(name))
            except PermissionError:
                raise PermissionError(
                    f"'{self}/{name}' can't be replaced, so no file was. If a program such as Excel has it "
                    "open, close it and run again"
                ) from None

    def exists(self) -> bool:
        """Whether the folder is there."""
        return bool(retrying(lambda: self.files.exists(self.root)))

    def names(self, inside: str = "") -> list[str]:
        """The files and folders directly inside. A folder that is not there has none."""
        try:
            paths = retrying(lambda: self.files.ls(self._path(inside).rstrip("/"), detail=False))
        except (FileNotFoundError, NotADirectoryError):
            return []
        return [path.rstrip("/").rpartition("/")[2] for path in paths]

    def sizes(self) -> dict[str, int]:
        """The bytes in each file, at any depth."""
        found = retrying(lambda: self.files.find(self.root, detail=True))
        return {path.removeprefix(f"{self.root}/"): details["size"] for path, details in found.items()}

    def age(self, name: str) -> float:
        """The seconds since a file was written, or 0 if the store can't say."""
        try:
            return float(time.time() - retrying(lambda: self.files.modified(self._path(name))).timestamp())
        except (FileNotFoundError, NotImplementedError):
            return 0

    def remove(self, name: str) -> None:
        """Removes a file or a folder, if it is there."""
        path = self._path(name)
        with suppress(FileNotFoundError):
            if self.is_local:
                shutil.rmtree(path) if Path(path).is_dir() else Path(path).unlink()
                return
            # One by one, since `rm` would read a name's brackets as a pattern.
            for each in retrying(lambda: self.files.find(path)):
                retrying(partial(self.files.rm_file, each))
            if not self._is_object_store and self.files.isdir(path):
                self.files.rmdir(path)

    def turn(self) -> AbstractContextManager[object]:
        """Keeps other writers waiting, on a disk. An object store has no lock."""
        if not self.is_local:
            return nullcontext()
        from filelock import FileLock

        Path(self.root).mkdir(parents=True, exist_ok=True)
        lock = Path(self._path(".lock"))
        with suppress(FileNotFoundError):
            # Taking the lock would empty the file.
            if lock.stat().st_size:
                raise Refusal(f"'{lock}' was not written by riesz. Move it, or choose another folder.")
        return FileLock(lock)

    @property
    def _is_object_store(self) -> bool:
        return self.url.partition("://")[0] in _OBJECT_STORES

    def _path(self, name: str) -> str:
        return f"{self.root}/{name}"
