"""Estimates that form no curve, one a line, with their intervals and their crude estimates."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from riesz_pipeline.arrays import Array
from riesz_pipeline.records import Published
from riesz_pipeline.reporting.figures import canvas
from riesz_pipeline.reporting.figures.canvas import COLOURS, values
from riesz_pipeline.reporting.scales import Scale

_ROW_HEIGHT, _MOST_HEIGHT, _LONGEST_LABEL = 0.32, 60, 42
_CRUDE_COLOUR, _CRUDE_SHIFT = "0.45", 0.28


class Line(NamedTuple):
    """A row, with the words on its left and the numbers on its right."""

    label: str
    numbers: str
    row: Published
    crude: Published | None = None


def forest(by_scale: dict[Scale, list[Line]]) -> Figure:
    """Levels, differences and ratios get a panel each, since they share no scale."""
    lines = [line for own in by_scale.values() for line in own]
    row_height = min(_ROW_HEIGHT, _MOST_HEIGHT / (len(lines) + len(by_scale)))
    has_crude = any(line.crude for line in lines)
    figure, column = canvas.panels(
        [row_height * (len(own) + 0.6) for own in by_scale.values()],
        top=0.35 if has_crude else 0.1,
        below=0.65,
        left=canvas.margin_for(map(_label, lines)),
        right=min(2.3, canvas.margin_for(line.numbers for line in lines) - 0.2),
    )
    for axes, (scale, own) in zip(column, by_scale.items(), strict=True):
        _panel(axes, scale, own)
    if has_crude:
        handles = {
            label: handle
            for axes in column
            for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
        }
        figure.legend(handles.values(), handles, loc="upper center", ncols=2, frameon=False, fontsize=9)
    return figure


def _panel(axes: Axes, scale: Scale, lines: list[Line]) -> None:
    rows, crude = [line.row for line in lines], [line.crude or {} for line in lines]
    places = np.arange(len(lines))
    _intervals(axes, rows, places, COLOURS[0], 1.5, marker="o", markersize=5, label="Adjusted")
    if any(crude):
        below = places + _CRUDE_SHIFT
        _intervals(
            axes, crude, below, _CRUDE_COLOUR, 0.8, marker="s", markersize=4, label="Crude", mfc="white"
        )
    for place, line in enumerate(lines):
        axes.text(1.03, place, line.numbers, transform=axes.get_yaxis_transform(), va="center", fontsize=9)
    canvas.name_rows(axes, list(map(_label, lines)))
    axes.spines["left"].set_visible(False)
    axes.tick_params(axis="y", length=0)
    axes.locator_params(axis="x", nbins=6)
    canvas.set_scale(axes.xaxis, scale, rows + crude)


def _intervals(
    axes: Axes, rows: list[Published], places: Array, colour: str, width: float, **dot: Any
) -> None:
    axes.hlines(places, values(rows, "ci_lower"), values(rows, "ci_upper"), colors=colour, linewidth=width)
    canvas.mark_open_ends(axes, rows, places, colour=colour, upright=False)
    axes.plot(values(rows, "estimate"), places, linestyle="none", color=colour, **dot)


def _label(line: Line) -> str:
    """A long one is cut in the middle, since its end tells it from its neighbours."""
    label, half = line.label, _LONGEST_LABEL // 2
    return canvas.text(label if len(label) <= _LONGEST_LABEL else f"{label[: half - 1]}…{label[-half:]}")
