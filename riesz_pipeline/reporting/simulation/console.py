"""What `riesz simulate` prints."""

from riesz_pipeline.reporting import terminal
from riesz_pipeline.reporting.blocks import Block, Paragraph
from riesz_pipeline.reporting.simulation import tables
from riesz_pipeline.reporting.simulation.results import SimulationResults


def show_simulation(results: SimulationResults, folder: str) -> None:
    """Prints each row's measures, the sizes, the refusals, and where the files are."""
    findings, batches = results._findings, results.batches
    blocks: list[Block] = [*tables.performances(findings), tables.sizes(findings)]
    blocks.append(tables.remarks(findings, refusals=True))
    blocks.append(
        Paragraph(
            f"Monte Carlo errors are in brackets. {batches['computed']} batches computed, "
            f"{batches['reused']} reused. simulation.csv and report.html are in {folder}"
        )
    )
    terminal.show_tables(blocks, findings.guesses, findings.warnings)
