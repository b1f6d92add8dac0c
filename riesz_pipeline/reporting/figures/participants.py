"""The participant flow diagram: how many rows each step passes on, and who leaves at the side."""

import textwrap
from collections.abc import Iterator

from matplotlib.figure import Figure

from riesz_pipeline.reporting.figures import canvas
from riesz_pipeline.reporting.figures.canvas import Record

_BOX = {"boxstyle": "round,pad=0.45", "facecolor": "white", "edgecolor": "0.3"}
_ARROW = {"arrowstyle": "-|>", "color": "0.3", "shrinkA": 0, "shrinkB": 0}
_MAIN, _SIDE = 0.2, 0.42


def participants(summary: Record) -> Figure:
    """`summary` is the diagnostics' `data`."""
    stops = list(_stops(summary))
    figure, (axes,) = canvas.panels([0.95 * len(stops) + 0.5], below=0.1, left=0.1)
    axes.set(xlim=(0, 1), ylim=(len(stops) + 0.3, -0.3))
    axes.axis("off")
    counts = [f"{summary['prepared'][0]['rows_in']:,} rows read", *(count for _, count in stops)]
    for place, count in enumerate(counts):
        axes.text(_MAIN, place, count, ha="center", va="center", fontsize=10, bbox=_BOX)
    for place, (aside, _) in enumerate(stops):
        axes.annotate("", (_MAIN, place + 0.83), (_MAIN, place + 0.17), arrowprops=_ARROW)
        axes.plot([_MAIN, _SIDE], [place + 0.5] * 2, color="0.3", linewidth=1)
        lines = (
            canvas.text(line, most=70) for said in aside for line in textwrap.wrap(said, 60, max_lines=2)
        )
        axes.text(
            _SIDE, place + 0.5, "\n".join(lines), va="center", fontsize=9, bbox=_BOX | {"facecolor": "0.96"}
        )
    return figure


def _stops(summary: Record) -> Iterator[tuple[list[str], str]]:
    """What happens at each, and what is left after it."""
    for step in summary["prepared"]:
        name, left = step.get("label", step["step"]), f"{step['rows_out']:,} rows"
        if "unmatched" in step:
            yield [name, f"{step['unmatched']:,} without a match, who stay"], left
        elif "unknown" in step:
            unknown = f", of whom {step['unknown']:,} unknown" * bool(step["unknown"])
            yield [name, f"{step['rows_in'] - step['rows_out']:,} excluded{unknown}"], left
    trimmed = summary["trimmed"]["below"] + summary["trimmed"]["above"] if summary.get("trimmed") else 0
    aside = [f"{summary['dropped']:,} dropped for missing values"] + [f"{trimmed:,} trimmed"] * bool(trimmed)
    yield aside, f"{summary['units']:,} units analysed"
