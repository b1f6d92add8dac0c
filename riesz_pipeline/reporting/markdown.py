"""Results as Markdown pages."""

import json
import re
from itertools import accumulate

from riesz_pipeline.reporting import monitoring, sensitivity, tables
from riesz_pipeline.reporting.report import images
from riesz_pipeline.reporting.results import Results

_MOST_ROWS = 300
# Proxies commonly refuse a request of over a megabyte, and JSON spells some characters in six bytes.
MOST_BYTES = 800_000
_MOST_LETTERS = 2000
_CUT = "The rest does not fit here. The report has all of it."


def escaped(text: str) -> str:
    """Character references stay text under every Markdown dialect, and can't close a table's cell."""
    return re.sub(
        r"[\\`*_\[\]<>|&#~!$@]|(?<=\w):(?=/)|(?<=www)\.",
        lambda mark: f"&#{ord(mark[0])};",
        " ".join(text[:_MOST_LETTERS].split()) + "…" * (len(text) > _MOST_LETTERS),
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
            _bullets(monitoring.alerts(results)),
            _table(tables.estimates(results)),
            warnings and f"### Warnings\n\n{warnings}",
            *(_table(each) for each in [monitoring.sequences(results)] if each.rows),
            *map(_table, tables.joint_tests(results)),
            _bullets(sensitivity.sentences(results)),
            *map(_table, sensitivity.tables(results)),
        ],
        "diagnostics": [
            _table(table(results)) for table in (tables.weights, tables.balance, tables.learners)
        ],
        "plots": [
            f"### {escaped(title)}\n\n![Figure]({uri})"
            for title, uri in images(results).items()
            if title != "History"
        ],
    }
    if results.changes:
        sentence, moved = monitoring.changes(results.changes)
        drift = monitoring.drift(results.changes)
        sections["changes"] = [escaped(sentence), _table(moved), _table(drift) if drift.rows else ""]
    if "History" in images(results):
        history = f"![Figure]({images(results)['History']})"
        sections["history"] = [escaped(monitoring.on_repeated_looks(results)), history]
    return {key: _fitted("\n\n".join(filter(None, parts))) for key, parts in sections.items()}


def _fitted(page: str) -> str:
    """The whole lines that fit in an artifact. A figure is one line, and so is a table's row."""
    lines = page.split("\n")
    sizes = accumulate(len(json.dumps(line)) for line in lines)
    count = sum(size <= MOST_BYTES - len(_CUT) - 8 for size in sizes)
    return page if count == len(lines) else "\n".join([*lines[:count], "", _CUT])
