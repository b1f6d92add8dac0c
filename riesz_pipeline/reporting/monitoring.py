"""What a run says against the runs before it, as tables and sentences."""

from riesz_pipeline.records import Published
from riesz_pipeline.reporting.tables import Table, number
from riesz_pipeline.results.names import row_title
from riesz_pipeline.results.run import RunResults


def changes(changes: Published) -> tuple[str, Table]:
    """A sentence on what changed, and the table."""
    causes = [part for part in ("data", "study", "versions") if changes[f"{part}_changed"]]
    sentence = f"Since run {changes['since']}: " + (
        f"the {' and the '.join(causes)} changed." if causes else "nothing changed."
    )
    rows = [
        [r["row"], *(number(r[key]) for key in ("previous", "estimate", "change", "in_std_errors"))]
        for r in changes["estimates"]
    ]
    return sentence, Table(["Estimate", "Before", "Now", "Change", "In std. errors"], rows)


def drift(changes: Published) -> Table:
    """The features that moved most. It has no rows if none did."""
    rows = [
        [
            each["feature"],
            each["role"].replace("_", " "),
            "yes" if each["notable"] else "",
            *(number(each[key]) for key in ("previous", "mean", "difference", "sd_ratio")),
        ]
        for each in changes.get("drift", [])
    ]
    return Table(["Drift in", "Role", "Notable", "Mean before", "Now", "In SDs", "SD ratio"], rows, words=3)


def sequences(results: RunResults) -> Table:
    """Each row's confidence sequence. It has no rows unless the study asks for them."""
    rows = [
        [
            row_title(row),
            row["estimator"],
            *(number(row[key]) for key in ("sequence_lower", "sequence_upper")),
        ]
        for row in results.estimates
        if "sequence_lower" in row
    ]
    return Table(["Confidence sequence", "Estimator", "From", "To"], rows, words=2)


def on_repeated_looks(results: RunResults) -> str:
    """What to know before reading the estimates over time."""
    caution = (
        "Each interval is made for one look. Over many runs, some interval will miss the truth far "
        "more often "
        "than that, so repeated looks inflate false alarms."
    )
    if "confidence_sequence" in results.provenance["study"]:
        return f"{caution} The confidence sequence allows for them, as long as the study only gains units."
    return f"{caution} The key confidence_sequence gives limits that allow for them."


def alerts(results: RunResults) -> list[str]:
    """A line for each that this run set off."""
    return [f"Alert {alert['name']}: {alert['message']}" for alert in results.alerts]
