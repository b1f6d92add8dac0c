"""The tables of a SAS transport file. The library reads to the end of the file, whatever it meets there."""

import re
from itertools import pairwise

from riesz_pipeline.errors import Refusal
from riesz_pipeline.notes import warn
from riesz_pipeline.sources.archives import File

_RECORD = 80
_START = re.compile(rb"HEADER RECORD\*{7}(LIBRARY|LIBV8  |MEMBER |MEMBV8 ) HEADER RECORD!{7}")
# Version 8 may give the number of rows.
_ROWS = re.compile(rb"HEADER RECORD\*{7}OBS(?:   |V8 )  HEADER RECORD!{7}(?: +(\d+) )?")


def tables(file: File) -> dict[str, File]:
    """Each table by its name, as a file of its own."""
    content = file.read()
    starts = [match.start() for match in _START.finditer(content) if match.start() % _RECORD == 0]
    if len(starts) <= 2:
        return {file.name: file}
    found: dict[str, File] = {}
    for start, end in pairwise([*starts, len(content)]):
        kind = content[start + 20 : start + 26]
        if kind.startswith(b"MEMB"):
            named = start + 2 * _RECORD + 8
            name = content[named : named + (32 if kind == b"MEMBV8" else 8)].decode("latin-1").strip()
            name = f"{name} {len(found) + 1}" if name in found else name
            found[name] = File(file.name, content[: starts[1]] + content[start:end])
    return found


def refuse_cut(file: File, *, row_bytes: int) -> None:
    """A whole table is whole rows, and then blanks to the end of a record."""
    content = file.read()
    header = _ROWS.search(content)
    if header is None or not row_bytes:
        return
    rows, spare = divmod(len(content) - header.start() - _RECORD, row_bytes)
    rest = content[len(content) - spare :]
    if rest.strip(b" \0\r\n\x1a") or rows < int(header[1] or 0):
        raise Refusal(f"data: '{file.name}' is cut short after {max(rows, 0):,} rows. Fetch it again.")
    if len(content) % _RECORD:
        warn("cut_file", name=file.name)
