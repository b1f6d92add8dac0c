"""A simulation's findings as tables of text, for the report and the terminal."""

from math import isnan

from riesz_pipeline.records import Published
from riesz_pipeline.reporting.blocks import Table
from riesz_pipeline.reporting.rounding import decimals_for, rounded
from riesz_pipeline.results.names import row_title
from riesz_pipeline.simulation.findings import RowCurve, SimulationFindings

# More tables than this would make a page that nobody reads.
_MOST_ROWS = 50


def analysis_name(findings: SimulationFindings, curve: RowCurve) -> str:
    """The estimator, after its scenario if there are several."""
    return f"{curve.scenario} · " * (len(findings.scenarios) > 1) + curve.row["estimator"]


def by_row(findings: SimulationFindings) -> dict[str, list[RowCurve]]:
    """Each result row's curves, one for each scenario and estimator, by the row's title."""
    rows: dict[str, list[RowCurve]] = {}
    for curve in findings.curves:
        rows.setdefault(row_title(curve.row), []).append(curve)
    return rows


def tested_rows(findings: SimulationFindings) -> dict[str, list[RowCurve]]:
    """The rows that have a null, and so a power."""
    cell = findings.sizes[0], findings.spec.effects[0]
    rows = by_row(findings).items()
    return {name: own for name, own in rows if any(not isnan(c.measures[cell]["power"]) for c in own)}


def performances(findings: SimulationFindings) -> list[Table]:
    """A table for each of the first rows."""
    rows = by_row(findings)
    shown = [_performance(findings, title, rows[title]) for title in list(rows)[:_MOST_ROWS]]
    if len(rows) > _MOST_ROWS:
        shown[-1] = shown[-1]._replace(note=f"simulation.csv has the other {len(rows) - _MOST_ROWS:,} rows.")
    return shown


def _performance(findings: SimulationFindings, title: str, curves: list[RowCurve]) -> Table:
    """One row's measures, with the analyses of the same draws next to each other."""
    cells = [(size, effect) for size in findings.sizes for effect in findings.spec.effects]
    errors = [curve.measures[cell]["bias_error"] for curve in curves for cell in cells]
    decimals = decimals_for([error for error in errors if not isnan(error)], 1)
    lines = []
    for size, effect in cells:
        for curve in curves:
            own = curve.measures[size, effect]
            lines.append(
                {
                    "Analysis": analysis_name(findings, curve),
                    "Size": f"{size:,}",
                    "Effect": f"{effect:g}",
                    "Truth": "" if isnan(own["truth"]) else rounded(own["truth"], decimals),
                    "Bias": _with_error(own, "bias", decimals),
                    "Coverage, %": _with_error(own, "coverage", 1, 100),
                    "Power, %": _with_error(own, "power", 1, 100),
                    "Width": _with_error(own, "width", decimals),
                    "Refused": f"{own['refused']:,}" if own["refused"] else "",
                    "Unbounded": f"{own['unbounded']:,}" if own["unbounded"] else "",
                }
            )
    return Table.of(lines)._replace(title=title)


def _with_error(measures: Published, name: str, decimals: int | None, factor: int = 1) -> str:
    value, error = (factor * measures[key] for key in (name, f"{name}_error"))
    if isnan(value):
        return ""
    return rounded(value, decimals) + ("" if isnan(error) else f" ({rounded(error, decimals)})")


def sizes(findings: SimulationFindings) -> Table:
    """The size at which each tested row reaches the wanted power."""
    lines = [
        {"Row": title, "Analysis": analysis_name(findings, curve), "Effect": f"{effect:g}"}
        | _size_cells(needed)
        for title, curves in by_row(findings).items()
        for curve in curves
        for effect, needed in curve.sizes.items()
    ]
    note = "A size is read off the power curve. The range allows for two Monte Carlo errors each way."
    if any(needed["extrapolated"] for curve in findings.curves for needed in curve.sizes.values()):
        note += " One marked * lies outside the simulated sizes, so simulate it before you rely on it."
    title = f"The size for {100 * findings.spec.power:g}% power"
    return Table.of(lines, words=2)._replace(title=title, note=note if lines else "")


def _size_cells(needed: Published) -> dict[str, str]:
    size, lower, upper = (needed[key] for key in ("size", "size_lower", "size_upper"))
    if isnan(size):
        bound = f"under {upper:,.0f}" if isnan(lower) else f"over {lower:,.0f}"
        return {"Size": "unknown" if isnan(lower) and isnan(upper) else bound, "Range": ""}
    ends = ("?" if isnan(end) else f"{end:,.0f}" for end in (lower, upper))
    return {"Size": f"{size:,.0f}{'*' * needed['extrapolated']}", "Range": " to ".join(ends)}


def remarks(findings: SimulationFindings, *, refusals: bool) -> Table:
    """The replications that were refused, or else those that were warned, by their cause."""
    lines = [
        {
            "Scenario": remark.condition.scenario * (len(findings.scenarios) > 1),
            "Reason" if refusals else "Warning, with an example": f"{remark.code}: " * (not refusals)
            + remark.message,
            "Size": f"{remark.condition.size:,}",
            "Effect": f"{remark.condition.effect:g}",
            "Replications": f"{remark.replications:,}",
        }
        for remark in findings.remarks
        if bool(remark.code) != refusals
    ]
    title = "Replications that were " + ("refused" if refusals else "warned")
    return Table.of(lines, words=1 + (len(findings.scenarios) > 1))._replace(title=title)
