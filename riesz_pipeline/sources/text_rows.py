"""Splits the body of a delimited file into cells, and makes sure that no row is lost on the way."""

import csv
import io
import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from riesz_pipeline.arrays import Array
from riesz_pipeline.errors import Refusal, listed
from riesz_pipeline.notes import guess

_BLOCK_BYTES = 1 << 24
_NUMBER = re.compile(r"-?[\d.,]*\d")


def parse_rows(
    body: memoryview, delimiter: str, *, width: int, keep: list[int], lines_above: int
) -> tuple[dict[int, pa.ChunkedArray], Array]:
    """The columns at positions `keep`, and each row's line. Skips empty rows, and refuses uneven ones."""
    if not re.search(rb"\S", body):
        raise Refusal("the data has a header and no rows.")
    skipped: list[int] = []
    ragged: list[int] = []

    def on_uneven_row(row: arrow_csv.InvalidRow) -> str:
        has_cells = row.text.replace(delimiter, "").strip()
        (ragged if has_cells else skipped).append(row.number)
        return "skip" if len(ragged) < 6 else "error"

    def read_blocks(columns: list[int], block_size: int) -> pa.Table:
        names = [str(i) for i in columns]
        skipped.clear()
        ragged.clear()
        return arrow_csv.read_csv(
            pa.BufferReader(pa.py_buffer(body)),
            # Rows are numbered only when one thread reads them.
            arrow_csv.ReadOptions(
                column_names=[str(i) for i in range(width)], use_threads=False, block_size=block_size
            ),
            arrow_csv.ParseOptions(
                delimiter=delimiter,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=on_uneven_row,
            ),
            arrow_csv.ConvertOptions(include_columns=names, column_types=dict.fromkeys(names, pa.string())),
        )

    def read(columns: list[int]) -> pa.Table:
        try:
            return read_blocks(columns, _BLOCK_BYTES)
        except pa.ArrowInvalid:
            # A row with a very long note may not fit in one block.
            return read_blocks(columns, min(len(body) + 1, 2**31 - 1))

    keep = keep or [0]
    try:
        table = read(keep)
    except pa.ArrowInvalid:
        if not ragged:
            raise Refusal("the data file can't be read as delimited text. Check its quotes.") from None
    if ragged:
        named = listed([lines_above + number for number in ragged], 5)
        raise Refusal(
            f"file line {named} does not have the header's {width} cells. "
            f"Check its quotes and {delimiter!r}, or delete it if it is a note or a total."
        )
    count = len(table) + len(skipped)
    lines = lines_above + np.setdiff1d(np.arange(1, count + 1), skipped, assume_unique=True)
    _refuse_runaway_quotes(body, delimiter, count)
    empty = _blank(table)
    if empty.any():
        # A row is empty only if the columns that the study doesn't use are empty too.
        empty = _blank(read(list(range(width))))
        table, lines = table.filter(~empty), lines[~empty]
    if len(table) < count:
        guess(f"Empty rows are skipped: {count - len(table):,}.")
    return dict(zip(keep, table.columns, strict=True)), lines


def _blank(table: pa.Table) -> Array:
    blank = np.ones(len(table), bool)
    for cells in table.itercolumns():
        blank &= pc.equal(pc.utf8_trim_whitespace(cells), "").to_numpy()
        if not blank.any():
            break
    return blank


def _refuse_runaway_quotes(body: memoryview, delimiter: str, rows: int) -> None:
    """A stray quote takes the following rows into one cell, and nothing else shows it."""
    breaks = np.count_nonzero(np.frombuffer(body, np.uint8)[:-1] == ord("\n"))
    if breaks + 1 <= rows:
        return
    reader = csv.reader(io.StringIO(str(body, "utf-8"), newline=""), delimiter=delimiter, strict=True)
    done = 0
    try:
        for cells in reader:
            if _holds_other_rows(cells, delimiter):
                break
            done += 1
        else:
            return
    except csv.Error:
        pass
    raise Refusal(f"a quote that opens in row {done + 1} of the data is not closed properly.")


def _holds_other_rows(cells: list[str], delimiter: str) -> bool:
    """Whether a cell's lines are rows like this one, between two stray quotes such as ditto marks."""
    lines = delimiter.join(cells).split("\n")
    if len(lines) == 1:
        return False
    rows = [line.split(delimiter) for line in lines]
    if any(len(row) != len(cells) for row in rows):
        return False
    return any(all(map(_NUMBER.fullmatch, column)) for column in zip(*rows, strict=True))
