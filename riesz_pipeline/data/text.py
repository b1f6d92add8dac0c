"""Delimited text as people save it: any common encoding, delimiter, title lines and empty rows."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from functools import reduce
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from riesz_pipeline.data.source import Source, find_columns, fold_header
from riesz_pipeline.errors import Refusal, listed
from riesz_pipeline.notes import note
from riesz_pipeline.study.reading import Read

# UTF-32's marks come first, because its little-endian one starts with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gbk", "cp949"]
_TITLE_ROWS = 50


def read_text(raw: bytes, wanted: Sequence[str] | None, options: Read) -> Source:
    text = _as_utf8(raw, wanted, options).rstrip(b"\x1a")
    if b"\n" not in text[:1_000_000]:
        text = text.replace(b"\r", b"\n")
    start = text[:4_000_000].decode(errors="ignore")
    delimiter = options.delimiter or _guess_delimiter(start, wanted, options)
    if not delimiter.isascii() or delimiter in '"\r\n\0':
        raise Refusal(f"read.delimiter: {delimiter!r} can't separate cells.")
    rows = _first_rows(start, delimiter)
    header = find_header([cells for cells, _ in rows], wanted, options)
    headers, header_line = rows[header]
    skipped = len("".join(islice(io.StringIO(start, newline=""), header_line)).encode())
    below = [cells for cells, _ in rows[header + 1 :] if cells]
    if below and all(len(cells) == len(headers) + 1 for cells in below):
        headers = _with_unnamed_column(headers, below)
    found = find_columns(headers, wanted, options)
    body = _without_spaces_before_quotes(memoryview(text)[skipped:], re.escape(delimiter.encode()))
    table, lines = _parse(body, delimiter, len(headers), list(found.values()), header_line)
    return Source({name: table[str(i)] for name, i in found.items()}, headers, lines, delimiter)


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
    note("guess", "The first column has no header, and is read as R's row numbers.")
    return ["", *headers]


def _as_utf8(raw: bytes, wanted: Sequence[str] | None, options: Read) -> bytes:
    encoding = options.encoding or _guess_encoding(raw, wanted or ())
    if encoding != "utf-8" and not options.encoding:
        note("guess", f"The text is read as {encoding} (read.encoding).")
    try:
        if encoding == "utf-8" and raw.isascii():
            return raw
        return raw.decode(encoding).lstrip("\ufeff").encode()
    except (LookupError, ValueError) as error:
        reason = getattr(error, "reason", "unknown encoding")
        raise Refusal(f"the data file is not {encoding} text ({reason}). Set read.encoding.") from None


def _decoded(raw: bytes, encoding: str) -> str | None:
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError:
        return None


def _guess_encoding(raw: bytes, wanted: Sequence[str]) -> str:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    if (zeros := raw[:4096].count(0)) > len(raw[:4096]) / 4:
        return "utf-16-le" if raw[1:4096:2].count(0) > zeros / 2 else "utf-16-be"
    if raw.isascii() or _decoded(raw, "utf-8") is not None:
        return "utf-8"
    mostly = raw[:1_000_000].decode(errors="replace")
    if len(re.findall("[^\\x00-\\x7f]", mostly)) > 3 * mostly.count("\ufffd"):
        line = raw.decode(errors="replace").partition("\ufffd")[0].count("\n") + 1
        raise Refusal(
            f"the data file is UTF-8, but for a stray byte on line {line}. Correct it, or set read.encoding."
        )
    sample = b"\n".join(re.findall(rb"(?m)^.*[\x80-\xff].*$", raw[:200_000])[:200]) or raw
    readings = {page: text for page in _CODE_PAGES if (text := _decoded(sample, page)) is not None}
    # The study's own column names are the best evidence. Western text has few accents in a row.
    names = [name for name in wanted if not name.isascii()]
    for page, text in readings.items():
        if names and all(name in text for name in names):
            return page
    if "cp1252" in readings and not re.search(rb"[\x80-\xff]{3}", sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    if best is None:
        raise Refusal("the data file is not text in a known encoding. Set read.encoding or read.format.")
    return best.encoding


def _first_rows(start: str, delimiter: str, count: int = 1100) -> list[tuple[list[str], int]]:
    """Each row's cells, and the line on which it ends."""
    reader = csv.reader(
        io.StringIO(start, newline=""), delimiter=delimiter, skipinitialspace=delimiter != " "
    )
    try:
        rows = [(cells, reader.line_num) for cells in islice(reader, count)]
    except csv.Error as error:
        raise Refusal(f"the data file is not delimited text: {error}, on line {reader.line_num}.") from None
    cut_short = len(start) > 1_000_000 and len(rows) < count
    return rows[:-1] if cut_short else rows


def _header_score(cells: Sequence[str], wanted: Sequence[str] | None, options: Read) -> int:
    names = {fold_header(cell, options) for cell in cells} - {""}
    return len(names & {fold_header(name, options) for name in wanted or ()})


def _guess_delimiter(start: str, wanted: Sequence[str] | None, options: Read) -> str:
    def merit(delimiter: str) -> tuple[int, int, int]:
        rows = [
            cells
            for cells, _ in _first_rows(start, delimiter, _TITLE_ROWS + (options.header_row or 0))
            if cells
        ]
        width, count = Counter(map(len, rows)).most_common(1)[0] if rows else (0, 0)
        named = max((_header_score(cells, wanted, options) for cells in rows), default=0)
        return named, count * (width > 1), width * (delimiter != " ")

    delimiter = max(",;\t| ", key=merit)
    if delimiter != ",":
        note("guess", f"Cells are separated by {delimiter!r} (read.delimiter).")
    return delimiter


def find_header(rows: Sequence[Sequence[str]], wanted: Sequence[str] | None, options: Read) -> int:
    """The row that names the most of the study's columns, or else the first that is nearly full."""
    if not any(cell.strip() for cells in rows for cell in cells):
        raise Refusal("the data file is empty.")
    if options.header_row:
        if options.header_row > len(rows) or not rows[options.header_row - 1]:
            raise Refusal(f"read.header_row: row {options.header_row} of the file is empty.")
        return options.header_row - 1
    top = rows[:_TITLE_ROWS]
    filled = [sum(bool(cell.strip()) for cell in cells) for cells in top]
    merits = [
        (_header_score(cells, wanted, options), count >= max(0.7 * max(filled), min(2, max(filled))))
        for cells, count in zip(top, filled, strict=True)
    ]
    header = merits.index(max(merits))
    if not any(filled):
        raise Refusal(f"the first {_TITLE_ROWS} rows of the data file are empty. Set read.header_row.")
    if header:
        note("guess", f"Row {header + 1} of the file is the header (read.header_row).")
    return header


def _parse(
    body: memoryview, delimiter: str, width: int, keep: list[int], above: int
) -> tuple[pa.Table, np.ndarray]:
    if not re.search(rb"\S", body):
        raise Refusal("the data has a header and no rows.")
    skipped: list[int] = []
    ragged: list[int] = []

    def on_uneven_row(row: arrow_csv.InvalidRow) -> str:
        (ragged if row.text.replace(delimiter, "").strip() else skipped).append(row.number)
        return "skip" if len(ragged) < 6 else "error"

    def read(columns: list[int]) -> pa.Table:
        names = [str(i) for i in columns]
        skipped.clear()
        return arrow_csv.read_csv(
            pa.BufferReader(pa.py_buffer(body)),
            # Rows are numbered only when one thread reads them.
            arrow_csv.ReadOptions(
                column_names=[str(i) for i in range(width)], use_threads=False, block_size=1 << 24
            ),
            arrow_csv.ParseOptions(
                delimiter=delimiter,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=on_uneven_row,
            ),
            arrow_csv.ConvertOptions(include_columns=names, column_types=dict.fromkeys(names, pa.string())),
        )

    try:
        table = read(keep or [0])
    except pa.ArrowInvalid:
        if not ragged:
            raise Refusal("the data file can't be read as delimited text. Check its quotes.") from None
    if ragged:
        named = listed([above + number for number in ragged], 5)
        raise Refusal(
            f"file line {named} does not have the header's {width} cells. Check its quotes and {delimiter!r}."
        )
    lines = above + np.setdiff1d(np.arange(1, len(table) + len(skipped) + 1), skipped, assume_unique=True)
    _refuse_runaway_quotes(body, delimiter, len(table) + len(skipped))
    empty = _blank(table)
    if empty.any():
        # A row is empty only if the columns that the study doesn't use are empty too.
        empty = _blank(read(list(range(width))))
    if count := empty.sum() + len(skipped):
        note("guess", f"Empty rows are skipped: {count:,}.")
    return (table.filter(~empty), lines[~empty]) if empty.any() else (table, lines)


def _blank(table: pa.Table) -> np.ndarray:
    return reduce(
        pc.and_, (pc.equal(pc.utf8_trim_whitespace(cells), "") for cells in table.columns)
    ).to_numpy()


def _refuse_runaway_quotes(body: memoryview, delimiter: str, rows: int) -> None:
    """A quote that is never closed takes the following rows into one cell, and nothing else shows it."""
    breaks = np.count_nonzero(np.frombuffer(body, np.uint8)[:-1] == ord("\n"))
    if breaks + 1 <= rows:
        return
    reader = csv.reader(io.StringIO(str(body, "utf-8"), newline=""), delimiter=delimiter, strict=True)
    done = 0
    try:
        for _ in reader:
            done += 1
    except csv.Error:
        raise Refusal(f"a quote that opens in row {done + 1} of the data is not closed properly.") from None
