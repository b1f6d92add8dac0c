"""Bounds on unmeasured confounding, as plain sentences and as tables."""

from riesz_pipeline.records import Published
from riesz_pipeline.reporting.blocks import Table
from riesz_pipeline.reporting.confounding import benchmark_name, confounded, is_a_trial, together
from riesz_pipeline.reporting.prose import in_prose, with_unit
from riesz_pipeline.reporting.rounding import rounded, share
from riesz_pipeline.reporting.scenario_view import ESTIMATORS, ScenarioView
from riesz_pipeline.results.names import row_name
from riesz_pipeline.results.run import RunResults


def sentences(results: RunResults, *, most: int = 12) -> list[str]:
    """A sentence for each row at the last horizon with a robustness value or a bound, contrasts first."""
    made = []
    for shown in ScenarioView.each(results):
        entries = {entry["row"]: entry for entry in shown.diagnostics.get("sensitivity", [])}
        rows = (row for own in shown.last_rows.values() for row in own)
        # A row without an entry is one that no confounder moves, and its note in the table says why.
        rows = (row for row in rows if row_name(row) in entries)
        bounded = [row for row in rows if "robustness_value" in row or "bound_lower" in row]
        bounded.sort(key=lambda row: "robustness_value" not in row)
        made += [_sentence(shown, row, entries[row_name(row)]) for row in bounded]
    rest = ["The tables have the other rows."] * (len(made) > most)
    return made[:most] + rest


def _sentence(shown: ScenarioView, row: Published, entry: Published) -> str:
    start = f"For “{shown.name(row, with_scenario=True)}”:"
    keys, clauses = shown.study.get("sensitivity", {}), []
    what = together(confounded(shown.results, [entry]))
    if periods := keys.get("periods"):
        what += f" in period{'s' * (len(periods) > 1)} {in_prose(map(str, periods))}"
    if entry["null"] is not None:
        clauses.append(
            f"to bring the estimate to {entry['null']:g}, an unmeasured confounder would have to explain at "
            f"least {share(row['robustness_value'])} of what is left unexplained in the outcome, and as "
            f"much in {what} (the robustness value)"
        )
    if "bound_lower" in row:
        lower, upper = shown.number(row, row["bound_lower"]), shown.amount(row, row["bound_upper"])
        clauses.append(
            f"{'one' if clauses else 'an unmeasured confounder'} that explains {share(keys['outcome'])} of "
            f"the outcome and {share(keys['treatment'])} of {what} could move it to anywhere from "
            f"{lower} to {upper}"
        )
    return f"{start} {'; '.join(clauses)}."


def tables(results: RunResults) -> list[Table]:
    """The bounds at the study's shares, and those at its benchmarks, if it asks for them."""
    bounds, benchmarks, each = [], [], ScenarioView.each(results)
    parts = list(dict.fromkeys(part for shown in each for part in confounded(shown.results)))
    acted_on = " or ".join(part.removeprefix("the ") for part in parts).capitalize()
    for shown in each:
        marks = {entry["row"]: entry["benchmarks"] for entry in shown.diagnostics.get("sensitivity", [])}
        for row in shown.results.estimates:
            name = with_unit(shown.name(row, with_scenario=True), shown.scale(row).unit)
            start = {"Estimand": name, "Estimator": ESTIMATORS[row["estimator"]]}
            own = {"Note": row.get("bound_note", "")} | _bound_cells(shown, row, row) | _e_value_cells(row)
            bounds += [start | own] * any(own.values())
            for mark in marks.get(row_name(row), []):
                benchmarks.append(
                    start | _benchmark_cells(shown, mark, acted_on) | _bound_cells(shown, row, mark)
                )
    titled = {
        "Bounds at the study's shares": (bounds, _on_e_values(each)),
        "Bounds at its benchmarks": (benchmarks, ""),
    }
    return [
        _table(lines)._replace(title=title, note=note) for title, (lines, note) in titled.items() if lines
    ]


def _on_e_values(each: list[ScenarioView]) -> str:
    trials = (shown for shown in each if is_a_trial(shown.study))
    has_any = any("e_value" in row for shown in trials for row in shown.results.estimates)
    return (
        "An E-value measures confounding of an exposure, which randomisation rules out. It says nothing of "
        "censoring."
    ) * has_any


def _benchmark_cells(shown: ScenarioView, mark: Published, acted_on: str) -> dict[str, str]:
    note = "A share was held to [0, 1)." if mark.get("held") else mark.get("bound_note", "")
    shares = {"Outcome": share(mark.get("outcome")), acted_on: share(mark.get("treatment"))}
    return {"As strong as": benchmark_name(mark, shown.wording.column), "Note": note} | shares


def _bound_cells(shown: ScenarioView, row: Published, found: Published) -> dict[str, str]:
    return {
        "Bounds": shown.interval(row, "bound", found),
        "Their confidence limits": shown.interval(row, "bound_ci", found),
    }


def _e_value_cells(row: Published) -> dict[str, str]:
    titles = {"e_value": "E-value", "e_value_ci": "E-value of the limit"}
    return {title: rounded(row[key], 2) if key in row else "" for key, title in titles.items()}


def _table(lines: list[dict[str, str]]) -> Table:
    table = Table.of(lines)
    return table._replace(words=2 + len({"As strong as", "Note"} & {*table.header}))
