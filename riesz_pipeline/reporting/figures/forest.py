"""Estimates that form no curve, one a line, with their intervals and their crude estimates."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from riesz_pipeline.records import Published
from riesz_pipeline.reporting.figures import canvas
from riesz_pipeline.reporting.figures.canvas import COLOURS, NULL_LINE, values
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
    rows, crude, places = (
        [line.row for line in lines],
        [line.crude or {} for line in lines],
        np.arange(len(lines)),
    )
    axes.hlines(places, values(rows, "ci_lower"), values(rows, "ci_upper"), colors=COLOURS[0])
    canvas.mark_open_ends(axes, rows, places, colour=COLOURS[0], upright=False)
    axes.plot(values(rows, "estimate"), places, "o", color=COLOURS[0], markersize=5, label="Adjusted")
    if any(crude):
        below = places + _CRUDE_SHIFT
        canvas.mark_open_ends(axes, crude, below, colour=_CRUDE_COLOUR, upright=False)
        axes.hlines(
            below, values(crude, "ci_lower"), values(crude, "ci_upper"), colors=_CRUDE_COLOUR, linewidth=0.8
        )
        axes.plot(
            values(crude, "estimate"),
            below,
            "s",
            color=_CRUDE_COLOUR,
            mfc="white",
            markersize=4,
            label="Crude",
        )
    for place, line in enumerate(lines):
        axes.text(1.03, place, line.numbers, transform=axes.get_yaxis_transform(), va="center", fontsize=9)
    canvas.name_rows(axes, list(map(_label, lines)))
    axes.spines["left"].set_visible(False)
    axes.tick_params(axis="y", length=0)
    axes.locator_params(axis="x", nbins=6)
    if scale.null is not None:
        axes.axvline(scale.null, **NULL_LINE)
    if scale.null == 1:
        canvas.use_log_scale(axes.xaxis, rows + crude)
    canvas.label_scale(axes.xaxis, scale)


def _label(line: Line) -> str:
    """A long one is cut in the middle, since its end tells it from its neighbours."""
    half = _LONGEST_LABEL // 2
    label = (
        line.label if len(line.label) <= _LONGEST_LABEL else f"{line.label[: half - 1]}…{line.label[-half:]}"
    )
    return canvas.text(label)
