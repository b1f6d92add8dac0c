"""What each figure shows, for a reader who can't see it."""

from collections.abc import Iterable

from riesz_pipeline.records import Published, curve_axes
from riesz_pipeline.reporting.confounding import confounded
from riesz_pipeline.reporting.scenario_view import ScenarioView
from riesz_pipeline.results.disclosure import disclosable
from riesz_pipeline.results.run import RunResults

_MOST_ROWS = 6
_GENERAL = {
    "Scenarios": "Forest plot of each scenario's estimates, which the table above it lists.",
    "Overlap": "Histograms of the propensity, with the treated above the axis and the others below it.",
    "Calibration": "Mean responses against mean predictions, which lie on the diagonal if a model is "
    "calibrated.",
    "Weights": "Histograms of the weights, on a logarithmic axis. The table above has their effective sizes.",
    "Balance": "Each feature's standardised difference before and after weighting. The table below "
    "lists the largest.",
    "History": "Line charts of each estimate and its interval over the runs.",
}


def alternatives(results: RunResults, titles: Iterable[str]) -> dict[str, str]:
    """The alt text of each figure, by its title."""
    shown = ScenarioView.each(disclosable(results))[0]
    return {title: _GENERAL.get(title) or _with_numbers(shown, title) for title in titles}


def _with_numbers(shown: ScenarioView, title: str) -> str:
    if title == "Participants":
        return f"Flow diagram, from {shown.rows_read} to {shown.analysed} analysed."
    if title == "Sensitivity":
        parts = " or ".join(confounded(shown.results))
        return f"Contours of the estimate's bound, over a confounder's shares of the outcome and of {parts}."
    if title == "Estimates":
        rows = [row for row in shown.rows if set(curve_axes(row)) <= {"level"}]
        return f"Forest plot with confidence intervals. {_told(shown, rows)}".strip()
    if title == "Risk curves":
        arms = (arm for arm in shown.diagnostics["arms"] if "by" not in arm and "among" not in arm)
        ends = [(arm["label"], arm["curves"][0]["estimates"][-1]) for arm in arms][:_MOST_ROWS]
        risks = (
            f"{label}: {row['estimate']:.1%} {shown.when(row)}"
            for label, row in ends
            if row["estimate"] is not None
        )
        return f"Line chart of the risk over time under each strategy. {'; '.join(risks)}."
    rows = shown.last_rows.get(title.partition(": ")[2], [])
    return f"Line chart with confidence intervals. {title}. {_told(shown, rows)}".strip()


def _told(shown: ScenarioView, rows: list[Published]) -> str:
    return " ".join(f"{shown.name(row)} is {shown.in_words(row)}." for row in rows[:_MOST_ROWS])
