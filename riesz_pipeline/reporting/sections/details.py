"""What changed since the last run, and the details for whoever checks the analysis."""

from collections.abc import Iterator

import yaml

from riesz_pipeline.reporting import monitoring, tables
from riesz_pipeline.reporting.blocks import Block, Code, Details, Heading, Items, Paragraph, Picture
from riesz_pipeline.reporting.scenario_view import ScenarioView
from riesz_pipeline.results.run import RunResults, record_of


def movement(results: RunResults) -> Iterator[Block]:
    """How the estimates moved, where a history is kept."""
    has_looks = len(record_of(results).get("looks", [])) > 1
    if results.changes or has_looks:
        yield Heading("How the estimates moved")
    if results.changes:
        yield from monitoring.changes(results.changes)
    if has_looks:
        yield Picture("History", "Each estimate and its limits over the runs.")
        yield Paragraph(monitoring.on_repeated_looks(results), style="quiet")


def details(results: RunResults, shown: ScenarioView) -> Iterator[Block]:
    """The technical details, of which each part is folded."""
    yield Heading("Technical details")
    numbers = [Paragraph("These are in the data's own units, so risks are not in per cent.", style="quiet")]
    yield Details(
        "Every estimate, with its standard error and band",
        [*numbers, tables.estimates(results), *tables.joint_tests(results)],
    )
    if shown.diagnostics["weights"]:
        yield Details("Overlap, weights and balance", list(_weights(shown)))
    note = (
        "Weights and losses are means over the folds. A single learner is not cross-validated, and "
        "shows no loss."
    )
    calibration = Picture("Calibration", "Each model's held-out predictions against its response.")
    yield Details("Learners", [calibration, tables.learners(results)._replace(note=note)])
    if "influential" in shown.diagnostics:
        note = (
            "Changes are to first order, with the fits held fixed. Rows are counted from the first "
            "after the header."
        )
        yield Details(
            "The rows that move each estimate most", [tables.influential(results)._replace(note=note)]
        )
    yield Details("The data, and what was inferred from it", list(_data(shown)))
    yield Details("Provenance", list(_provenance(results)))


def _weights(shown: ScenarioView) -> Iterator[Block]:
    yield tables.weights(shown.results)._replace(
        note="Weights make the units who follow a policy stand for the whole target. “Poor overlap” "
        "is the share of the target that would need over 20 times the typical weight."
    )
    yield Picture("Overlap", "The propensities of those who got a treatment, and of the others.")
    yield Picture("Weights", "The distribution of the weights.")
    yield Picture(
        "Balance",
        "How far each feature's weighted mean, on held-out rows, is from its mean under the estimand.",
    )
    yield tables.balance(shown.results, shown.feature)


def _data(shown: ScenarioView) -> Iterator[Block]:
    yield tables.prepared(shown.data)
    yield tables.data(shown.data, shown.wording.column)
    if shown.inferred:
        yield from tables.inferred(shown.inferred, most_names=200, label=shown.wording.column)
    yield Items(list(map(shown.labelled, shown.diagnostics["guesses"])))


def _provenance(results: RunResults) -> Iterator[Block]:
    provenance = results.provenance
    yield Paragraph(
        f"Data hash {provenance['data_hash']}, seed {provenance['seed']}, run at {provenance['created']}."
    )
    for source in provenance.get("sources", []):
        version = f", {source['version']}" if source["version"] else ""
        yield Paragraph(
            f"{source['source']}: {source['rows']:,} rows, {source['hash']}{version}", style="quiet"
        )
    yield Paragraph(
        ", ".join(f"{name} {version}" for name, version in provenance["versions"].items()), style="quiet"
    )
    yield Code(
        yaml.safe_dump(provenance["study"], sort_keys=False, default_flow_style=None, allow_unicode=True)
    )
