"""Bounds on unmeasured confounding, as plain sentences and as tables."""

from riesz_pipeline.reporting.names import benchmark_name, row_name, row_title
from riesz_pipeline.reporting.results import Results
from riesz_pipeline.reporting.tables import Record, Table, number, share

_MOST_SENTENCES = 12


def sentences(results: Results) -> list[str]:
    """One for each of the first estimator's rows that has a robustness value or a bound."""
    made: list[str] = []
    for name, own in (results.scenarios or {"": results}).items():
        made += _of_one_scenario(own, {"scenario": name} if name else {}) if own else []
    rest = ["The table of estimates has the other rows."] * (len(made) > _MOST_SENTENCES)
    return made[:_MOST_SENTENCES] + rest


def _of_one_scenario(results: Results, fields: Record) -> list[str]:
    keys = results.provenance["study"].get("sensitivity", {})
    rows = [row for row in results.estimates if "robustness_value" in row or "bound_lower" in row]
    nulls = {entry["row"]: entry["null"] for entry in results.diagnostics.get("sensitivity", [])}
    shown = (row for row in rows if row["estimator"] == rows[0]["estimator"])
    return [_sentence(row | fields, nulls.get(row_name(row)), keys) for row in shown]


def _sentence(row: Record, null: float | None, keys: Record) -> str:
    what = " and ".join(keys.get("confounds", ["treatment"]))
    clauses = []
    if null is not None:
        clauses.append(
            f"to bring the estimate to {null:g}, an unmeasured confounder would have to explain at least "
            f"{share(row['robustness_value'])} of what is left unexplained in both the outcome and the {what}"
        )
    if "bound_lower" in row:
        lower, upper = (number(row[f"bound_{end}"], row["std_error"]) for end in ("lower", "upper"))
        clauses.append(
            f"{'one' if clauses else 'an unmeasured confounder'} that explains {share(keys['outcome'])} of "
            f"the outcome and {share(keys['treatment'])} of the {what} could move it to anywhere from "
            f"{lower} to {upper}"
        )
    return f"For {row_title(row)}: {'; '.join(clauses)}."


def tables(results: Results) -> list[Table]:
    """The bounds at the study's shares, and those at its benchmarks, if it asks for them."""
    rows = {row_name(row): row for row in results.estimates}
    bounds = [
        {"Note": row.get("bound_note", "")} | _bound_cells(row, row) | _e_value_cells(row)
        for row in rows.values()
    ]
    parts = {f"/scenario={name}": own for name, own in results.scenarios.items() if own} or {"": results}
    marked = [
        (rows[entry["row"] + suffix], mark)
        for suffix, own in parts.items()
        for entry in own.diagnostics.get("sensitivity", [])
        for mark in entry["benchmarks"]
    ]
    benchmarks = [_benchmark_cells(mark) | _bound_cells(mark, row) for row, mark in marked]
    made = [_table(list(rows.values()), bounds), _table([row for row, _ in marked], benchmarks)]
    return [table for table in made if table.rows]


def _benchmark_cells(mark: Record) -> dict[str, str]:
    note = "A share was held to [0, 1)." if mark.get("held") else mark.get("bound_note", "")
    shares = {"Outcome": share(mark.get("outcome")), "Treatment": share(mark.get("treatment"))}
    return {"As strong as": benchmark_name(mark), "Note": note} | shares


def _bound_cells(found: Record, row: Record) -> dict[str, str]:
    def between(key: str) -> str:
        if f"{key}_lower" not in found:
            return ""
        ends = {"lower": "−∞", "upper": "∞"}
        limits = ((found[f"{key}_{end}"], infinite) for end, infinite in ends.items())
        return " to ".join(
            infinite if limit is None else number(limit, row["std_error"]) for limit, infinite in limits
        )

    return {"Bounds": between("bound"), "Their confidence limits": between("bound_ci")}


def _e_value_cells(row: Record) -> dict[str, str]:
    titles = {"e_value": "E-value", "e_value_ci": "E-value of the limit"}
    return {title: number(row[key], 1) if key in row else "" for key, title in titles.items()}


def _table(rows: list[Record], cells: list[dict[str, str]]) -> Table:
    """Without the rows and columns that are empty."""
    titles = [title for title in (cells[0] if cells else ()) if any(line[title] for line in cells)]
    lines = [
        [row_title(row), row["estimator"], *(line[title] for title in titles)]
        for row, line in zip(rows, cells, strict=True)
        if any(line.values())
    ]
    return Table(
        ["Estimand", "Estimator", *titles], lines, words=2 + len({"As strong as", "Note"} & {*titles})
    )
