"""What a run says against the runs before it, as tables and sentences."""

from riesz_pipeline.records import Published
from riesz_pipeline.reporting.blocks import Block, Paragraph, Table
from riesz_pipeline.reporting.rounding import rounded
from riesz_pipeline.results.names import row_title
from riesz_pipeline.results.run import RunResults


def changes(changes: Published) -> list[Block]:
    """A sentence on what changed, the estimates' moves, and the features that moved most."""
    sentence = f"Since run {changes['since']}: {causes(changes) or 'nothing'} changed."
    return [Paragraph(sentence), moves(changes["estimates"]), _drift(changes)]


def causes(changes: Published) -> str:
    """Which inputs changed, such as `the data and the study`."""
    return " and ".join(f"the {part}" for part in ("data", "study", "versions") if changes[f"{part}_changed"])


def moves(estimates: list[Published]) -> Table:
    """How far each estimate moved."""
    keys = ("previous", "estimate", "change", "in_std_errors")
    rows = [[each["row"], *(rounded(each[key]) for key in keys)] for each in estimates]
    return Table(["Estimate", "Before", "Now", "Change", "In std. errors"], rows)


def _drift(changes: Published) -> Table:
    rows = [
        [
            each["feature"],
            each["role"].replace("_", " "),
            "yes" if each["notable"] else "",
            *(rounded(each[key]) for key in ("previous", "mean", "difference", "sd_ratio")),
        ]
        for each in changes.get("drift", [])
    ]
    return Table(["Drift in", "Role", "Notable", "Mean before", "Now", "In SDs", "SD ratio"], rows, words=3)


def sequences(results: RunResults) -> Table:
    """Each row's confidence sequence. It has no rows unless the study asks for them."""
    rows = [
        [row_title(row), row["estimator"], rounded(row["sequence_lower"]), rounded(row["sequence_upper"])]
        for row in results.estimates
        if "sequence_lower" in row
    ]
    return Table(["Confidence sequence", "Estimator", "From", "To"], rows, words=2)


def on_repeated_looks(results: RunResults) -> str:
    """What to know before reading the estimates over time."""
    caution = (
        "Each interval is made for one look. Over many runs, some interval will miss the truth far "
        "more often than that, so repeated looks inflate false alarms."
    )
    if "confidence_sequence" in results.provenance["study"]:
        return f"{caution} The confidence sequence allows for them, as long as the study only gains units."
    return f"{caution} The key confidence_sequence gives limits that allow for them."


def alerts(results: RunResults) -> list[str]:
    """A line for each alert that this run set off."""
    return [f"Alert {alert['name']}: {alert['message']}" for alert in results.alerts]
