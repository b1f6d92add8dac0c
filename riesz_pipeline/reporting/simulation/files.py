"""Puts a simulation's files in its folder. Only files that are on the folder's ledger are replaced."""

from riesz_pipeline.errors import Refusal
from riesz_pipeline.reporting.simulation.page import simulation_html
from riesz_pipeline.reporting.simulation.results import SimulationResults
from riesz_pipeline.results.files import as_text_cell
from riesz_pipeline.results.folder import keep_altered, ledger_of
from riesz_pipeline.storage.folders import Folder
from riesz_pipeline.storage.ledger import Ledger

_FILES = ("report.html", "sizes.csv", "simulation.csv")


def check_folder(out: Folder) -> Ledger:
    """The folder's ledger, or a refusal if writing there would replace what is not a simulation's."""
    ledger = ledger_of(out)
    if "results.json" in ledger.entries:
        raise Refusal(
            f"'{out}' holds a run's results, whose report a simulation would replace. "
            "Choose another folder with --out."
        )
    ledger.refuse_unlisted(_FILES)
    return ledger


def write_files(out: Folder, results: SimulationResults) -> None:
    """Writes the report and the two tables."""
    tables = (table.map(as_text_cell).convert_dtypes() for table in (results.sizes(), results.to_pandas()))
    texts = (simulation_html(results._findings, results._title), *(t.to_csv(index=False) for t in tables))
    files = {name: text.encode() for name, text in zip(_FILES, texts, strict=True)}
    with out.turn():
        ledger = check_folder(out)
        keep_altered(ledger, files)
        ledger.announce(files)
        out.write_all(files)
        ledger.settle(files, ())
