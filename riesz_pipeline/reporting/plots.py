"""Which figures a set of results gets, and their titles. `figures/` draws them."""

from matplotlib.figure import Figure

from riesz_pipeline.reporting.figures.arms import arm_figures
from riesz_pipeline.reporting.figures.canvas import Record, grouped
from riesz_pipeline.reporting.figures.curves import curve_figure
from riesz_pipeline.reporting.figures.fits import calibration, overlap
from riesz_pipeline.reporting.figures.forest import forest
from riesz_pipeline.reporting.figures.scales import scale_of, varying_axes
from riesz_pipeline.reporting.figures.sensitivity import contours
from riesz_pipeline.reporting.figures.weights import balance, weights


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

    made = {"Estimates": forest(single, results)} if single else {}
    made |= arm_figures(results)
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
