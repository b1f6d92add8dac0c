"""What a figure's axes measure."""

from typing import NamedTuple

from riesz_pipeline.reporting.figures.canvas import Record

# Rows that differ in one of these form a curve. The first that varies is its horizontal axis.
_AXES = ("shift", "dose", "odds", "at", "time", "period", "level")
_DIFFERENCES = ("ate", "att", "atc", "ato", "difference", "mediation")
_RATIOS = ("ratio", "odds_ratio")
NULL_LINE: Record = {"color": "0.5", "linewidth": 0.8, "linestyle": "--"}


class Scale(NamedTuple):
    """What an estimand measures, and the value that means no effect. Equal scales can share an axis."""

    label: str
    null: int | None = None


_BY_TERM = {
    "mean": Scale("Estimate"),
    "value": Scale("Estimate"),
    "share treated": Scale("Share treated"),
    "ratio": Scale("Ratio", null=1),
    "odds_ratio": Scale("Odds ratio", null=1),
}


def scale_of(row: Record, results: Record) -> Scale:
    """Most contrasts' rows name no measure, so it is taken from the contrast's parts."""
    name, term = row["estimand"], row.get("term")
    kind = results["estimands"][name]["kind"]
    if kind in ("projection", "msm"):
        label = f"Fit along {term}" if "at" in row else "Intercept" if term == "intercept" else "Coefficient"
        return Scale(label, null=0 if "p_value" in row else None)
    if term == "trend":
        return Scale("Slope per unit of shift", null=0)
    if kind in ("arms", "learned_rule"):
        return _BY_TERM.get(str(term), Scale("Difference", null=0))
    if kind in ("function", "custom"):
        return Scale("Value")
    if kind == "odds_ratio":
        return Scale("Odds ratio", null=1)
    if kind in ("difference", "ratio"):
        parts = results["provenance"]["study"]["estimands"][name]["of"]
        measures = {_measure(part, results) for part in parts}
        shared = measures.pop() if len(measures) == 1 else ""
        label = f"{shared} {kind}"
    else:
        label = _measure(name, results) or ("difference" if kind in _DIFFERENCES else "estimate")
    null = 0 if kind in _DIFFERENCES else 1 if kind in _RATIOS else None
    return Scale(label.strip().capitalize(), null)


def _measure(name: str, results: Record) -> str:
    row = next(row for row in results["estimates"] if row["estimand"] == name)
    return str(row.get("measure", ""))


def varying_axes(rows: list[Record]) -> list[str]:
    """The fields along which the rows form curves. Periods that have times are known by those."""
    varying = []
    for key in _AXES:
        values = {row[key] for row in rows if key in row}
        if len(values) > 1:
            varying.append(key)
    if "time" in varying and "period" in varying:
        varying.remove("period")
    return varying


def axis_label(axis: str, row: Record, results: Record) -> str:
    """Time is in the units of the study's own column, so that is named."""
    if axis in ("at", "odds"):
        return str(row["term"]) if axis == "at" else "Multiplier of the odds of treatment"
    column = results["provenance"]["study"].get("follow_up", {}).get("time", "time")
    return f"Time ({column})" if axis == "time" and column != "time" else axis.capitalize()
