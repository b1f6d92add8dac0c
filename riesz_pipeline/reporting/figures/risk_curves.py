"""The arms' risk curves on one axis, beside their crude curves and over the numbers at risk."""

from collections.abc import Callable
from functools import partial
from math import ceil

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import offset_copy

from riesz_pipeline.records import Published
from riesz_pipeline.reporting.figures import canvas
from riesz_pipeline.reporting.figures.canvas import COLOURS, MOST_PANELS
from riesz_pipeline.reporting.figures.curves import limits_key, line
from riesz_pipeline.reporting.scales import Scale
from riesz_pipeline.reporting.scenario_view import ESTIMATORS, ScenarioView
from riesz_pipeline.results.names import grouped

# In inches: a line of the table or the key, and the room for the horizontal axis's labels.
_LINE, _AXIS_LABELS = 0.18, 0.5
_KEY_COLUMNS, _LONGEST_LABEL = 3, 28
# The table's columns are at least this share of the axis apart.
_SPACING = 0.095


def arm_figures(shown: ScenarioView) -> dict[str, Callable[[], Figure]]:
    """Arms share a figure if they are about the same people. Many arms take several figures."""
    figures: dict[str, Callable[[], Figure]] = {}
    for title, arms in grouped(shown.diagnostics.get("arms", []), _title).items():
        for start in range(0, len(arms), len(COLOURS)):
            suffix = f", from arm {start + 1}" if start else ""
            figures[title + suffix] = partial(_figure, arms[start : start + len(COLOURS)], shown)
    return figures


def _title(arm: Published) -> str:
    among = f" among the {arm['among']} units" if "among" in arm else ""
    # Two effects on the treated can each mean a different group by that.
    owner = f": {arm['estimand']}" if among else ""
    by = f" by {arm['by']}" if "by" in arm else ""
    return f"Risk curves{among}{by}{owner}"


def _figure(arms: list[Published], shown: ScenarioView) -> Figure:
    """A panel for each subgroup."""
    first = arms[0]["curves"][0]["estimates"][0]
    axis = "time" if "time" in first else "period"
    labels = [canvas.text(arm["label"], most=_LONGEST_LABEL) for arm in arms]
    subgroups = list(zip(*(arm["curves"] for arm in arms), strict=True))
    drawn = subgroups[:MOST_PANELS]

    notes = _notes(arms) + canvas.left_out(MOST_PANELS, len(subgroups), "subgroups")
    key_lines = len(notes.splitlines()) + ceil(len(arms) / _KEY_COLUMNS)
    figure, column = canvas.panels(
        [3.1 if len(drawn) == 1 else 2.2] * len(drawn),
        top=0.4 + _LINE * key_lines,
        below=_AXIS_LABELS + _LINE * (len(arms) + 3 if any(c["crude"] for c in subgroups[0]) else 1),
        left=canvas.margin_for(labels) + 0.25,
    )
    heading = "Followers at risk" + (" in phase two" if shown.data["sampled"] else "")
    for axes, curves in zip(column, drawn, strict=True):
        for curve, label, colour in zip(curves, labels, COLOURS, strict=False):
            line(axes, curve["estimates"], axis, colour=colour, label=label)
            if curve["crude"]:
                _crude_line(axes, curve["crude"], colour=colour, exact="period" not in first)
        axes.set(xlabel=canvas.text(shown.axis(axis, first)["title"]))
        canvas.set_scale(axes.yaxis, Scale(f"Risk of {shown.wording.outcome}"[:34], unit="%", factor=100))
        if "by" in arms[0]:
            canvas.name_panel(axes, shown.subgroup(curves[0]["estimates"][0]))
    canvas.share_scales(column)
    for axes, curves in zip(column, drawn, strict=True):
        _table(figure, axes, [curve["crude"] for curve in curves], labels, heading=heading)
    column[0].set_ylim(bottom=0)
    figure.legend(
        *column[0].get_legend_handles_labels(),
        loc="upper center",
        ncols=_KEY_COLUMNS,
        frameon=False,
        fontsize=9,
        title=notes,
        title_fontsize=8,
    )
    return figure


def _notes(arms: list[Published]) -> str:
    rows = arms[0]["curves"][0]["estimates"]
    any_crude = any(curve["crude"] for arm in arms for curve in arm["curves"])
    crude = "Dashed: crude risk among each policy's followers." if any_crude else "There are no crude curves."
    return f"Points: {ESTIMATORS[rows[0]['estimator']]}. {limits_key(rows)}\n{crude}"


def _crude_line(axes: Axes, crude: Published, *, colour: str, exact: bool) -> None:
    """Steps on exact times. By periods, the points are joined as the estimates are."""
    style: Published = {"drawstyle": "steps-post"} if exact else {"marker": "x", "markersize": 4}
    axes.plot(crude["times"], crude["risks"], color=colour, linewidth=1, linestyle="--", **style)


def _table(
    figure: Figure, axes: Axes, crude: list[Published | None], labels: list[str], *, heading: str
) -> None:
    """The numbers at risk, each under its time. An arm without followers has dashes."""
    counted = [curve["at_risk_times"] for curve in crude if curve]
    if not counted:
        return
    times = _spaced(counted[0])
    axes.set_xticks(times, [f"{time:g}" for time in times])

    def write(words: str, *, row: int, time: float | None = None, **style: object) -> None:
        """Writes in the column of `time`, or else in the margin."""
        anchor = axes.transAxes if time is None else axes.get_xaxis_transform()
        down = _AXIS_LABELS + _LINE * (row + 0.7)
        place = offset_copy(anchor, figure, x=-0.2 if time is None and row else 0, y=-down)
        axes.text(time or 0, 0, words, transform=place, fontsize=8, fontdict=style)

    write(heading, row=0, fontweight="bold")
    for row, (curve, label, colour) in enumerate(zip(crude, labels, COLOURS, strict=False), 1):
        write(label, row=row, color=colour, horizontalalignment="right")
        counts = dict(zip(curve["at_risk_times"], curve["at_risk"], strict=True)) if curve else {}
        for time in times:
            write(f"{counts[time]:,}" if counts else "–", row=row, time=time, horizontalalignment="center")


def _spaced(times: list[float]) -> list[float]:
    """The times that leave room for each other's numbers."""
    room = _SPACING * (times[-1] - times[0])
    kept = times[:1]
    for time in times[1:]:
        if time - kept[-1] >= room:
            kept.append(time)
    return kept
