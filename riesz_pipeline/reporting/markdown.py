"""Results as Markdown pages."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import accumulate, count

from riesz_pipeline.reporting import monitoring, sensitivity, tables
from riesz_pipeline.reporting.blocks import Block, Heading, Items, Paragraph, Picture, Table, filled
from riesz_pipeline.reporting.prose import printable
from riesz_pipeline.reporting.report import images
from riesz_pipeline.results.disclosure import disclosable
from riesz_pipeline.results.run import RunResults

_MOST_ROWS = 300
# Proxies commonly refuse a request of over a megabyte, and JSON spells some characters in six bytes.
MOST_BYTES = 800_000
_MOST_LETTERS = 2000
_CUT = "The rest does not fit here. The report has all of it."


def escaped(text: str, most: int | None = _MOST_LETTERS) -> str:
    """Character references stay text under every Markdown dialect, and can't close a table's cell."""
    return re.sub(
        r"[\\`*_\[\]<>|&#~!$@]|(?<=\w):(?=/)|(?<=www)\.",
        lambda mark: f"&#{ord(mark[0])};",
        printable(text[:most]) + "…" * (len(text) > (most or len(text))),
    )


def _table(table: Table, most_rows: int | None) -> str:
    def line(cells: list[str]) -> str:
        return "| " + " | ".join(map(escaped, cells)) + " |"

    rule = "|" + ":--|" * table.words + "--:|" * (len(table.header) - table.words)
    # Markdown has no heading over several columns, so each column takes its own.
    over = [text for text, width in table.spans for _ in range(width)] or [""] * len(table.header)
    header = [
        ", ".join(filter(None, [own, text.lower()])) for own, text in zip(table.header, over, strict=True)
    ]
    lines = [line(header), rule, *map(line, table.rows[:most_rows])]
    if most_rows and len(table.rows) > most_rows:
        lines.append(f"\nThe report has all {len(table.rows):,} rows.")
    return "\n".join(lines)


def _parts(blocks: Iterable[Block], figures: Mapping[str, str], most_rows: int | None) -> Iterator[str]:
    for block in filled(blocks):
        if isinstance(block, Table):
            yield block.title and f"**{escaped(block.title)}**"
            yield _table(block, most_rows)
            yield escaped(block.note)
        elif isinstance(block, Heading):
            yield f"{'#' * block.level} {escaped(block.text)}"
        elif isinstance(block, Paragraph):
            yield escaped(f"{block.lead} {block.text}", most=None)
        elif isinstance(block, Items):
            marks = (f"{k}." if block.numbered else "-" for k in count(1))
            yield "\n".join(f"{next(marks)} {escaped(item)}" for item in block.items)
        elif isinstance(block, Picture) and block.title in figures:
            yield f"![Figure]({figures[block.title]})"


def document(title: str, blocks: list[Block]) -> str:
    """Headings, paragraphs, lists and tables as one file."""
    return "\n\n".join(filter(None, _parts([Heading(title, 1), *blocks], {}, None))) + "\n"


def pages(whole: RunResults) -> Iterator[tuple[str, str]]:
    """Each Prefect artifact's key and text. Those with figures come last, since drawing takes longest."""
    results = disclosable(whole)
    data = results.diagnostics["data"]
    warnings = [f"{w['where']}: {w['message']} {w.get('remedy', '')}" for w in results.warnings]
    sections: dict[str, list[Block]] = {
        "validation": [
            Paragraph("The data meets its contract."),
            tables.scenarios(results),
            tables.prepared(data),
            tables.data(data),
            Items(results.diagnostics["guesses"]),
        ],
        "estimates": [
            Items(monitoring.alerts(results)),
            tables.estimates(results),
            *[Heading("Warnings", 3)] * bool(warnings),
            Items(warnings),
            monitoring.sequences(results),
            *tables.joint_tests(results),
            Items(sensitivity.sentences(results)),
            *sensitivity.tables(results),
        ],
        "diagnostics": [tables.weights(results), tables.balance(results), tables.learners(results)],
    }
    yield from ((key, _fitted(_parts(blocks, {}, _MOST_ROWS))) for key, blocks in sections.items())
    figures = images(whole)
    plots = (title for title in figures if title != "History")
    sections = {"plots": [block for title in plots for block in (Heading(title, 3), Picture(title, ""))]}
    if results.changes:
        sections["changes"] = monitoring.changes(results.changes)
    if "History" in figures:
        sections["history"] = [Paragraph(monitoring.on_repeated_looks(results)), Picture("History", "")]
    yield from ((key, _fitted(_parts(blocks, figures, _MOST_ROWS))) for key, blocks in sections.items())


def _fitted(parts: Iterable[str]) -> str:
    """The whole lines that fit in an artifact. A figure is one line, and so is a table's row."""
    page = "\n\n".join(filter(None, parts))
    lines = page.split("\n")
    sizes = accumulate(len(json.dumps(line)) for line in lines)
    fitting = sum(size <= MOST_BYTES - len(_CUT) - 8 for size in sizes)
    return page if fitting == len(lines) else "\n".join([*lines[:fitting], "", _CUT])
