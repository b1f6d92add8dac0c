"""Results as Markdown pages."""

import json
import re
from itertools import accumulate, count

from riesz_pipeline.reporting import monitoring, sensitivity, tables
from riesz_pipeline.reporting.blocks import Block, Heading, Items, Paragraph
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


def _table(table: tables.Table, most_rows: int = _MOST_ROWS) -> str:
    def line(cells: list[str]) -> str:
        return "| " + " | ".join(map(escaped, cells)) + " |"

    rule = "|" + ":--|" * table.words + "--:|" * (len(table.header) - table.words)
    # Markdown has no heading over several columns, so each column takes its own.
    over = [text for text, width in table.spans for _ in range(width)] or [""] * len(table.header)
    header = [
        ", ".join(filter(None, [own, text.lower()])) for own, text in zip(table.header, over, strict=True)
    ]
    lines = [line(header), rule, *map(line, table.rows[:most_rows])]
    if len(table.rows) > most_rows:
        lines.append(f"\nThe report has all {len(table.rows):,} rows.")
    return "\n".join(lines)


def _with_note(table: tables.Table) -> str:
    return f"{_table(table)}\n\n{escaped(table.note)}".strip()


def _bullets(texts: list[str]) -> str:
    return "\n".join(f"- {escaped(text)}" for text in texts)


def document(title: str, blocks: list[Block]) -> str:
    """Headings, paragraphs, lists and tables as one file."""
    parts = [f"# {escaped(title)}"]
    for block in blocks:
        if isinstance(block, tables.Table):
            parts += [
                block.title and f"**{escaped(block.title)}**",
                _table(block, len(block.rows)),
                escaped(block.note),
            ]
        elif isinstance(block, Heading):
            parts.append(f"{'#' * block.level} {escaped(block.text)}")
        elif isinstance(block, Paragraph):
            parts.append(escaped(f"{block.lead} {block.text}", most=None))
        elif isinstance(block, Items):
            marks = (f"{k}." if block.numbered else "-" for k in count(1))
            parts.append("\n".join(f"{next(marks)} {escaped(item)}" for item in block.items))
    return "\n\n".join(filter(None, parts)) + "\n"


def pages(results: RunResults) -> dict[str, str]:
    """Each Prefect artifact's text, by its key."""
    figures, results = images(results), disclosable(results)
    diagnostics = results.diagnostics
    warnings = _bullets([f"{w['where']}: {w['message']} {w.get('remedy', '')}" for w in results.warnings])
    sections = {
        "validation": [
            "The data meets its contract.",
            *(_table(t) for t in (tables.scenarios(results), tables.prepared(diagnostics["data"])) if t.rows),
            _with_note(tables.data(diagnostics["data"])),
            _bullets(diagnostics["guesses"]),
        ],
        "estimates": [
            _bullets(monitoring.alerts(results)),
            _with_note(tables.estimates(results)),
            warnings and f"### Warnings\n\n{warnings}",
            *(_table(each) for each in [monitoring.sequences(results)] if each.rows),
            *map(_table, tables.joint_tests(results)),
            _bullets(sensitivity.sentences(results)),
            *map(_with_note, sensitivity.tables(results)),
        ],
        "diagnostics": [
            _table(table(results)) for table in (tables.weights, tables.balance, tables.learners)
        ],
        "plots": [
            f"### {escaped(title)}\n\n![Figure]({uri})"
            for title, uri in figures.items()
            if title != "History"
        ],
    }
    if results.changes:
        sentence, moved = monitoring.changes(results.changes)
        drift = monitoring.drift(results.changes)
        sections["changes"] = [escaped(sentence), _table(moved), _table(drift) if drift.rows else ""]
    if "History" in figures:
        history = f"![Figure]({figures['History']})"
        sections["history"] = [escaped(monitoring.on_repeated_looks(results)), history]
    return {key: _fitted("\n\n".join(filter(None, parts))) for key, parts in sections.items()}


def _fitted(page: str) -> str:
    """The whole lines that fit in an artifact. A figure is one line, and so is a table's row."""
    lines = page.split("\n")
    sizes = accumulate(len(json.dumps(line)) for line in lines)
    fitting = sum(size <= MOST_BYTES - len(_CUT) - 8 for size in sizes)
    return page if fitting == len(lines) else "\n".join([*lines[:fitting], "", _CUT])
