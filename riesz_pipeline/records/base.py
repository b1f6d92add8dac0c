"""The base of every record, and its published form."""

from math import isfinite
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import BaseModel

from riesz_pipeline.documented import Documented
from riesz_pipeline.study.sources import restored_url

# A record as results.json holds it, which is all that results from an earlier release have.
Published = dict[str, Any]


class Record(Documented):
    """An optional field that was never set is left out of the published form."""

    def field_order(self) -> list[str]:
        """The fields that are published."""
        return [name for name in type(self).model_fields if name in self.model_fields_set]

    def with_any(self, **optional: Any) -> Self:
        """A copy with those of the optional fields that are not empty."""
        return self.model_copy(update={key: value for key, value in optional.items() if value})

    def published(self) -> Published:
        """The record as strict JSON's dicts and lists."""
        return dict(plain(self))


def plain(value: Any) -> Any:
    """Strict JSON: no NaN or infinity, and a name in place of each Python object."""
    # Most values are these, and asking whether one is a pydantic model is slow.
    if value is None or type(value) in (str, int, bool):
        return value
    if isinstance(value, float):
        return float(value) if isfinite(value) else None
    if isinstance(value, Record):
        return {key: plain(getattr(value, key)) for key in value.field_order()}
    if isinstance(value, BaseModel):
        return {key: plain(item) for key, item in value if item is not None or key == "max_weight"}
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, np.generic):
        return plain(value.item())
    if isinstance(value, str | int):
        return value
    if isinstance(value, Path):
        return str(restored_url(value))
    return f"<function {value.__name__}>" if hasattr(value, "__name__") else " ".join(str(value).split())
