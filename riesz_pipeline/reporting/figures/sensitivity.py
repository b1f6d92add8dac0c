"""Contours of a row's bound over the confounder's two shares, with the benchmarks marked."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from riesz_pipeline.records import Published
from riesz_pipeline.reporting.confounding import benchmark_name, confounded, together
from riesz_pipeline.reporting.figures import canvas
from riesz_pipeline.reporting.figures.canvas import COLOURS
from riesz_pipeline.reporting.prose import with_unit
from riesz_pipeline.reporting.scenario_view import ScenarioView, horizon
from riesz_pipeline.results.names import row_name
from riesz_pipeline.sensitivity.bounds import strength

_MOST_ROWS = 3


def contours(shown: ScenarioView) -> Figure:
    """Contours for a few of the first estimator's rows: any with a null, and the latest horizon first."""
    rows = {row_name(row): row for row in shown.results.estimates}
    entries = shown.diagnostics["sensitivity"]
    estimator = rows[entries[0]["row"]]["estimator"]
    entries = [entry for entry in entries if rows[entry["row"]]["estimator"] == estimator]
    entries = [entry for entry in entries if entry["null"] is not None] or entries
    entries.sort(key=lambda entry: -horizon(rows[entry["row"]]))
    drawn = entries[:_MOST_ROWS]
    figure, column = canvas.panels([3.2] * len(drawn), top=0.3, below=0.8)
    for axes, entry in zip(column, drawn, strict=True):
        _panel(axes, rows[entry["row"]], entry, shown)
    return figure


def _panel(axes: Axes, row: Published, entry: Published, shown: ScenarioView) -> None:
    keys, factor = shown.study["sensitivity"], shown.scale(row).factor
    marks = [
        (benchmark_name(mark, shown.wording.column), mark)
        for mark in entry["benchmarks"]
        if "outcome" in mark
    ]
    marks += [("the study's shares", keys)] if "outcome" in keys else []
    robustness = row.get("robustness_value", 0)
    widest, tallest = (
        min(0.95, 1.3 * max(0.02, robustness, *(mark[key] for _, mark in marks)))
        for key in ("treatment", "outcome")
    )
    # Contours hug both axes, so the grid is finest there.
    treatment, outcome = np.meshgrid(
        widest * np.linspace(0, 1, 80) ** 2, tallest * np.linspace(0, 1, 80) ** 2
    )
    towards_null = 1 if entry["null"] is not None and row["estimate"] < entry["null"] else -1
    bound = row["estimate"] + towards_null * entry["scale"] * strength(outcome, treatment)
    lines = axes.contour(
        treatment, outcome, bound, levels=8, colors="0.6", linewidths=0.7, linestyles="solid"
    )
    axes.clabel(lines, fontsize=8, fmt=lambda level: f"{level * factor:z.4g}")
    if entry["null"] is not None and bound.min() < entry["null"] < bound.max():
        axes.contour(treatment, outcome, bound, levels=[entry["null"]], colors=COLOURS[1], linewidths=1.8)
        axes.plot(robustness, robustness, "o", color=COLOURS[1])
        axes.annotate(
            " robustness value", (robustness, robustness), fontsize=8, color=COLOURS[1], va="bottom"
        )
    for name, mark in marks:
        place = (mark["treatment"], mark["outcome"])
        axes.plot(*place, "s" if mark is keys else "D", color=COLOURS[0], markersize=5, clip_on=False)
        axes.annotate(canvas.text(name, most=30), place, fontsize=8, color=COLOURS[0], va="bottom")
    axes.set(xlabel=f"Share of {together(confounded(shown.results, [entry]))}", ylabel="Share of the outcome")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(PercentFormatter(1))
    name = with_unit(shown.name(row), shown.scale(row).unit)
    canvas.name_panel(axes, f"{'Upper' if towards_null > 0 else 'Lower'} bound of {name}")
