"""Which figures a set of results gets, and their titles. `figures/` draws them."""

from typing import TYPE_CHECKING

from matplotlib.figure import Figure

from riesz_pipeline.reporting.figures.arms import arm_figures
from riesz_pipeline.reporting.figures.canvas import Record, grouped
from riesz_pipeline.reporting.figures.curves import curve_figure
from riesz_pipeline.reporting.figures.fits import calibration, overlap
from riesz_pipeline.reporting.figures.forest import forest
from riesz_pipeline.reporting.figures.over_time import over_time
from riesz_pipeline.reporting.figures.participants import participants
from riesz_pipeline.reporting.figures.scales import Scale, scale_of, varying_axes
from riesz_pipeline.reporting.figures.sensitivity import contours
from riesz_pipeline.reporting.figures.weights import balance, weights
from riesz_pipeline.reporting.names import row_name

if TYPE_CHECKING:
    from riesz_pipeline.reporting.results import Results


def of_scenarios(results: "Results") -> dict[str, Figure]:
    """One forest plot, where the scenarios' like rows stand together. Risks are at their last horizon."""
    by_scale: dict[Scale, list[Record]] = {}
    for name, own in results.scenarios.items():
        for rows in grouped(own.estimates if own else (), lambda row: row["estimand"]).values():
            assert own is not None
            last = max(map(_horizon, rows))
            for row in (row for row in rows if _horizon(row) in (0, last) and "at" not in row):
                by_scale.setdefault(scale_of(row, own._record), []).append(row | {"scenario": name})
    together = {
        scale: grouped(rows, lambda row: row_name(row | {"scenario": ""})) for scale, rows in by_scale.items()
    }
    return {
        "Scenarios": forest(
            {scale: [row for rows in alike.values() for row in rows] for scale, alike in together.items()}
        )
    }


def of_history(results: Record) -> dict[str, Figure]:
    """The estimates over time, from the second run on."""
    looks = results.get("looks", [])
    return {"History": over_time(looks, len(results["estimates"]))} if len(looks) > 1 else {}


def _horizon(row: Record) -> float:
    return float(row.get("time") or row.get("period") or 0)


def figures(results: Record) -> dict[str, Figure]:
    """Every figure by its title, drawn from the contents of results.json alone."""
    by_scale = grouped(results["estimates"], lambda row: (row["estimand"], scale_of(row, results)))
    single = [
        row
        for rows in by_scale.values()
        if not varying_axes(rows)
        for row in rows
        if row.get("term") != "trend"
    ]

    made = {"Estimates": forest(grouped(single, lambda row: scale_of(row, results)))} if single else {}
    made |= arm_figures(results)
    if results["diagnostics"]["data"].get("prepared"):
        made["Participants"] = participants(results["diagnostics"]["data"])
    for (name, scale), rows in by_scale.items():
        if varying_axes(rows):
            title = f"{'Trend' if rows[0].get('term') == 'trend' else 'Curve'}: {name}"
            made[f"{title}, {scale.label.lower()}" if title in made else title] = curve_figure(
                rows, scale, results
            )
    diagnostics = results["diagnostics"]
    if diagnostics.get("sensitivity") and "sensitivity" in results["provenance"]["study"]:
        made["Sensitivity"] = contours(results)
    for title, draw in (("Overlap", overlap), ("Calibration", calibration)):
        if diagnostics.get(title.lower()):
            made[title] = draw(diagnostics[title.lower()])
    if diagnostics["weights"]:
        made["Weights"] = weights(diagnostics["weights"])
        made["Balance"] = balance(diagnostics["balance"])
    return made
