"""Each estimate over the runs of the history."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from riesz_pipeline.records import Published
from riesz_pipeline.reporting.figures import canvas
from riesz_pipeline.reporting.figures.canvas import COLOURS

_MOST_MARKED = 40


def over_time(looks: list[Published], rows: int) -> Figure:
    """A panel for each row of the newest look. `rows` is how many the results have."""
    names, runs = list(looks[-1]["rows"]), [int(look["run"].partition("-")[0]) for look in looks]
    figure, column = canvas.panels([1.5] * len(names), top=0.6, below=0.7)
    edits = [runs[k] - 0.5 for k in range(1, len(looks)) if looks[k]["study"] != looks[k - 1]["study"]]
    for axes, name in zip(column, names, strict=True):
        numbers = np.array([(look["rows"].get(name, []) + [None] * 5)[:5] for look in looks], float).T
        estimate, lower, upper, *sequence = numbers
        if not np.isnan(sequence).all():
            axes.fill_between(
                runs, *sequence, color=COLOURS[1], alpha=0.15, lw=0, label="Confidence sequence"
            )
        axes.fill_between(runs, lower, upper, color=COLOURS[0], alpha=0.25, lw=0, label="Each run's interval")
        axes.plot(runs, estimate, "o-" if len(runs) <= _MOST_MARKED else "-", color=COLOURS[0], markersize=4)
        for k, edit in enumerate(edits):
            axes.axvline(edit, color="grey", linestyle=":", label=None if k else "The study changed")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        canvas.name_panel(axes, name)
    days = [look["run"].split("-")[1] for look in (looks[0], looks[-1])]
    span = " to ".join(f"{day[:4]}-{day[4:6]}-{day[6:8]}" for day in days)
    column[-1].set_xlabel(canvas.text(f"Run, {span}.{canvas.left_out(len(names), rows, 'rows')}", most=90))
    figure.legend(
        *column[0].get_legend_handles_labels(), loc="upper center", ncols=3, frameon=False, fontsize=8
    )
    return figure
