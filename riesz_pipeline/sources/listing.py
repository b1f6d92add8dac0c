"""The files of a folder or a glob, found in the same way on a disk and at a URL."""

from collections.abc import Iterator, Sequence
from fnmatch import fnmatch
from typing import Any

# Hidden files, and the locks that Office leaves beside an open file.
_HIDDEN = (".", "~$")
# What fsspec knows of a file or folder.
Details = dict[str, Any]


def is_pattern(name: str) -> bool:
    """Whether it has a glob's marks."""
    return any(mark in name for mark in "*?[")


class Listing:
    """An fsspec file system, of which each folder is listed at most once."""

    def __init__(self, store: Any) -> None:
        self.store = store
        self._entries: dict[str, dict[str, Details]] = {}

    def entries(self, folder: str) -> dict[str, Details]:
        """A folder's entries by name. The empty objects that mark a folder in a store are left out."""
        if folder not in self._entries:
            found = {}
            # A folder comes last, so that it replaces a marker of the same name.
            for details in sorted(self.store.ls(folder or "/", detail=True), key=self._is_folder):
                path = details["name"].rstrip("/")
                if path.strip("/") != folder.strip("/") and not path.endswith("_$folder$"):
                    found[path.rpartition("/")[2]] = details | {"folder": self._is_folder(details)}
            self._entries[folder] = found
        return self._entries[folder]

    def _is_folder(self, details: Details) -> bool:
        if details.get("islink"):
            return bool(self.store.isdir(details["name"]))
        return details["type"] == "directory" or details["name"].endswith("/")

    def below(self, folder: str, *, skip: tuple[str, ...] = ()) -> Iterator[tuple[str, Details]]:
        """Everything under a folder, but for names that start with one of `skip`."""
        for name, details in self.entries(folder).items():
            if not name.startswith(skip):
                yield f"{folder}/{name}", details
                if details["folder"]:
                    yield from self.below(f"{folder}/{name}", skip=skip)

    def data_files(self, folder: str) -> dict[str, Details]:
        """The files under a folder, in order. Logs and checksums start with an underscore or a dot."""
        found = dict(self.below(folder, skip=(*_HIDDEN, "_")))
        return {path: found[path] for path in sorted(found) if not found[path]["folder"]}

    def root(self, pattern: str) -> str:
        """Where a glob starts. A folder that exists is meant as it is, even if called `trial [2024]`."""
        folder = pattern.rpartition("/")[0]
        return self.root(folder) if is_pattern(folder) and not self.store.isdir(folder) else folder

    def matches(self, pattern: str) -> dict[str, Details]:
        """The files that a glob matches, in order."""
        root = self.root(pattern)
        found = dict(self.glob(root, pattern[len(root) + 1 :].split("/")))
        in_order = sorted(found, key=lambda path: path.split("/"))
        return {path: found[path] for path in in_order if not found[path]["folder"]}

    def glob(self, folder: str, parts: Sequence[str]) -> Iterator[tuple[str, Details]]:
        """What matches the parts of a path. As in a shell, a wildcard matches no hidden file or folder."""
        part, *rest = parts
        if part == "**":
            yield from self.glob(folder, rest or ["*"])
        for name, details in self._candidates(folder, part).items():
            if not fnmatch(name, part) or (name.startswith(_HIDDEN) and not part.startswith(_HIDDEN)):
                continue
            if part == "**":
                # A link could lead back to a folder above.
                if details["folder"] and not details.get("islink"):
                    yield from self.glob(f"{folder}/{name}", parts)
            elif not rest:
                yield f"{folder}/{name}", details
            elif details["folder"]:
                yield from self.glob(f"{folder}/{name}", rest)

    def _candidates(self, folder: str, part: str) -> dict[str, Details]:
        """A plain name is asked for alone, since its folder may be huge."""
        try:
            if is_pattern(part) or (folder in self._entries and part != ".."):
                return self.entries(folder)
            details = self.store.info(f"{folder}/{part}")
        except (FileNotFoundError, NotADirectoryError):
            return {}
        return {part: details | {"folder": self._is_folder(details)}}
