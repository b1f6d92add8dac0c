"""The axes that tell one estimand's rows apart, and the scale that each row is on."""

from collections.abc import Mapping
from typing import Any, Literal

from riesz_pipeline.records.base import Record

# The axes that the schema names, in the order of a row's name. A kind may add others, which come after them.
AXES = ("scenario", "subgroup", "term", "period", "shift", "level", "time", "arm", "odds", "dose", "at")
# The rows along any other axis that has numbers form a curve.
CATEGORIES = ("scenario", "subgroup", "term", "arm")
HORIZONS = ("time", "period")

Dimension = Literal["outcome", "time", "share", ""]


class Axis(Record):
    """An axis of an estimand's own, along which its rows form a curve."""

    name: str
    title: str
    logarithmic: bool = False
    has_trend: bool = False
    """Whether the curve gets a row for its least-squares slope."""


class RowScale(Record):
    """What a row measures."""

    label: str
    null: int | None
    """The value that means no effect."""
    dimension: Dimension
    """Whose units it is in, if any."""


def scale_key(row: Mapping[str, Any]) -> str:
    """Rows of one estimand that have the same key are on one scale."""
    return f"{row.get('term', '')}{' at' * ('at' in row)}"
