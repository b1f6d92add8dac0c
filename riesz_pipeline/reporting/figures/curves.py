"""One estimand's rows along a shift, a time, a period or a level."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from riesz_pipeline.records import Published
from riesz_pipeline.reporting.figures import canvas
from riesz_pipeline.reporting.figures.canvas import COLOURS, MARKERS, MOST_PANELS, values
from riesz_pipeline.reporting.scales import Scale, varying_axes
from riesz_pipeline.reporting.scenario_view import ESTIMATORS, ScenarioView
from riesz_pipeline.results.names import detail, grouped

# More shades of one colour scale than this are hard to tell apart.
_MOST_ORDERED = 4


def curve_figure(rows: list[Published], scale: Scale, shown: ScenarioView) -> Figure:
    """A panel for each subgroup. With a curve for each time, each estimator has its own panels too."""
    axis, *other_axes = varying_axes(rows)
    by_panel = grouped(rows, lambda row: _panel_name(row, shown, with_estimator=bool(other_axes)))
    panels = list(by_panel.items())[:MOST_PANELS]
    heights = [3.1 if len(panels) == 1 else 2.2] * len(panels)
    figure, column = canvas.panels(heights, top=0.3, below=0.7)
    for axes, (name, inside) in zip(column, panels, strict=True):
        curve(axes, inside, axis, note=canvas.left_out(MOST_PANELS, len(by_panel), "panels"))
        own = shown.axis(axis, rows[0])
        axes.set_xlabel(canvas.text(own["title"]))
        if own.get("logarithmic"):
            canvas.logarithmic(axes.xaxis)
        canvas.name_panel(axes, name)
        canvas.set_scale(axes.yaxis, scale, rows)
    canvas.share_scales(column)
    return figure


def curve(axes: Axes, rows: list[Published], axis: str, *, note: str = "") -> None:
    """One panel: a line along `axis` for each estimator, term or time. `note` joins its key."""
    other_axes = [other for other in varying_axes(rows) if other != axis]
    several = len({row["estimand"] for row in rows}) > 1
    lines = list(grouped(rows, lambda row: _line_name(row, other_axes, with_estimand=several)).items())
    count = min(len(lines), _MOST_ORDERED if other_axes else len(COLOURS))
    # Counted from the end, so that the last time is always among the lines.
    chosen = np.linspace(len(lines) - 1, 0, count).round().astype(int)[::-1]
    colours = _ordered_colours(count) if other_axes else COLOURS
    for position, colour in zip(chosen, colours, strict=False):
        name, points = lines[position]
        line(axes, points, axis, colour=colour, label=canvas.text(name))
    if axis == "period":
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    key = limits_key(rows) + canvas.left_out(count, len(lines), "curves") + note
    axes.legend(frameon=False, fontsize=8, ncols=min(count, 4), title=key, title_fontsize=8)
    if other_axes:
        # Many lines fill the panel, and the key needs room.
        axes.set_ymargin(0.25)


def line(axes: Axes, rows: list[Published], axis: str, *, colour: str, label: str) -> None:
    """The estimates, joined, with their pointwise limits and their band."""
    rows = sorted(rows, key=lambda row: row[axis])
    along = values(rows, axis)
    band = values(rows, "band_lower"), values(rows, "band_upper")
    axes.fill_between(along, *band, color=colour, alpha=0.13, linewidth=0)
    axes.vlines(along, values(rows, "ci_lower"), values(rows, "ci_upper"), color=colour, linewidth=1)
    canvas.mark_open_ends(axes, rows, along, colour=colour, upright=True)
    # Shapes tell the lines apart in print without colour.
    marker = MARKERS[COLOURS.index(colour)] if colour in COLOURS else "o"
    axes.plot(along, values(rows, "estimate"), marker=marker, color=colour, markersize=4, label=label)


def limits_key(rows: list[Published]) -> str:
    """What `line` draws around these rows' estimates. A single point or a trend has no band."""
    banded = any("band_lower" in row for row in rows)
    return "Bars: pointwise. Shaded: simultaneous." if banded else "Bars: pointwise."


def _panel_name(row: Published, shown: ScenarioView, *, with_estimator: bool) -> str:
    parts = [shown.subgroup(row)] if "subgroup" in row else []
    if with_estimator:
        parts.append(ESTIMATORS[row["estimator"]])
    return ", ".join(parts)


def _line_name(row: Published, other_axes: list[str], *, with_estimand: bool) -> str:
    fields = detail({key: row[key] for key in ("term", "arm", *other_axes) if key in row})
    estimand = row["estimand"].replace("_", " ") * with_estimand
    return fields if other_axes else ", ".join(filter(None, [estimand, ESTIMATORS[row["estimator"]], fields]))


def _ordered_colours(count: int) -> tuple[str, ...]:
    """Colours from light to dark, which keep their order under colour blindness."""
    return tuple(to_hex(colormaps["viridis"](shade)) for shade in np.linspace(0.8, 0, count))
