"""Which figures a set of results gets, and their titles. `figures/` draws them."""

from matplotlib.figure import Figure

from riesz_pipeline.reporting.figures.arms import arm_figures
from riesz_pipeline.reporting.figures.canvas import Record, grouped
from riesz_pipeline.reporting.figures.curves import curve_figure
from riesz_pipeline.reporting.figures.fits import calibration, overlap
from riesz_pipeline.reporting.figures.forest import forest
from riesz_pipeline.reporting.figures.scales import Scale, scale_of, varying_axes
from riesz_pipeline.reporting.figures.sensitivity import contours
from riesz_pipeline.reporting.figures.weights import balance, weights


def figures(results: Record) -> dict[str, Figure]:
    """Every figure by its title, drawn from the contents of results.json alone."""
    by_estimand = grouped(results["estimates"], lambda row: row["estimand"])
    curves = {name: rows for name, rows in by_estimand.items() if varying_axes(rows)}
    single = [row for row in results["estimates"] if row["estimand"] not in curves]

    made = {"Estimates": forest(single, results)} if single else {}
    made |= arm_figures(results)
    for name, rows in curves.items():
        points = [row for row in rows if row.get("term") != "trend"]
        made[f"Curve: {name}"] = curve_figure(points, scale_of(name, results), results)
        trends = [row for row in rows if row.get("term") == "trend"]
        if varying_axes(trends):
            made[f"Trend: {name}"] = curve_figure(trends, Scale("Slope per unit of shift", null=0), results)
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
