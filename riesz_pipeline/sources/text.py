"""Delimited text as people save it: any common encoding, delimiter, title lines and empty rows."""

import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

from riesz_pipeline.cells.source import Names, Selection, Source, fold_header
from riesz_pipeline.errors import Refusal
from riesz_pipeline.notes import guess
from riesz_pipeline.sources.encodings import as_utf8
from riesz_pipeline.sources.footer import LAST_ROWS, summary_positions
from riesz_pipeline.sources.text_rows import parse_rows
from riesz_pipeline.study.reading import Read

# The header is looked for in this many rows, and the layout is judged from this many bytes.
TITLE_ROWS = 50
_START_BYTES = 4_000_000


class _Row(NamedTuple):
    cells: list[str]
    last_line: int


def read_text(raw: bytes, wanted: Names, options: Read) -> Source:
    """The wanted columns of a delimited file, as text."""
    # Python's reader stops at cells of 128 kB. The limit is process-wide, so it is raised and left there.
    csv.field_size_limit(max(csv.field_size_limit(), 2**31 - 1))
    text = as_utf8(raw, wanted, options).rstrip(b"\x1a")
    if b"\n" not in text:
        text = text.replace(b"\r", b"\n")
    start = text[:_START_BYTES].decode(errors="ignore")
    delimiter = options.delimiter or _guess_delimiter(start, wanted, options)
    if not delimiter.isascii() or delimiter in '"\r\n\0':
        raise Refusal(f"read.delimiter: {delimiter!r} can't separate cells.")
    rows = _first_rows(start, delimiter, 1100)
    if len(text) > _START_BYTES and len(rows) > 1:
        # The last row may have been cut short.
        rows.pop()
    header = find_header([row.cells for row in rows], wanted, options)
    headers, header_line = rows[header]
    below = [row.cells for row in rows[header + 1 :] if row.cells]
    if below and all(len(cells) == len(headers) + 1 for cells in below):
        headers = _with_unnamed_column(headers, below)
    labels = summary_positions(_last_rows(text, delimiter, len(headers)))
    selection = Selection(headers, wanted, options, labels=labels)
    above = "".join(islice(io.StringIO(start, newline=""), header_line))
    body = _without_spaces_before_quotes(
        memoryview(text)[len(above.encode()) :], re.escape(delimiter.encode())
    )
    columns, lines = parse_rows(
        body, delimiter, width=len(headers), keep=selection.positions, lines_above=header_line
    )
    return replace(selection.source(columns.__getitem__), lines=lines, delimiter=delimiter)


def _last_rows(text: bytes, delimiter: str, width: int) -> list[list[str]]:
    """The last lines' cells. They only hint at which columns to load, so need not be exact."""
    end = text[-_START_BYTES:].rstrip(b"\r\n " + delimiter.encode())
    rows = []
    for line in end.rsplit(b"\n", 2 * LAST_ROWS)[1:]:
        rows += [row.cells[:width] for row in _first_rows(line.decode(errors="ignore"), delimiter, 1)]
    return rows


def _without_spaces_before_quotes(body: memoryview, delimiter: bytes) -> memoryview:
    """Arrow takes a quote as one only where it opens the cell."""
    if delimiter.endswith(b" ") or not re.search(delimiter + b' +"', body):
        return body
    return memoryview(
        re.sub(b'("[^"]*")|(?<=' + delimiter + b') +(?=")', lambda found: found[1] or b"", body)
    )


def _with_unnamed_column(headers: list[str], below: list[list[str]]) -> list[str]:
    """The header of rows that all have one cell more than it has."""
    if not any(cells[-1].strip() for cells in below):
        if [cells[0] for cells in below[:3]] == ["1", "2", "3"] and not headers[0].casefold().endswith("id"):
            raise Refusal(
                "each row has one cell more than the header, at its start or its end. Name that column."
            )
        return [*headers, ""]
    if len({cells[0] for cells in below}) < len(below) or not all(cells[0].isdecimal() for cells in below):
        return headers
    guess("The first column has no header, and is read as R's row numbers.")
    return ["", *headers]


def _first_rows(start: str, delimiter: str, count: int) -> list[_Row]:
    reader = csv.reader(
        io.StringIO(start, newline=""), delimiter=delimiter, skipinitialspace=delimiter != " "
    )
    try:
        return [_Row(cells, reader.line_num) for cells in islice(reader, count)]
    except csv.Error as error:
        raise Refusal(f"the data file is not delimited text: {error}, on line {reader.line_num}.") from None


def _header_scores(rows: Sequence[Sequence[str]], wanted: Names, options: Read) -> list[int]:
    """How many of the study's columns each row names."""
    names = {fold_header(name, options) for name in wanted or ()} - {""}
    return [len(names & {fold_header(cell, options) for cell in set(cells)}) for cells in rows]


def _guess_delimiter(start: str, wanted: Names, options: Read) -> str:
    def merit(delimiter: str) -> tuple[int, int, int]:
        top = _first_rows(start, delimiter, TITLE_ROWS + (options.header_row or 0))
        rows = [row.cells for row in top if row.cells]
        width, count = Counter(map(len, rows)).most_common(1)[0] if rows else (0, 0)
        named = max(_header_scores(rows, wanted, options), default=0)
        return named, count * (width > 1), width * (delimiter != " ")

    delimiter = max(",;\t| ", key=merit)
    if delimiter != ",":
        guess(f"Cells are separated by {delimiter!r} (read.delimiter).")
    return delimiter


def find_header(rows: Sequence[Sequence[str]], wanted: Names, options: Read) -> int:
    """The row that names the most of the study's columns, or else the first that is nearly full."""
    if not any(cell.strip() for cells in rows for cell in cells):
        raise Refusal("the data file is empty.")
    if options.header_row:
        if options.header_row > len(rows) or not rows[options.header_row - 1]:
            raise Refusal(f"read.header_row: row {options.header_row} of the file is empty.")
        return options.header_row - 1
    top = rows[:TITLE_ROWS]
    filled = [len(list(filter(str.strip, cells))) for cells in top]
    if not any(filled):
        raise Refusal(f"the first {TITLE_ROWS} rows of the data file are empty. Set read.header_row.")
    enough = max(0.7 * max(filled), min(2, max(filled)))
    nearly_full = [count >= enough for count in filled]
    merits = list(zip(_header_scores(top, wanted, options), nearly_full, strict=True))
    header = merits.index(max(merits))
    if header:
        guess(f"Row {header + 1} of the file is the header (read.header_row).")
    return header
