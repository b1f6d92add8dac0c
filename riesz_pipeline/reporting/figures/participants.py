"""The participant flow diagram: how many rows each step passes on, who leaves at the side, and the arms."""

import textwrap
from collections.abc import Iterator

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from riesz_pipeline.records import Published
from riesz_pipeline.reporting.figures import canvas
from riesz_pipeline.reporting.scenario_view import ScenarioView

_BOX = {"boxstyle": "round,pad=0.45", "facecolor": "white", "edgecolor": "0.3"}
_ARROW = {"arrowstyle": "-|>", "color": "0.3", "shrinkA": 0, "shrinkB": 0}
_LINE: Published = {"color": "0.3", "linewidth": 1}
_MAIN, _SIDE = 0.3, 0.45


def participants(shown: ScenarioView) -> Figure:
    """The arms are those of Table 1."""
    baseline = shown.diagnostics.get("baseline", {})
    stops, has_arms = list(_stops(shown)), bool(baseline.get("treatment"))
    depth = len(stops) + 1.7 * has_arms + 0.3
    figure, (axes,) = canvas.panels([0.85 * (depth + 0.3)], below=0.1, left=0.1)
    axes.set(xlim=(0, 1), ylim=(depth, -0.3))
    axes.axis("off")
    for place, count in enumerate([shown.rows_read, *(count for _, count in stops)]):
        axes.text(_MAIN, place, count, ha="center", va="center", fontsize=10, bbox=_BOX)
    for place, (aside, _) in enumerate(stops):
        axes.annotate("", (_MAIN, place + 0.83), (_MAIN, place + 0.17), arrowprops=_ARROW)
        if aside:
            axes.plot([_MAIN, _SIDE], [place + 0.5] * 2, **_LINE)
            axes.text(
                _SIDE,
                place + 0.5,
                _wrapped(aside, 52),
                va="center",
                fontsize=9,
                bbox=_BOX | {"facecolor": "0.96"},
            )
    if has_arms:
        _arms(axes, shown, baseline, top=len(stops))
    return figure


def _wrapped(texts: list[str], width: int) -> str:
    return "\n".join(
        canvas.text(line, most=70) for text in texts for line in textwrap.wrap(text, width, max_lines=2)
    )


def _arms(axes: Axes, shown: ScenarioView, baseline: Published, *, top: int) -> None:
    groups = baseline["groups"]
    span = min(1, 0.3 * len(groups))
    places = [span * (k + 0.5) / len(groups) for k in range(len(groups))]
    axes.plot([_MAIN, _MAIN], [top + 0.17, top + 0.4], **_LINE)
    axes.plot([places[0], places[-1]], [top + 0.4] * 2, **_LINE)
    when = [shown.last_horizon] if baseline.get("to_last_horizon") else []
    nouns = {"units": shown.units, "events": "events"}
    for place, group in zip(places, groups, strict=True):
        name = [f"{shown.wording.treatment}:", shown.wording.level(baseline["treatment"], group["level"])]
        counts = [f"{group[key]:,} {noun}" for key, noun in nouns.items() if key in group]
        axes.annotate("", (place, top + 0.63), (place, top + 0.4), arrowprops=_ARROW)
        words = _wrapped([*name, *counts, *when], int(85 * span / len(groups)))
        axes.text(place, top + 0.7, words, ha="center", va="top", fontsize=9, bbox=_BOX)


def _stops(shown: ScenarioView) -> Iterator[tuple[list[str], str]]:
    """What happens at each, and what is left after it."""
    summary = shown.data
    for step in summary.get("prepared", []):
        name, left = step.get("label", step["step"]), f"{step['rows_out']:,} rows"
        if "unmatched" in step:
            yield [name, f"{step['unmatched']:,} without a match, who stay"], left
        elif "unknown" in step:
            unknown = f", of whom {step['unknown']:,} unknown" * bool(step["unknown"])
            yield [f"Required: {name}", f"{step['rows_in'] - step['rows_out']:,} excluded{unknown}"], left
    trimmed = summary["trimmed"]["below"] + summary["trimmed"]["above"] if summary.get("trimmed") else 0
    units = summary["units"] + summary["dropped"] + trimmed
    is_stacked = "imputation" in shown.study["columns"] and bool(summary.get("prepared"))
    aside = [f"Each imputed copy has {summary['input_rows']:,} rows"] * is_stacked
    aside += [f"The rows are of {units:,} {shown.units}"] * (units != summary["input_rows"])
    aside += [f"{summary['dropped']:,} dropped"] * bool(summary["dropped"])
    yield aside + [f"{trimmed:,} trimmed"] * bool(trimmed), f"{shown.analysed} analysed"
    if summary["sampled"]:
        yield (
            [f"{summary['units'] - summary['sampled']:,} in phase one alone"],
            f"{summary['sampled']:,} in phase two",
        )
