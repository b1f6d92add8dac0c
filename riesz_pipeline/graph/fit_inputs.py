"""A digest of just the cells that a fit reads, so that a change to any other column leaves it in place."""

import dataclasses

from riesz_pipeline.dataset.dataset import CLUSTER, FOLD_GROUP, SAMPLED, WEIGHT, Dataset
from riesz_pipeline.dataset.formulas import Formula
from riesz_pipeline.dataset.time_axis import CAUSE, ENTRY, TIME
from riesz_pipeline.nuisances.baselines import HazardModel
from riesz_pipeline.nuisances.hazards import RelativeHazard
from riesz_pipeline.values import Value, digest_of

# Every fit reads these, for its weights, its rows and its inner folds.
_DESIGN = (WEIGHT, CLUSTER, FOLD_GROUP, SAMPLED)


class Reads:
    """A value names its columns in its fields, in its formulas, or in the values that it is made of.

    Any text that is a column's name counts as reading it. That can only refit too much, and never too little.
    """

    def __init__(self, data: Dataset) -> None:
        self.data = data
        self._of_values: dict[Value, str] = {}
        self.design = digest_of(data.size, self.digest(_DESIGN))

    def digest(self, part: object) -> str:
        """The digest of the cells that a value, a column's name or a tuple of them reads."""
        if isinstance(part, str):
            return self.data.column_digest(part) if part in self.data.columns else ""
        if isinstance(part, tuple | list):
            return digest_of(*map(self.digest, part))
        if not isinstance(part, Value):
            return ""
        if part not in self._of_values:
            fields = dataclasses.fields(part)  # type: ignore[arg-type]
            inside = [getattr(part, field.name) for field in fields if field.compare]
            inside += part.reads if isinstance(part, Formula) else ()
            inside += (TIME, CAUSE, ENTRY) if isinstance(part, HazardModel | RelativeHazard) else ()
            self._of_values[part] = self.digest(inside)
        return self._of_values[part]
