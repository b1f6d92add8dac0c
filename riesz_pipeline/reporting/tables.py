"""Results as tables of text, shared by the terminal, the report and the Prefect artifacts."""

from math import floor, log10
from typing import Any, NamedTuple

from riesz_pipeline.reporting.results import ROW_FIELDS, Results

Record = dict[str, Any]


class Table(NamedTuple):
    header: list[str]
    rows: list[list[str]]
    # How many of the first columns are words. The rest are numbers.
    words: int = 1


def number(value: float | None, error: float | None = None) -> str:
    """Given a standard error, rounds to its third significant digit."""
    if value is None:
        return "–"
    if error and 1e-7 < error < 1e9:
        return f"{value:z,.{max(0, 2 - floor(log10(error)))}f}"
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:z.4g}"


def detail(row: Record) -> str:
    """What sets a row apart within its estimand."""
    parts = [str(row[key]) if key == "term" else f"{key} {row[key]}" for key in ROW_FIELDS if key in row]
    return ", ".join(parts)


def estimates(results: Results) -> Table:
    rows = results.estimates
    percent, banded = (
        f"{results.provenance['study']['confidence'] * 100:g}%",
        any("band_lower" in row for row in rows),
    )

    def cells(row: Record) -> list[str]:
        def interval(kind: str) -> str:
            return (
                " to ".join(number(row[f"{kind}_{end}"], row["std_error"]) for end in ("lower", "upper"))
                if f"{kind}_lower" in row
                else ""
            )

        about = ", ".join(filter(None, [row.get("measure"), row.get("effects"), detail(row)]))
        numbers = [number(row[key], row["std_error"]) for key in ("estimate", "std_error")]
        return [
            f"{row['estimand']}: {about}" if about else row["estimand"],
            row["estimator"],
            *numbers,
            interval("ci"),
            *[interval("band")] * banded,
        ]

    header = [
        "Estimand",
        "Estimator",
        "Estimate",
        "Std. error",
        f"{percent} interval",
        *["Simultaneous band"] * banded,
    ]
    return Table(header, list(map(cells, rows)), words=2)


def data(summary: Record) -> Table:
    names = {
        "input_rows": "Rows read",
        "units": "Units analysed",
        "dropped": "Units dropped",
        "periods": "Periods",
        "clusters": "Clusters",
        "sampled": "Units in phase two",
        "sampling_weight_total": "Sum of sampling weights",
    }
    rows = [[label, f"{summary[key]:,.0f}"] for key, label in names.items() if summary.get(key) is not None]
    rows += [
        [f"Missing {entry['column']} ({entry['action']})", f"{entry['rows']:,}"]
        for entry in summary["missing"]["handled"]
    ]
    return Table(["Data", "Count"], rows)


def weights(results: Results) -> Table:
    rows = [
        [
            r["target"],
            r["stage"],
            f"{r['at_risk']:,}",
            f"{r['following']:,}",
            f"{r['effective_size']:,.0f}",
            number(r["largest_weight"]),
            f"{r['share_capped']:.2%}",
            f"{r['share_poor_overlap']:.1%}",
        ]
        for r in results.diagnostics["weights"]
    ]
    return Table(
        [
            "Target",
            "Stage",
            "At risk",
            "Following",
            "Effective size",
            "Largest weight",
            "Capped",
            "Poor overlap",
        ],
        rows,
        2,
    )


def balance(results: Results, most: int = 20) -> Table:
    worst = sorted(results.diagnostics["balance"], key=lambda r: -abs(r["difference"] or 0))[:most]
    rows = [
        [r["target"], r["stage"], r["feature"], number(r["difference"], 0.1), number(r["std_error"], 0.1)]
        for r in worst
    ]
    return Table(["Target", "Stage", "Feature", "Difference", "Std. error"], rows, 3)


def learners(results: Results) -> Table:
    rows = [
        [r["nuisance"], r["learner"], f"{r['weight']:.2f}", number(r["held_out_loss"])]
        for r in results.diagnostics["learners"]
    ]
    return Table(["Nuisance", "Learner", "Weight", "Held-out loss"], rows, 2)


def changes(changes: Record) -> tuple[str, Table]:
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
