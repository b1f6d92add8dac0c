"""The figures of a set of results. They use no pyplot state, so they are safe in any thread."""

import base64
import io
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from riesz_pipeline.reporting.names import detail

Record = dict[str, Any]
# Okabe and Ito's colours, which stay distinct under colour blindness.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_MOST_LINES = 8
_WIDTH = 7.5


def _text(label: object) -> str:
    """Matplotlib reads $...$ as mathematics, and hides legend entries that start with _."""
    text = " ".join(str(label).split())
    return " " + (text if len(text) <= 60 else text[:59] + "…").replace("$", r"\$")


def _axes(height: float, count: int = 1, **layout: Any) -> tuple[Figure, list[Any]]:
    """Margins are set by hand, since a layout engine would draw each figure twice."""
    figure = Figure(figsize=(_WIDTH, height), dpi=110)
    between = 0.45 * count / max(height - 0.65 - 0.45 * (count - 1), 0.3)
    figure.subplots_adjust(left=0.11, right=0.97, bottom=0.55 / height, top=1 - 0.1 / height, hspace=between)
    axes = list(figure.subplots(count, 1, squeeze=False, **layout)[:, 0])
    for one in axes:
        one.spines[["top", "right"]].set_visible(False)
    return figure, axes


def _name_rows(axes: Any, labels: list[str]) -> None:
    """One label a row, from the top, with a margin that is wide enough for them."""
    texts, figure = list(map(_text, labels)), axes.figure
    axes.set_yticks(range(len(texts)), texts, fontsize=9)
    axes.set_ylim(len(texts) - 0.3, -0.7)
    figure.subplots_adjust(left=max(figure.subplotpars.left, (0.2 + 0.072 * max(map(len, texts))) / _WIDTH))


def _values(rows: list[Record], key: str) -> Any:
    return np.array([row.get(key) for row in rows], float)


def _axis_of(rows: list[Record]) -> str | None:
    return next(
        (key for key in ("shift", "period", "level") if len({row[key] for row in rows if key in row}) > 1),
        None,
    )


def figures(record: Record) -> dict[str, Figure]:
    by_estimand: dict[str, list[Record]] = {}
    for row in record["estimates"]:
        by_estimand.setdefault(row["estimand"], []).append(row)
    curves = {name: axis for name, rows in by_estimand.items() if (axis := _axis_of(rows))}
    single = {name: rows for name, rows in by_estimand.items() if name not in curves}
    made = {"Estimates": forest(single, record["estimands"])} if single else {}
    for name, axis in curves.items():
        figure, (axes,) = _axes(3.8)
        curve(axes, [row for row in by_estimand[name] if axis in row], axis)
        made[f"Curve: {name}"] = figure
    if record["diagnostics"]["weights"]:
        made["Weights"] = weights(record["diagnostics"]["weights"])
        made["Balance"] = balance(record["diagnostics"]["balance"])
    return made


def forest(by_estimand: dict[str, list[Record]], described: Record) -> Figure:
    """Levels, differences and ratios get a panel each, since they share no scale."""
    nulls = {"ate": 0, "att": 0, "atc": 0, "difference": 0, "mediation": 0, "ratio": 1, "odds_ratio": 1}
    panels: dict[tuple[int | None, bool], list[Record]] = {}
    for name, rows in by_estimand.items():
        kind = described[name]["kind"]
        panels.setdefault((nulls.get(kind), kind in ("function", "custom")), []).extend(rows)
    sizes = [len(rows) + 1 for rows in panels.values()]
    figure, all_axes = _axes(
        min(60, 0.3 * sum(sizes) + 0.45 * len(sizes) + 0.3), len(sizes), height_ratios=sizes
    )
    estimators = list(dict.fromkeys(row["estimator"] for rows in panels.values() for row in rows))
    for axes, ((null, _), rows) in zip(all_axes, panels.items(), strict=True):
        rows.sort(key=lambda row: list(by_estimand).index(row["estimand"]))
        colours, places = [COLOURS[estimators.index(row["estimator"])] for row in rows], np.arange(len(rows))
        axes.hlines(places, _values(rows, "ci_lower"), _values(rows, "ci_upper"), colors=colours)
        axes.scatter(_values(rows, "estimate"), places, c=colours, s=24, zorder=3)
        labels = [", ".join(filter(None, [row["estimand"], detail(row), row["estimator"]])) for row in rows]
        _name_rows(axes, labels)
        if null is not None:
            axes.axvline(null, color="0.6", linewidth=0.8, linestyle="--")
    return figure


def curve(axes: Any, rows: list[Record], axis: str) -> None:
    lines: dict[str, list[Record]] = {}
    for row in sorted(rows, key=lambda row: row[axis]):
        others = detail({key: value for key, value in row.items() if key != axis})
        lines.setdefault(", ".join(filter(None, [row["estimator"], others])), []).append(row)
    for i, (label, points) in enumerate(list(lines.items())[-_MOST_LINES:]):
        x, colour = _values(points, axis), COLOURS[i % len(COLOURS)]
        axes.fill_between(
            x,
            _values(points, "band_lower"),
            _values(points, "band_upper"),
            color=colour,
            alpha=0.13,
            linewidth=0,
        )
        axes.vlines(x, _values(points, "ci_lower"), _values(points, "ci_upper"), color=colour, linewidth=1)
        axes.plot(x, _values(points, "estimate"), "o-", color=colour, markersize=4, label=_text(label))
    axes.set(xlabel=axis.capitalize(), ylabel=rows[0].get("measure", "estimate").capitalize())
    if axis == "period":
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    shown = f" ({_MOST_LINES} of {len(lines)} curves)" * (len(lines) > _MOST_LINES)
    axes.legend(
        frameon=False, fontsize=8, title=f"Bars: pointwise. Shaded: simultaneous.{shown}", title_fontsize=8
    )


def weights(records: list[Record]) -> Figure:
    last = {record["target"]: record for record in records}
    worst = sorted(last.values(), key=lambda record: -record["largest_weight"])[:_MOST_LINES]
    figure, (axes,) = _axes(3.2)
    for i, record in enumerate(worst):
        label = _text(f"{record['target']}, {record['stage']}")
        axes.stairs(
            record["histogram"]["shares"],
            record["histogram"]["edges"],
            color=COLOURS[i % len(COLOURS)],
            label=label,
        )
    axes.set(xscale="log", xlabel="Size of the non-zero weights", ylabel="Share of units")
    axes.xaxis.set(
        major_locator=LogLocator(subs=(1, 2, 5)), major_formatter="{x:g}", minor_formatter=NullFormatter()
    )
    axes.legend(frameon=False, fontsize=8)
    return figure


def balance(records: list[Record], most: int = 25) -> Figure:
    worst: dict[str, Record] = {}
    for record in sorted(records, key=lambda record: -abs(record["difference"] or 0)):
        worst.setdefault(record["feature"], record)
    rows = list(worst.values())[:most]
    figure, (axes,) = _axes(0.22 * len(rows) + 1)
    axes.axvspan(-0.1, 0.1, color="0.93")
    axes.axvline(0, color="0.6", linewidth=0.8)
    axes.errorbar(
        _values(rows, "difference"),
        range(len(rows)),
        xerr=2 * _values(rows, "std_error"),
        fmt="o",
        color=COLOURS[0],
        markersize=4,
        linewidth=1,
    )
    _name_rows(axes, [row["feature"] for row in rows])
    axes.set_xlabel("Largest standardised difference, with two standard errors")
    return figure


def data_uri(figure: Figure) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", metadata={"Software": None}, pil_kwargs={"compress_level": 3})
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()
