"""The list of the files that we wrote to a folder. Only those may be replaced or removed."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import xxhash

from riesz_pipeline.errors import Refusal, listed
from riesz_pipeline.storage.folders import Folder


class Ledger:
    """The file `name` in `folder`. Each line has a file's name, and the checksums that it may have.

    A name with no checksum comes from a release that recorded none, and its content is taken on trust.
    """

    def __init__(self, folder: Folder, name: str) -> None:
        self.folder, self.name = folder, name
        self.entries: dict[str, list[str]] = {}
        self._found: dict[str, str] = {}
        with suppress(FileNotFoundError):
            lines = folder.read(name).to_pybytes().decode(errors="replace").splitlines()
            self.entries = {words[0]: words[1:] for words in map(str.split, lines) if words}

    def refuse_unlisted(self, names: Iterable[str]) -> None:
        """Refuses if any of these files is there, and is someone else's."""
        if found := [name for name in names if name not in self.entries and self.checksum(name)]:
            raise Refusal(
                f"'{self.folder}' holds {listed(found)}, which riesz did not write and will not replace. "
                "Choose another folder with --out, or move what is in the way."
            )

    def altered(self, names: Iterable[str]) -> list[str]:
        """The files that were edited or damaged since we wrote them."""
        checked = (name for name in names if self.entries.get(name))
        return [name for name in checked if self.checksum(name) not in (None, *self.entries[name])]

    def announce(self, files: Mapping[str, Any]) -> None:
        """Lists files before they are written, beside what they replace, since a kill may leave either."""
        self.folder.check_replaceable({*files, *self.entries})
        for name, content in files.items():
            self.entries[name] = [*filter(None, [self.checksum(name)]), xxhash.xxh3_128_hexdigest(content)]
        self._write(self.entries)

    def settle(self, files: Mapping[str, Any], removable: Iterable[str]) -> None:
        """Once `files` are written, removes those of `removable` that are left over and are as we wrote."""
        stale = {name for name in removable if name in self.entries and name not in files}
        for name in stale.difference(self.altered(stale)):
            self.folder.remove(name)
        if self.entries.keys() != files.keys():
            self._write({name: self.entries[name] for name in files})

    def checksum(self, name: str) -> str | None:
        """The checksum of a file as it was first found, or None if there is none."""
        if name not in self._found:
            with suppress(FileNotFoundError):
                self._found[name] = xxhash.xxh3_128_hexdigest(self.folder.read(name))
        return self._found.get(name)

    def _write(self, entries: Mapping[str, list[str]]) -> None:
        lines = (" ".join([name, *checksums]) for name, checksums in entries.items())
        self.folder.write_all({self.name: "\n".join(lines).encode()})
