"""Excel and OpenDocument workbooks."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from riesz_pipeline.data.archives import File
from riesz_pipeline.data.footer import LAST_ROWS, summary_positions
from riesz_pipeline.data.source import Names, Selection, Source, best_table, optional_module
from riesz_pipeline.data.text import TITLE_ROWS, find_header
from riesz_pipeline.errors import Refusal
from riesz_pipeline.study.reading import Read

Rows = list[list[Any]]


def read_workbook(file: File, wanted: Names, options: Read) -> Source:
    """The sheet that fits the study, from its header row down."""
    sheets = _sheets(file, options)
    words = {name: _words(rows[:TITLE_ROWS]) for name, rows in sheets.items()}
    rows = sheets[best_table(words, wanted, options, noun="sheet")]
    top = [list(map(_cell_text, row)) for row in rows[: options.header_row or TITLE_ROWS]]
    header = find_header(top, wanted, options)
    below = enumerate(rows[header + 1 :], header + 2)
    lines = [line for line, row in below if any(cell != "" for cell in row)]
    body = [rows[line - 1] for line in lines]
    selection = Selection(top[header], wanted, options, labels=summary_positions(body[-LAST_ROWS:]))
    source = selection.source(lambda i: _column([row[i] for row in body]))
    return replace(source, lines=np.array(lines))


def _sheets(file: File, options: Read) -> dict[str, Rows]:
    """The sheets that have any cells."""
    calamine = optional_module("python_calamine", extra="formats", package="python-calamine")
    with file.open() as stream, calamine.CalamineWorkbook.from_filelike(stream) as book:
        names = [name for name in book.sheet_names if name == options.sheet] or book.sheet_names
        sheets = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names}
    if not any(sheets.values()):
        raise Refusal("the data file is empty.")
    return {name: rows for name, rows in sheets.items() if rows}


def _words(rows: Rows) -> set[str]:
    words: set[str] = set()
    for row in rows:
        words.update(map(_cell_text, row))
    return words


def _cell_text(cell: Any) -> str:
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def _column(cells: list[Any]) -> pa.ChunkedArray:
    if all(cell == "" or type(cell) in (int, float) for cell in cells):
        return pa.chunked_array([[None if cell == "" else float(cell) for cell in cells]], pa.float64())
    return pa.chunked_array([list(map(_cell_text, cells))], pa.string())
