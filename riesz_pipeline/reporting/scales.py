"""What a result row measures, and in which unit."""

from typing import Any, NamedTuple

Record = dict[str, Any]
# Rows that differ in one of these form a curve. The first that varies is its horizontal axis.
_AXES = ("shift", "dose", "odds", "at", "time", "period", "level")
_DIFFERENCES = ("ate", "att", "atc", "ato", "difference", "mediation")
_RATIOS = ("ratio", "odds_ratio")
_UNITLESS = ("projection", "msm", "function", "custom", *_RATIOS)


class Scale(NamedTuple):
    """What an estimand measures, and the value that means no effect. Equal scales can share an axis."""

    label: str
    null: int | None = None
    # `outcome`, `time` or `share`, where it is in the units of one of those.
    dimension: str = ""
    unit: str = ""
    # What its numbers are multiplied by for a reader, as a risk is by 100.
    factor: int = 1

    @property
    def with_unit(self) -> str:
        """Such as `Risk (%)`."""
        return f"{self.label} ({self.unit})" if self.unit else self.label


_BY_TERM = {
    "mean": Scale("Estimate"),
    "value": Scale("Estimate"),
    "share treated": Scale("Share treated"),
    "ratio": Scale("Ratio", null=1),
    "odds_ratio": Scale("Odds ratio", null=1),
}


def scale_of(row: Record, results: Record) -> Scale:
    """Risks are in per cent. Results that hold no wording have no units."""
    scale, wording = _bare_scale(row, results), results["diagnostics"].get("wording")
    dimension = _dimension(row["estimand"], row.get("term"), results) if wording else ""
    scale = scale._replace(dimension=dimension)
    if dimension == "time":
        return scale._replace(unit=wording.get("time_unit") or "")
    if dimension == "outcome" and scale.label in ("Estimate", "Difference"):
        outcome = wording["outcome"]
        scale = scale._replace(label=outcome if scale.null is None else f"Difference in {outcome}")
    if dimension == "share" or (dimension == "outcome" and wording["outcome_is"] != "number"):
        return scale._replace(unit="%" if scale.null is None else "percentage points", factor=100)
    return scale._replace(unit=wording.get("outcome_unit") or "") if dimension else scale


def _dimension(name: str, term: object, results: Record) -> str:
    kind = results["estimands"][name]["kind"]
    if kind in _UNITLESS or term in _RATIOS:
        return ""
    if kind == "difference":
        parts = results["provenance"]["study"]["estimands"][name]["of"]
        first, second = (_dimension(part, term, results) for part in parts)
        return first if first == second else ""
    return "share" if term == "share treated" else "time" if kind == "restricted_mean" else "outcome"


def _bare_scale(row: Record, results: Record) -> Scale:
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
    wording = results["diagnostics"].get("wording", {})
    if axis == "time" and wording.get("time_unit"):
        return f"Time ({wording['time_unit']})"
    if axis in ("shift", "dose") and wording:
        return f"{axis.capitalize()} of {wording['treatment']}"
    column = results["provenance"]["study"].get("follow_up", {}).get("time", "time")
    return f"Time ({column})" if axis == "time" and column != "time" else axis.capitalize()
