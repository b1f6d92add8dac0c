"""What the figures share: colours, sizes, panels, and labels that stay plain text."""

from collections.abc import Iterable, Sequence
from unicodedata import east_asian_width

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import Locator, LogLocator, MaxNLocator, NullFormatter

from riesz_pipeline.arrays import Array
from riesz_pipeline.records import Published
from riesz_pipeline.reporting.prose import printable
from riesz_pipeline.reporting.scales import Scale

# Okabe and Ito's colours, which stay distinct under colour blindness.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
MARKERS = "osD^vPX"
NULL_LINE: Published = {"color": "0.5", "linewidth": 0.8, "linestyle": "--"}
DOTS_WITH_BARS: Published = {"fmt": "o", "color": COLOURS[0], "markersize": 4, "linewidth": 1}
MOST_PANELS = 12
# Lengths are in inches. Margins are set by hand, since a layout engine would draw each figure twice.
WIDTH, LEFT, RIGHT = 7.5, 0.85, 0.3
_LETTER = 0.075
_DOTS_PER_INCH = 110


def text(label: object, *, most: int = 60) -> str:
    """A user's label, cut short. Matplotlib would read $...$ as mathematics, and hide a leading _."""
    words = printable(str(label))
    if len(words) > most:
        words = words[: most - 1] + "…"
    return " " + words.replace("$", r"\$")


def values(rows: Sequence[Published], key: str) -> Array:
    """One field of each row, with NaN where it is empty."""
    return np.array([row.get(key) for row in rows], float)


def mark_open_ends(
    axes: Axes, rows: Sequence[Published], places: Array, *, colour: str, upright: bool
) -> None:
    """Draws each interval that lacks a limit out to the panel's edge, where it ends in an arrow."""
    edges = axes.get_xaxis_transform() if upright else axes.get_yaxis_transform()
    arrow = {"arrowstyle": "->", "color": colour, "shrinkA": 0, "shrinkB": 0}
    for row, place in zip(rows, places, strict=True):
        ends = (row.get("ci_lower"), row.get("ci_upper"))
        # A ratio to no events has no estimate, and still one limit.
        known = [value for value in (row.get("estimate"), *ends) if value is not None]
        if "interval" not in row or None not in ends or not known:
            continue
        start = (place, known[0]) if upright else (known[0], place)
        for edge, limit in enumerate(ends):
            end = edge if limit is None else limit
            axes.annotate(
                "",
                (place, end) if upright else (end, place),
                start,
                xycoords=edges if limit is None else "data",
                textcoords="data",
                arrowprops=arrow if limit is None else arrow | {"arrowstyle": "-"},
            )
            if limit is not None:
                axes.update_datalim([(place, limit) if upright else (limit, place)])
                axes.autoscale_view()


def margin_for(labels: Iterable[str]) -> float:
    """A left margin that is wide enough for the labels."""
    return min(0.6 * WIDTH, max(LEFT, 0.35 + _LETTER * max(map(_width, labels), default=0)))


def _width(label: str) -> int:
    return sum(1 + (east_asian_width(letter) in "WF") for letter in label)


def panels(
    heights: Sequence[float],
    *,
    top: float = 0.1,
    below: float = 0.55,
    left: float = LEFT,
    right: float = RIGHT,
) -> tuple[Figure, list[Axes]]:
    """A column of panels of the given heights, each with the room `below` it for its labels."""
    total = top + sum(heights) + below * len(heights)
    figure = Figure(figsize=(WIDTH, total), dpi=_DOTS_PER_INCH)
    figure.subplots_adjust(
        left=left / WIDTH,
        right=1 - right / WIDTH,
        bottom=below / total,
        top=1 - top / total,
        hspace=below / float(np.mean(heights)),
    )
    column = list(figure.subplots(len(heights), squeeze=False, height_ratios=heights)[:, 0])
    for axes in column:
        axes.spines[["top", "right"]].set_visible(False)
    return figure, column


def share_scales(column: Sequence[Axes]) -> None:
    """Gives every panel the same limits, so that they can be compared by eye."""
    for axes in column[1:]:
        axes.sharex(column[0])
        axes.sharey(column[0])
    column[0].autoscale()


def name_panel(axes: Axes, name: str) -> None:
    """A heading over one of several panels."""
    axes.set_title(text(name, most=80), loc="left", fontsize=9, fontweight="bold", pad=3, y=1)


def name_rows(axes: Axes, labels: Sequence[str]) -> None:
    """One label a row, from the top."""
    axes.set_yticks(range(len(labels)), labels, fontsize=9)
    axes.set_ylim(len(labels) - 0.3, -0.7)


def left_out(shown: int, count: int, things: str) -> str:
    """A sentence to append to a key, if the figure has no room for everything."""
    return f" Only {shown} of {count} {things} are shown." if count > shown else ""


def set_scale(axis: Axis, scale: Scale, rows: Sequence[Published] = ()) -> None:
    """Names an axis, writes its ticks in the scale's unit, and marks no effect."""
    if scale.null is not None:
        (axis.axes.axvline if axis is axis.axes.xaxis else axis.axes.axhline)(scale.null, **NULL_LINE)
    if scale.null == 1:
        keys = ("estimate", "ci_lower", "ci_upper", "band_lower", "band_upper")
        drawn = np.concatenate([[1], *(values(rows, key) for key in keys)])
        lowest, highest = np.nanmin(drawn), np.nanmax(drawn)
        # Ratios are on a log scale, unless a limit is not positive, or too far out to draw.
        if lowest >= 1e-30 and highest <= 1e30:
            logarithmic(axis, highest / lowest)
    axis.set_label_text(text(scale.with_unit, most=80).strip())
    if scale.factor != 1:
        axis.set_major_formatter(lambda value, _: f"{value * scale.factor:z.6g}".replace("-", "−"))


def logarithmic(axis: Axis, span: float = 10) -> None:
    """Gives an axis a log scale with plain ticks. `span` is its largest value over its smallest."""
    axis.axes.set(**{"xscale" if axis is axis.axes.xaxis else "yscale": "log"})
    ticks: Locator = MaxNLocator(6, steps=(1, 2, 5, 10))
    if span > 4:
        ticks = LogLocator(subs=(1, 2, 5) if span < 1000 else (1,))
    axis.set(major_locator=ticks, major_formatter="{x:g}", minor_formatter=NullFormatter())
