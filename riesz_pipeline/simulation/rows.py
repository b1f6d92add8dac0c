"""The name by which a result row finds its truth."""

from collections.abc import Mapping
from typing import Any


def truth_name(estimand: str, fields: Mapping[str, Any]) -> str:
    """A name such as `risk/period=2`, with the axes in alphabetical order. Every estimator's row has it."""
    return "/".join([estimand, *(f"{axis}={_spelt(fields[axis])}" for axis in sorted(fields))])


def _spelt(value: Any) -> str:
    """The time 2.0 is the time 2."""
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)
