"""The fits on held-out rows: how far the arms' propensities overlap, and how well each fit is calibrated."""

import numpy as np
from matplotlib.figure import Figure

from riesz_pipeline.records import Published
from riesz_pipeline.reporting.figures import canvas
from riesz_pipeline.reporting.figures.canvas import COLOURS, DOTS_WITH_BARS, NULL_LINE


def overlap(propensities: list[Published]) -> Figure:
    """Those who got the treatment stand above the axis, and the others below it."""
    figure, column = canvas.panels([1.9] * len(propensities), top=0.3, below=0.75)
    for axes, entry in zip(column, propensities, strict=True):
        axes.stairs(entry["treated"], entry["edges"], fill=True, color=COLOURS[0], label="Got it")
        axes.stairs(-np.array(entry["others"]), entry["edges"], fill=True, color=COLOURS[4], label="Did not")
        axes.set(xlim=(0, 1), xlabel="Held-out propensity", ylabel="Share of the group")
        axes.yaxis.set_major_formatter(lambda share, _: f"{abs(share):.0%}")
        canvas.name_panel(axes, entry["nuisance"])
    column[0].legend(frameon=False, fontsize=8)
    return figure


def calibration(fits: list[Published]) -> Figure:
    """A calibrated fit's groups lie on the diagonal, within two standard errors."""
    figure, column = canvas.panels([1.9] * len(fits), top=0.3, below=0.75)
    for axes, entry in zip(column, fits, strict=True):
        predicted, errors = entry["predicted"], 2 * np.array(entry["std_errors"])
        axes.errorbar(predicted, entry["observed"], errors, **DOTS_WITH_BARS)
        axes.axline((predicted[0], predicted[0]), slope=1, **NULL_LINE)
        axes.set(xlabel="Mean held-out prediction", ylabel="Mean response")
        canvas.name_panel(axes, entry["nuisance"])
    return figure
