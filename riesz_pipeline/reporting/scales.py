"""What a result row measures, and in which unit."""

from typing import NamedTuple

from riesz_pipeline.records import Published, curve_axes, scale_key
from riesz_pipeline.reporting.prose import with_unit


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
        """The label with its unit, such as `Risk (%)`."""
        return with_unit(self.label, self.unit)


def scale_of(row: Published, about: Published, wording: Published | None) -> Scale:
    """`about` describes the row's estimand. Risks are in per cent. Results with no wording have no units."""
    scale = Scale(**about["scales"][scale_key(row)])
    if wording is None:
        return scale._replace(dimension="")
    dimension = scale.dimension
    if dimension == "time":
        return scale._replace(unit=wording.get("time_unit") or "")
    if dimension == "outcome" and scale.label in ("Estimate", "Difference"):
        outcome = wording["outcome"]
        scale = scale._replace(label=outcome if scale.null is None else f"Difference in {outcome}")
    if dimension == "share" or (dimension == "outcome" and wording["outcome_is"] != "number"):
        return scale._replace(unit="%" if scale.null is None else "percentage points", factor=100)
    return scale._replace(unit=wording.get("outcome_unit") or "") if dimension else scale


def varying_axes(rows: list[Published]) -> list[str]:
    """The fields along which the rows form curves. Periods that have times are known by those."""
    axes = curve_axes({key: value for row in rows for key, value in row.items()})
    varying = [axis for axis in axes if len({row[axis] for row in rows if axis in row}) > 1]
    if "time" in varying and "period" in varying:
        varying.remove("period")
    return varying
