"""Numbers as text. An estimate's decimals follow from the standard errors of the rows that stand with it."""

from collections.abc import Callable, Iterable
from math import floor, log10
from statistics import median

from riesz_pipeline.records import Published

_MOST_DECIMALS = 9
_NEGLIGIBLE = 1e-4


def decimals_for(errors: Iterable[float | None], digits: int = 2) -> int | None:
    """Enough for `digits` of the typical standard error, and for one of each that is not negligible."""
    sizes = [error for error in errors if error]
    if not sizes:
        return None
    typical = median(sizes)
    smallest = min(size for size in sizes if size > 1e-3 * typical)
    decimals = max(0, digits - 1 - floor(log10(typical)), -floor(log10(smallest)))
    return decimals if decimals <= _MOST_DECIMALS and typical < 1e12 else None


def rounded(value: float | None, decimals: int | None = None) -> str:
    """The value to its `decimals`, or without them to four significant digits or a whole number."""
    if value is None:
        return "–"
    if decimals is None and not 1000 <= abs(value) < 1e9:
        return f"{value:z.4g}"
    return f"{value:z,.{decimals or 0}f}"


def typeset(value: float | None, decimals: int | None) -> str:
    """The rounded value with a true minus sign, for a manuscript."""
    return rounded(value, decimals).replace("-", "−")


def share(value: float | None) -> str:
    """The value as a percentage with two significant digits, or nothing."""
    if value is None:
        return ""
    return "<0.01%" if 0 < value < 1e-4 else f"{value:.1%}" if value > 0.99 else f"{100 * value:.2g}%"


def p_value(p: float | None) -> str:
    """A p-value to two significant digits, or nothing."""
    if p is None:
        return ""
    return "<0.0001" if p < 0.0001 else f"{p:.2g}"


def spread(row: Published) -> float:
    """The standard error. Where an arm may have no events, the interval says more of the precision."""
    error = float(row["std_error"] or 0)
    known = [row[key] for key in ("ci_lower", "estimate", "ci_upper") if row.get(key) is not None]
    quarter = float(max(known) - min(known)) / 4 if known else 0.0
    # With no events, a ratio and its standard error are both zero but for the fit's rounding error.
    is_scored = row.get("interval") in ("wilson", "newcombe") or error < _NEGLIGIBLE * min(quarter, 1)
    return quarter if is_scored else error


def limits(row: Published, kind: str) -> dict[str, float | None]:
    """One pair of limits by their ends, with None for an empty one. A row may lack the whole pair."""
    has_any = kind == "ci" or f"{kind}_lower" in row or f"{kind}_upper" in row
    return {end: row.get(f"{kind}_{end}") for end in ("lower", "upper")} if has_any else {}


def limits_text(row: Published, kind: str, write: Callable[[float], str], of: Published | None = None) -> str:
    """One pair of limits as `1.2 to 3.4`. They are the row's own, or else those in `of`."""
    # Results from a release that named no method left an undefined limit empty too.
    ends = {"lower": "−∞", "upper": "∞"} if "interval" in row else {"lower": "–", "upper": "–"}
    pair = limits(row if of is None else of, kind).items()
    return " to ".join(ends[end] if limit is None else write(limit) for end, limit in pair)
