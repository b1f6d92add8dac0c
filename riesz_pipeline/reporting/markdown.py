"""Results as Markdown pages."""

import re

from riesz_pipeline.reporting import sensitivity, tables
from riesz_pipeline.reporting.report import images
from riesz_pipeline.reporting.results import Results

_MOST_ROWS = 300


def escaped(text: str) -> str:
    """Character references stay text under every Markdown dialect, and can't close a table's cell."""
    return re.sub(
        r"[\\`*_\[\]<>|&#~!$@]|(?<=\w):(?=/)|(?<=www)\.",
        lambda mark: f"&#{ord(mark[0])};",
        " ".join(text.split()),
    )


def _table(table: tables.Table) -> str:
    def line(cells: list[str]) -> str:
        return "| " + " | ".join(map(escaped, cells)) + " |"

    rule = "|" + ":--|" * table.words + "--:|" * (len(table.header) - table.words)
    lines = [line(table.header), rule, *map(line, table.rows[:_MOST_ROWS])]
    if len(table.rows) > _MOST_ROWS:
        lines.append(f"\nThe report has all {len(table.rows):,} rows.")
    return "\n".join(lines)


def _bullets(texts: list[str]) -> str:
    return "\n".join(f"- {escaped(text)}" for text in texts)


def pages(results: Results) -> dict[str, str]:
    """Each Prefect artifact's text, by its key."""
    diagnostics = results.diagnostics
    warnings = _bullets([f"{w['where']}: {w['message']} {w.get('remedy', '')}" for w in results.warnings])
    sections = {
        "validation": [
            "The data meets its contract.",
            *(_table(t) for t in (tables.scenarios(results), tables.prepared(diagnostics["data"])) if t.rows),
            _table(tables.data(diagnostics["data"])),
            _bullets(diagnostics["guesses"]),
        ],
        "estimates": [
            _table(tables.estimates(results)),
            *map(_table, tables.joint_tests(results)),
            _bullets(sensitivity.sentences(results)),
            *map(_table, sensitivity.tables(results)),
            warnings and f"### Warnings\n\n{warnings}",
        ],
        "diagnostics": [
            _table(table(results)) for table in (tables.weights, tables.balance, tables.learners)
        ],
        "plots": [f"### {escaped(title)}\n\n![Figure]({uri})" for title, uri in images(results).items()],
    }
    if results.changes:
        sentence, moved = tables.changes(results.changes)
        sections["changes"] = [escaped(sentence), _table(moved)]
    return {key: "\n\n".join(filter(None, parts)) for key, parts in sections.items()}
