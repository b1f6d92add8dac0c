"""Results in brief: as text for a console, and as HTML for a notebook."""

from riesz_pipeline.reporting import latex, markdown, tables
from riesz_pipeline.reporting.alt_text import alternatives
from riesz_pipeline.reporting.blocks import Block, Paragraph, Picture, Table
from riesz_pipeline.reporting.prose import printable
from riesz_pipeline.reporting.report import template
from riesz_pipeline.reporting.scenario_view import ScenarioView
from riesz_pipeline.reporting.sections.answer import answer
from riesz_pipeline.reporting.sections.estimates import estimates_table
from riesz_pipeline.reporting.sections.trust import warned
from riesz_pipeline.results.disclosure import disclosable
from riesz_pipeline.results.run import RunResults


class Summary:
    """The answer in words, the table of estimates with their standard errors, and the warnings."""

    def __init__(self, results: RunResults) -> None:
        results = disclosable(results)
        main = ScenarioView.each(results)[0]
        self._blocks: list[Block] = [*answer(main), tables.estimates(results), *warned(results, main)]

    def as_text(self) -> str:
        """The summary as text, with the table in aligned columns."""
        parts = (
            _aligned(b) if isinstance(b, Table) else f"{b.lead} {b.text}".strip()
            for b in self._blocks
            if isinstance(b, Table | Paragraph)
        )
        return "\n\n".join(parts)

    def as_html(self) -> str:
        """The summary as a fragment of a page."""
        return str(template("blocks.html.j2").module.render(self._blocks, {}, {}))

    def as_latex(self) -> str:
        """The summary as a whole document."""
        return latex.document("Results", self._blocks)

    def as_markdown(self) -> str:
        """The summary as Markdown, with the table in pipes."""
        return markdown.document("Results", self._blocks)

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return _without_mathematics(self.as_html())


def _aligned(table: Table) -> str:
    rows = [list(map(printable, row)) for row in (table.header, *table.rows)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  ".join(
            cell.ljust(widths[j]) if j < table.words else cell.rjust(widths[j]) for j, cell in enumerate(row)
        )
        for row in rows
    ]
    return "\n".join([lines[0], "-" * len(lines[0]), *lines[1:], *filter(None, [table.note])])


def in_a_notebook(whole: RunResults) -> str:
    """The answer, each estimand at its last horizon, the first figure and the warnings."""
    from riesz_pipeline.reporting import plots
    from riesz_pipeline.reporting.figures.saving import data_uri

    results = disclosable(whole)
    each = ScenarioView.each(results)
    title, draw = next(iter(plots.for_the_report(results).items()), ("", None))
    images = {title: data_uri(draw())} if draw else {}
    pictures = [Picture(title, "") for title in images]
    blocks = [*answer(each[0]), estimates_table(each, last_only=True), *pictures, *warned(results, each[0])]
    return _without_mathematics(
        template("blocks.html.j2").module.render(blocks, images, alternatives(results, images))
    )


def _without_mathematics(html: str) -> str:
    """Jupyter would typeset whatever stands between two dollar signs in a label."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{html}</div>'
