"""`report.hide_counts_below`: results cut down to what may be shown.

Only the parts that are listed here are kept, so that nothing new is shown by oversight. Other counts are
rounded, since a small one could otherwise be had by subtraction.
"""

from copy import copy
from typing import Any

from riesz_pipeline.cautions import CAUTIONS
from riesz_pipeline.records import Published
from riesz_pipeline.results.names import row_name
from riesz_pipeline.results.run import RunResults, answered
from riesz_pipeline.study.coherence import MAIN

ROUNDED_TO = 5
_WITHHELD = "The reason is withheld, since it may hold counts."


class Count(int):
    """A count that is only ever written hidden or rounded. So are its sums and differences."""

    floor: int

    def __new__(cls, value: int, floor: int) -> "Count":
        count = super().__new__(cls, value)
        count.floor = floor
        return count

    @property
    def is_small(self) -> bool:
        """Zero is too, or a hidden count would be known to be at least 1."""
        return int(self) < self.floor

    @property
    def nearest(self) -> int:
        """The count, rounded."""
        return ROUNDED_TO * round(int(self) / ROUNDED_TO)

    def __format__(self, _: str) -> str:
        return f"<{self.floor}" if self.is_small else f"{self.nearest:,}"

    def __repr__(self) -> str:
        return format(self)

    def __add__(self, other: int) -> "Count":
        return Count(int(self) + int(other), self.floor)

    __radd__ = __add__

    def __sub__(self, other: int) -> "Count":
        return Count(int(self) - int(other), self.floor)


def floor_of(results: RunResults) -> int | None:
    """The least count that is shown. It holds for the whole run if any scenario sets it."""
    studies = (own.provenance["study"] for own in answered(results).values())
    return max(study.get("report", {}).get("hide_counts_below", 0) for study in studies) or None


def disclosable(results: RunResults) -> RunResults:
    """The results as they are, unless the study hides small counts."""
    floor, record = floor_of(results), results._record
    if floor is None or isinstance(record["diagnostics"]["data"]["units"], Count):
        return results
    kept = _scenario(record, floor) | {key: record[key] for key in ("tasks", "looks") if key in record}
    kept["estimates"] = [
        row for row in record["estimates"] if row["estimator"] != "unadjusted" or _is_alone(row, results)
    ]
    if "looks" in kept:
        left_out = {*map(row_name, record["estimates"])} - {*map(row_name, kept["estimates"])}
        kept["looks"] = [
            look | {"rows": {name: row for name, row in look["rows"].items() if name not in left_out}}
            for look in kept["looks"]
        ]
    kept["alerts"] = [alert | {"message": "It was set off."} for alert in results.alerts]
    if "scenarios" in record:
        kept["scenarios"] = {
            name: {"refusal": _WITHHELD} if "refusal" in own else _scenario(own, floor)
            for name, own in record["scenarios"].items()
        }
    cut = copy(results)
    cut._record = kept
    return cut


def _is_alone(row: Published, results: RunResults) -> bool:
    own = answered(results)[row.get("scenario", MAIN)]
    return bool(own.provenance["study"]["estimators"] == ["unadjusted"])


def _scenario(record: Published, floor: int) -> Published:
    """Crude estimates and curves are left out, since they are ratios of counts."""
    found, provenance = record["diagnostics"], record["provenance"]
    diagnostics = {key: found[key] for key in ("learners", "wording", "sensitivity") if key in found}
    diagnostics |= {"guesses": [], "weights": [], "balance": [], "data": _counted(found["data"], floor)}
    diagnostics["warnings"] = [
        warning
        | {"message": f"{CAUTIONS[warning['code']].rule}." if warning["code"] in CAUTIONS else _WITHHELD}
        for warning in found["warnings"]
    ]
    if "inferred" in found:
        diagnostics["inferred"] = _counted(found["inferred"], floor)
    if "baseline" in found:
        diagnostics["baseline"] = _counted(found["baseline"], floor)
    if "arms" in found:
        diagnostics["arms"] = [
            arm | {"curves": [curve | {"crude": None} for curve in arm["curves"]]} for arm in found["arms"]
        ]
    sources = {"sources": _counted(provenance["sources"], floor)} if "sources" in provenance else {}
    tests = {"tests": record["tests"]} if "tests" in record else {}
    return {
        "estimands": record["estimands"],
        "provenance": provenance | sources,
        "diagnostics": diagnostics,
    } | tests


def _counted(value: Any, floor: int, key: str = "") -> Any:
    """Every whole number is taken for a count, but for those that are known not to be."""
    if key in ("level", "period", "periods", "left_out", "source"):
        return value
    if isinstance(value, dict):
        # These keys are the treatment's levels, which can be called anything.
        return {
            name: _counted(item, floor, "" if key == "by_treatment" else name) for name, item in value.items()
        }
    if isinstance(value, list):
        return [_counted(item, floor) for item in value]
    is_count = type(value) is int or (
        key in ("effective_size", "sampling_weight_total") and value is not None
    )
    return Count(round(value), floor) if is_count else value
