"""A file, a folder, a glob or a Delta table, on a disk or at an fsspec URL.

Credentials come from the environment.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import xxhash

from riesz_pipeline.cells.source import Names, Source
from riesz_pipeline.errors import Refusal
from riesz_pipeline.sources import lakes
from riesz_pipeline.sources.archives import File, Remote
from riesz_pipeline.sources.files import read_file
from riesz_pipeline.sources.listing import Details, Listing, is_pattern
from riesz_pipeline.sources.several_files import read_folder, read_matches
from riesz_pipeline.study.reading import Read
from riesz_pipeline.study.sources import described

Found = dict[str, Details]


class DataChanged(OSError):
    """The file was written to while it was being read. Reading it again may work."""


def read_stored(place: Path | str, wanted: Names, options: Read) -> Source:
    """`place` is a path on this machine, or else a URL."""
    import fsspec

    try:
        if isinstance(place, Path):
            store, path = fsspec.filesystem("file"), place.absolute().as_posix()
        else:
            store, path = fsspec.core.url_to_fs(place, use_listings_cache=False)
    except (ValueError, ImportError) as error:
        raise Refusal(f"data: can't open '{place}': {error}") from None
    try:
        return _read(store, path, place, wanted, options)
    except (FileNotFoundError, NotADirectoryError):
        raise Refusal(f"data: there is no file '{place}'.") from None
    except (PermissionError, IsADirectoryError) as error:
        if isinstance(place, Path):
            raise Refusal(f"data: can't open '{place}': {error.strerror}.") from None
        raise Refusal(
            f"data: access to '{place}' is denied. Check the credentials in the environment."
        ) from None


def _read(store: Any, path: str, place: Path | str, wanted: Names, options: Read) -> Source:
    local, listing = isinstance(place, Path), Listing(store)
    name = place.name if isinstance(place, Path) else described(place)
    # A web address has no listing, and its question mark is no wildcard.
    if not local and str(place).startswith("http"):
        found = {path: store.info(path)}
        return _versioned(read_file(File(name, store.cat_file(path)), wanted, options), found)
    path = path.rstrip("/")

    def content(each: str) -> Path | Remote:
        return Path(each) if local else Remote(store, each)

    def named_from(root: str, found: Found) -> list[File]:
        return [File(each[len(root) + 1 :], content(each)) for each in found]

    def real(folder: str) -> str:
        return Path(folder).resolve().as_posix() if local else folder

    if store.isdir(path):
        if store.exists(f"{path}/_delta_log"):
            return lakes.read_delta(place, wanted, options)
        lakes.refuse_managed_files(listing, [real(path)], below=True)
        found = listing.data_files(path)
        with _unchanged(name, found, lambda: Listing(store).data_files(path)):
            source = read_folder(name, named_from(path, found), wanted, options)
    elif is_pattern(path) and not store.exists(path):
        found = listing.matches(path)
        folders = {each.rpartition("/")[0] for each in found}
        lakes.refuse_managed_files(listing, sorted(map(real, folders)), below=False)
        with _unchanged(name, found, lambda: Listing(store).matches(path)):
            source = read_matches(name, named_from(listing.root(path), found), wanted, options)
    else:
        found = {path: store.info(real(path))}
        with _unchanged(name, found, lambda: {path: store.info(real(path))}):
            source = read_file(File(name, content(path)), wanted, options)
    return source if local else _versioned(source, found)


@contextmanager
def _unchanged(name: str, found: Found, find: Callable[[], Found]) -> Iterator[None]:
    def stamps(files: Found) -> list[tuple[Any, ...]]:
        return [(path, _tag(each), each.get("ino"), each.get("size")) for path, each in files.items()]

    try:
        yield
    finally:
        # This also replaces a refusal, which a half-written file would otherwise earn.
        try:
            changed = stamps(find()) != stamps(found)
        except FileNotFoundError:
            changed = True
        if changed:
            raise DataChanged(f"'{name}' changed while it was being read")


def _versioned(source: Source, found: Found) -> Source:
    """The version is the store's own tag for the file, or a hash of the tags of several."""
    tags = [_tag(found[each]) for each in sorted(found)]
    version = tags[0] if len(tags) == 1 else xxhash.xxh3_64_hexdigest(" ".join(tags).encode())
    return replace(source, version=version)


def _tag(details: Details) -> str:
    keys = ("VersionId", "generation", "ETag", "etag", "mtime", "size")
    return next((f"{key} {details[key]}".replace('"', "") for key in keys if details.get(key)), "unknown")
