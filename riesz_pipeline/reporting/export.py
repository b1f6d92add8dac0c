"""The report's parts as files for a manuscript."""

import re

from riesz_pipeline.errors import Refusal, listed
from riesz_pipeline.reporting import latex, markdown, plots, word
from riesz_pipeline.reporting.blocks import Block, Heading
from riesz_pipeline.reporting.figures.saving import saved, with_fonts
from riesz_pipeline.reporting.report import document, report_html, title_of
from riesz_pipeline.results.run import RunResults
from riesz_pipeline.storage.folders import Folder
from riesz_pipeline.storage.ledger import Ledger

_LIST = ".exported"
_FIGURE = re.compile(r"figures/[\w-]+\.(svg|pdf)")


def export(results: RunResults, folder: Folder) -> list[str]:
    """A figure of an earlier export could be stale, or show counts that are now hidden, so none stays."""
    if "results.json" in folder.names():
        raise Refusal(
            f"'{folder}' holds a run's results, with their row-level data. Export to a folder of its own."
        )
    files = _files(results)
    ledger = Ledger(folder, _LIST)
    ledger.refuse_unlisted(files)
    if edited := ledger.altered(files):
        raise Refusal(
            f"'{folder}' holds {listed(edited)}, with edits that a new export would lose. "
            "Choose another folder with --out, or move what was edited."
        )
    ledger.announce(files)
    folder.write_all(files)
    ledger.settle(files, filter(_FIGURE.fullmatch, ledger.entries))
    return list(files)


def _files(results: RunResults) -> dict[str, bytes]:
    figures, title = plots.for_the_report(results), title_of(results, "Results")
    blocks: list[Block] = document(results, figures)
    blocks = blocks[: blocks.index(Heading("Technical details"))]
    files = {
        "report.html": report_html(results, title).encode(),
        "report.docx": word.document(title, blocks),
        "report.tex": latex.document(title, blocks).encode(),
        "report.md": markdown.document(title, blocks).encode(),
    }
    for name, draw in figures.items():
        stem = "figures/" + re.sub(r"\W+", "-", name.lower())[:50].strip("-")
        while f"{stem}.svg" in files:
            stem += "-2"
        figure = draw()
        files[f"{stem}.svg"] = saved(figure, "svg")
        files[f"{stem}.pdf"] = saved(with_fonts(figure), "pdf")
    return files
