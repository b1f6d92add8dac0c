"""The weights' sizes, and how well they balance the features."""

from collections.abc import Callable

from matplotlib.figure import Figure

from riesz_pipeline.records import Published
from riesz_pipeline.reporting.figures import canvas
from riesz_pipeline.reporting.figures.canvas import COLOURS, DOTS_WITH_BARS, values

_MOST_FEATURES = 25


def weights(stages: list[Published]) -> Figure:
    """A histogram of the last stage's weights, for the targets whose weights are largest."""
    last_stages = {stage["target"]: stage for stage in stages}
    largest_first = sorted(last_stages.values(), key=lambda stage: -stage["largest_weight"])
    figure, (axes,) = canvas.panels([2.55])
    for stage, colour in zip(largest_first, COLOURS, strict=False):
        histogram = stage["histogram"]
        label = canvas.text(f"{stage['target']}, {stage['stage']}")
        axes.stairs(histogram["shares"], histogram["edges"], color=colour, label=label)
    axes.set(xlabel="Size of the non-zero weights", ylabel="Share of units")
    canvas.logarithmic(axes.xaxis)
    note = canvas.left_out(len(COLOURS), len(last_stages), "targets")
    axes.legend(frameon=False, fontsize=8, title=note, title_fontsize=8)
    return figure


def balance(differences: list[Published], label: Callable[[str], str]) -> Figure:
    """Each feature's largest difference over the targets and stages, worst first."""
    worst: dict[str, Published] = {}
    for row in sorted(differences, key=lambda row: -abs(row["difference"] or 0)):
        worst.setdefault(row["feature"], row)
    rows = list(worst.values())[:_MOST_FEATURES]
    places = range(len(rows))
    labels = [canvas.text(label(row["feature"])) for row in rows]
    figure, (axes,) = canvas.panels([0.22 * len(rows) + 0.35], top=0.35, left=canvas.margin_for(labels))
    axes.axvspan(-0.1, 0.1, color="0.93")
    axes.axvline(0, color="0.6", linewidth=0.8)
    errors = 2 * values(rows, "std_error")
    axes.errorbar(values(rows, "difference"), places, xerr=errors, label="Weighted", **DOTS_WITH_BARS)
    if any("unweighted" in row for row in rows):
        before = values(rows, "unweighted")
        axes.plot(before, places, "o", color=COLOURS[1], fillstyle="none", label="Before weighting")
        axes.legend(frameon=False, fontsize=8, ncols=2, loc="lower right", bbox_to_anchor=(1, 1), borderpad=0)
    canvas.name_rows(axes, labels)
    axes.set_xlabel("Largest standardised difference, with two standard errors")
    return figure
