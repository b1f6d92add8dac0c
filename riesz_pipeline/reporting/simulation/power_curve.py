"""Power against the size, with a panel for each tested row. With one size, it is against the effect."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from riesz_pipeline.errors import Refusal
from riesz_pipeline.reporting.figures import canvas
from riesz_pipeline.reporting.figures.canvas import COLOURS, MARKERS, MOST_PANELS, NULL_LINE
from riesz_pipeline.reporting.simulation.tables import analysis_name, tested_rows
from riesz_pipeline.simulation.findings import RowCurve, SimulationFindings

_DASHES = ("-", "--", ":", "-.")
_KEY_COLUMNS = 4


def power_curves(findings: SimulationFindings) -> Figure:
    """Colours tell the effects apart, and markers the analyses. With one size, both tell the analyses."""
    rows = tested_rows(findings)
    if not rows:
        raise Refusal("no row is tested against a null, so there is no power to draw.")
    shown, is_by_size = list(rows)[:MOST_PANELS], len(findings.sizes) > 1
    analyses = list(dict.fromkeys(analysis_name(findings, curve) for name in shown for curve in rows[name]))
    effects = sorted(findings.spec.effects)
    key = [
        Line2D([], [], label=canvas.text(name, most=22), **_style(k, "0.3" if is_by_size else _colour(k)))
        for k, name in enumerate(analyses)
    ]
    if is_by_size:
        key += [Line2D([], [], color=_colour(k), label=f" effect {e:g}") for k, e in enumerate(effects)]
    key_rows = -(-len(key) // _KEY_COLUMNS)
    figure, column = canvas.panels([2.2] * len(shown), top=0.45 + 0.19 * key_rows, below=0.65)
    for axes, name in zip(column, shown, strict=True):
        for curve in rows[name]:
            k = analyses.index(analysis_name(findings, curve))
            for j, effect in enumerate(effects if is_by_size else ()):
                cells = {size: (size, effect) for size in findings.sizes}
                _draw(axes, curve, {float(x): cell for x, cell in cells.items()}, _style(k, _colour(j)))
            if not is_by_size:
                _draw(axes, curve, {e: (findings.sizes[0], e) for e in effects}, _style(k, _colour(k)))
        for height in (findings.spec.power, rows[name][0].level):
            axes.axhline(height, **NULL_LINE)
        axes.set(ylim=(-0.02, 1.02), ylabel="Power")
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        if is_by_size:
            axes.xaxis.set_major_formatter("{x:,.0f}")
        canvas.name_panel(axes, name)
    along = "Size" if is_by_size else f"Effect, at the size {findings.sizes[0]:,}"
    column[-1].set_xlabel(f"{along}.{canvas.left_out(len(shown), len(rows), 'rows')}".removesuffix("."))
    figure.legend(
        handles=key, loc="upper center", ncols=_KEY_COLUMNS, frameon=False, fontsize=8, handlelength=3
    )
    return figure


def _colour(position: int) -> str:
    return COLOURS[position % len(COLOURS)]


def _style(position: int, colour: str) -> dict:
    marker, dashes = MARKERS[position % len(MARKERS)], _DASHES[position % len(_DASHES)]
    return {"color": colour, "marker": marker, "linestyle": dashes, "markersize": 4}


def _draw(axes: Axes, curve: RowCurve, cells: dict[float, tuple[int, float]], style: dict) -> None:
    measures = [curve.measures[cell] for cell in cells.values()]
    power, error = (canvas.values(measures, key) for key in ("power", "power_error"))
    axes.errorbar(np.array(list(cells)), power, 2 * error, elinewidth=0.8, **style)
