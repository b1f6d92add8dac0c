"""A simulation's report, as one HTML file that needs no network."""

import json
from collections.abc import Iterator
from datetime import UTC, datetime

from riesz_pipeline.graph.versions import all_versions
from riesz_pipeline.records import plain
from riesz_pipeline.reporting.blocks import Block, Code, Details, Heading, Items, Paragraph, Picture, filled
from riesz_pipeline.reporting.report import numbered, template
from riesz_pipeline.reporting.simulation import tables
from riesz_pipeline.simulation.findings import SimulationFindings

_FIGURE = "Power"
_MEASURES = [
    "Each number in brackets is a Monte Carlo standard error.",
    "Truth is the row's own value under the model. Bias is the mean of the estimate less that.",
    "Coverage is the share of intervals that hold the truth, and width is the mean of their lengths.",
    "Power is the share of replications whose two-sided test rejects. Where the truth is the null, it is the "
    "rate of false findings.",
    "A replication with no interval for a row is refused. It counts against power, and not in the coverage.",
    "An unbounded interval counts in the coverage, and not in the width.",
]


def simulation_html(findings: SimulationFindings, title: str) -> str:
    """The report as one page."""
    images = {}
    if tables.tested_rows(findings):
        # Matplotlib is slow to import, and a simulation that draws nothing should not pay for that.
        from riesz_pipeline.reporting.figures.saving import data_uri
        from riesz_pipeline.reporting.simulation.power_curve import power_curves

        images[_FIGURE] = data_uri(power_curves(findings))
    page = template("report.html.j2").render(
        title=f"Simulation: {title}",
        provenance={"created": datetime.now(UTC).isoformat(), "versions": all_versions()},
        blocks=list(numbered(filled(_blocks(findings, has_figure=bool(images))))),
        images=images,
        alternatives={_FIGURE: "Power curves. The tables below have each of their points."},
    )
    return str(page)


def _blocks(findings: SimulationFindings, *, has_figure: bool) -> Iterator[Block]:
    yield Paragraph("Would this analysis find the effect, and would its interval cover it?", style="question")
    yield Paragraph(
        f"The study was run on {findings.spec.replications:,} simulated data sets at each size and effect. "
        "These numbers describe the model below, and say nothing of the real effect.",
        style="answer",
    )
    yield from (Paragraph(warning, style="warning") for warning in findings.warnings)
    if has_figure:
        yield Heading("Power")
        yield Picture(
            _FIGURE,
            "Power, with two Monte Carlo errors each way. Grey lines mark the wanted power and the level.",
        )
        yield tables.sizes(findings)
    yield Heading("Bias, coverage, power and width")
    yield Items(_MEASURES)
    yield from tables.performances(findings)
    yield tables.remarks(findings, refusals=True)
    if (warned := tables.remarks(findings, refusals=False)).rows:
        yield Details("The warnings that replications gave", [warned])
    yield Heading("How the data was drawn")
    yield from map(Paragraph, findings.description)
    yield Items(findings.guesses)
    # The page's style leaves the last section out of a print, since a study's is folded away.
    yield Heading("The settings")
    yield Details(
        "The study's simulation keys", [Code(json.dumps(plain(findings.spec), indent=1, ensure_ascii=False))]
    )
