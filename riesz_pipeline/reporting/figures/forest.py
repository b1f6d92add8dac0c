"""Estimates that form no curve, one a line, with their intervals."""

from matplotlib.figure import Figure

from riesz_pipeline.reporting.figures import canvas
from riesz_pipeline.reporting.figures.canvas import COLOURS, Record, values
from riesz_pipeline.reporting.figures.scales import NULL_LINE, Scale
from riesz_pipeline.reporting.names import detail

_ROW_HEIGHT, _MOST_HEIGHT = 0.3, 60


def forest(by_scale: dict[Scale, list[Record]]) -> Figure:
    """Levels, differences and ratios get a panel each, since they share no scale."""
    rows = [row for shown in by_scale.values() for row in shown]
    row_height = min(_ROW_HEIGHT, _MOST_HEIGHT / (len(rows) + len(by_scale)))
    heights = [row_height * (len(shown) + 1) for shown in by_scale.values()]
    figure, column = canvas.panels(heights, left=canvas.margin_for(map(_label, rows)))
    estimators = list(dict.fromkeys(row["estimator"] for row in rows))
    for axes, (scale, shown) in zip(column, by_scale.items(), strict=True):
        colours = [COLOURS[estimators.index(row["estimator"]) % len(COLOURS)] for row in shown]
        places = range(len(shown))
        axes.hlines(places, values(shown, "ci_lower"), values(shown, "ci_upper"), colors=colours)
        axes.scatter(values(shown, "estimate"), places, c=colours, s=24, zorder=3)
        axes.set_xlabel(canvas.text(scale.label).strip())
        canvas.name_rows(axes, [_label(row) for row in shown])
        if scale.null is not None:
            axes.axvline(scale.null, **NULL_LINE)
    return figure


def _label(row: Record) -> str:
    parts = [row.get("scenario"), row["estimand"], detail(row), row["estimator"]]
    return canvas.text(", ".join(filter(None, parts)))
