"""Excel and OpenDocument workbooks."""

import re
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa

from riesz_pipeline.cells.source import Names, Selection, Source, best_table, optional_module
from riesz_pipeline.errors import Refusal
from riesz_pipeline.sources.archives import File
from riesz_pipeline.sources.footer import LAST_ROWS, summary_positions
from riesz_pipeline.sources.text import TITLE_ROWS, find_header
from riesz_pipeline.sources.workbook_faults import report_faults
from riesz_pipeline.study.reading import Read

Rows = list[list[Any]]
_LIKE_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")
_DECIMAL_COMMA = re.compile(r" *(?!-?[1-9]\d{0,2},\d{3} *$)-?\d+,\d+ *")


def read_workbook(file: File, wanted: Names, options: Read) -> Source:
    """The sheet that fits the study, from its header row down."""
    sheets = _sheets(file, options)
    words = {name: set(map(_cell_text, chain(*rows[:TITLE_ROWS]))) for name, rows in sheets.items()}
    sheet = best_table(words, wanted, options, noun="sheet")
    rows = sheets[sheet]
    top = [list(map(_cell_text, row)) for row in rows[: options.header_row or TITLE_ROWS]]
    header = find_header(top, wanted, options)
    below = enumerate(rows[header + 1 :], header + 2)
    lines = [line for line, row in below if any(cell != "" for cell in row)]
    body = [rows[line - 1] for line in lines]
    selection = Selection(top[header], wanted, options, labels=summary_positions(body[-LAST_ROWS:]))
    report_faults(file, sheet, selection.used, np.array(lines), options)
    source = selection.source(lambda i: _column([row[i] for row in body], options))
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


def _cell_text(cell: Any) -> str:
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def _column(cells: list[Any], options: Read) -> pa.ChunkedArray:
    numbers = [float(cell) if type(cell) in (int, float) else None for cell in cells]
    words = {str(cell) for cell, number in zip(cells, numbers, strict=True) if number is None} - {""}
    if not words:
        return pa.chunked_array([numbers], pa.float64())
    texts = list(map(_cell_text, cells))
    # Number cells beside text go on as text, so they are written in the way that it will be read.
    fractions = [i for i, number in enumerate(numbers) if number and number % 1]
    mark = options.decimal or ("," if any(map(_DECIMAL_COMMA.fullmatch, words)) else ".")
    unclear = not options.decimal and all(_LIKE_THOUSANDS.fullmatch(texts[i]) for i in fractions)
    for i in fractions:
        texts[i] = texts[i].replace(".", mark) + "0" * unclear
    return pa.chunked_array([texts], pa.string())
