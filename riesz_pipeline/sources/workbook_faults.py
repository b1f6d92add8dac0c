"""Errors and uncalculated formulas in an .xlsx sheet, which the library gives as gaps and zeros."""

import re
import zipfile
from collections import defaultdict
from collections.abc import Iterator, Mapping
from io import BytesIO
from xml.etree import ElementTree

import numpy as np

from riesz_pipeline.arrays import Array
from riesz_pipeline.cells.source import Places
from riesz_pipeline.errors import Refusal
from riesz_pipeline.notes import warn
from riesz_pipeline.sources.archives import File
from riesz_pipeline.sources.footer import LAST_ROWS
from riesz_pipeline.study.reading import Read

_FORMULA_OR_ERROR = re.compile(rb"""<(\w+:)?f[ >/]|t=["']e["']""")
# Programs that write formulas without calculating them ask the spreadsheet to do it.
_LEFT_TO_CALCULATE = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")
_UNCALCULATED = "uncalculated"


def report_faults(file: File, sheet: str, used: Mapping[str, int], lines: Array, options: Read) -> None:
    """Warns of errors and uncalculated formulas in the cells read, and refuses a column of the latter."""
    faults = _faults(file, sheet)
    for name, position in used.items():
        for fault, where in faults.get(position, {}).items():
            faulty = np.isin(lines, where)
            if not faulty.any() or fault in ("#N/A", *(options.missing or ())):
                continue
            rows = Places(lines).of(faulty)
            if fault != _UNCALCULATED:
                warn("spreadsheet_errors", "error", name=name, error=fault, rows=rows)
            # A few may be totals, which are left out later.
            elif faulty.sum() <= LAST_ROWS:
                warn("spreadsheet_errors", "formula", name=name, rows=rows)
            else:
                raise Refusal(
                    f"column '{name}' has formulas that were never calculated, in {rows}. "
                    "Open the workbook in a spreadsheet program, calculate it, and save it."
                )


def _faults(file: File, sheet: str) -> dict[int, dict[str, list[int]]]:
    """For each column's position, the lines that have each fault."""
    if file.read(2) != b"PK":
        return {}
    with file.open() as stream, zipfile.ZipFile(stream) as archive:
        try:
            book = archive.read("xl/workbook.xml")
            content = archive.read(_sheet_path(book, archive.read("xl/_rels/workbook.xml.rels"), sheet))
        except KeyError:
            return {}
    if not _FORMULA_OR_ERROR.search(content):
        return {}
    cells = list(_formulas_and_errors(content))
    all_zero = all(value in ("", "0") for *_, value in cells)
    unset = ("", "0") if all_zero and _LEFT_TO_CALCULATE.search(book) else ("",)
    faults: dict[int, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for line, position, kind, value in cells:
        if kind == "e":
            faults[position][value].append(line)
        elif kind != "str" and value in unset:
            faults[position][_UNCALCULATED].append(line)
    return faults


def _sheet_path(book: bytes, relations: bytes, sheet: str) -> str:
    sheets = {each.get("name"): each for each in ElementTree.fromstring(book).iterfind(".//{*}sheet")}
    ids = {key.rpartition("}")[2]: value for key, value in sheets[sheet].items()}
    targets = {each.get("Id"): each.attrib["Target"] for each in ElementTree.fromstring(relations)}
    target = targets[ids["id"]]
    return target[1:] if target.startswith("/") else f"xl/{target}"


def _formulas_and_errors(content: bytes) -> Iterator[tuple[int, int, str, str]]:
    """The line, position, type and stored value of each. A row or cell without an address is the next."""
    line = 0
    for _, row in ElementTree.iterparse(BytesIO(content)):
        space, _, tag = row.tag.rpartition("}")
        if tag != "row":
            continue
        line, position = int(row.get("r", line + 1)), -1
        for cell in row:
            letters = cell.get("r", "").rstrip("0123456789")
            position = _position(letters) if letters else position + 1
            if cell.get("t") == "e" or cell.find(f"{space}}}f") is not None:
                yield line, position, cell.get("t", "n"), cell.findtext(f"{space}}}v", "")
        row.clear()


def _position(letters: str) -> int:
    return sum(26**i * (ord(letter) - 64) for i, letter in enumerate(reversed(letters))) - 1
