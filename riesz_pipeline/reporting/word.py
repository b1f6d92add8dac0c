"""A report's text and tables as a Word document."""

import io
from typing import Any

import docx
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Cm, Pt

from riesz_pipeline.reporting.blocks import Block, Heading, Items, Paragraph, Table
from riesz_pipeline.reporting.prose import printable

_MARGIN, _WIDTH = Cm(2), Cm(17)


def document(title: str, blocks: list[Block]) -> bytes:
    """Headings, paragraphs, lists and tables."""
    made = docx.Document()
    made.core_properties.author = made.core_properties.comments = ""
    made.sections[0].left_margin = made.sections[0].right_margin = _MARGIN
    made.add_heading(printable(title), 0)
    for block in blocks:
        if isinstance(block, Table):
            _table(made, block)
        elif isinstance(block, Heading):
            made.add_heading(printable(block.text), block.level - 1)
        elif isinstance(block, Paragraph):
            paragraph = made.add_paragraph()
            paragraph.add_run(f"{printable(block.lead)} " * bool(block.lead)).bold = True
            paragraph.add_run(printable(block.text))
        elif isinstance(block, Items):
            for item in block.items:
                made.add_paragraph(printable(item), "List Number" if block.numbered else "List Bullet")
    buffer = io.BytesIO()
    made.save(buffer)
    return buffer.getvalue()


def _table(made: Any, table: Table) -> None:
    if table.title:
        made.add_paragraph(printable(table.title), "Caption").paragraph_format.keep_with_next = True
    grid = made.add_table(0, len(table.header), "Table Grid")
    grid.autofit = False
    for column, share in zip(grid.columns, table.shares(), strict=True):
        column.width = int(share * _WIDTH)
    if table.spans:
        cells, first = _heading_row(grid), 0
        for text, width in table.spans:
            _fill(cells[first].merge(cells[first + width - 1]), text, WD_ALIGN_PARAGRAPH.CENTER, bold=True)
            first += width
    for k, row in enumerate([table.header, *table.rows]):
        cells = grid.add_row().cells if k else _heading_row(grid)
        for j, (cell, text) in enumerate(zip(cells, row, strict=True)):
            alignment = WD_ALIGN_PARAGRAPH.LEFT if j < table.words else WD_ALIGN_PARAGRAPH.RIGHT
            _fill(cell, text, alignment, bold=k == 0)
    made.add_paragraph().add_run(printable(table.note)).font.size = Pt(8)


def _heading_row(grid: Any) -> Any:
    """The cells of a new row that is repeated on each page."""
    row = grid.add_row()
    row._tr.get_or_add_trPr().append(OxmlElement("w:tblHeader", {qn("w:val"): "true"}))
    return row.cells


def _fill(cell: Any, text: str, alignment: WD_ALIGN_PARAGRAPH, *, bold: bool) -> None:
    paragraph = cell.paragraphs[0]
    paragraph.alignment = alignment
    run = paragraph.add_run(printable(text))
    run.bold, run.font.size = bold, Pt(9)
