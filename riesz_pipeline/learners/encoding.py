"""Columns to a design, with indicators for levels, added features, and gaps filled from training rows."""

import numpy as np

from riesz_pipeline.arrays import Array, constant, is_constant, take
from riesz_pipeline.data.dataset import Dataset
from riesz_pipeline.data.formulas import Expression
from riesz_pipeline.errors import Refusal
from riesz_pipeline.learners.design import Design
from riesz_pipeline.learners.library import Library, Member


def indicators(data: Dataset, name: str) -> list[Array]:
    """One column for each level but the first. Those of the observed data are made once for all folds."""
    values, levels = data[name], (data.levels(name) or ())[1:]
    if is_constant(values):
        return [constant(values[0] == level, data.size) for level in levels]
    made = data.memo.get(("indicators", name))
    if made is None or made[0] is not values:
        made = values, [(values == level).astype(float) for level in levels]
        data.memo.setdefault(("indicators", name), made)
    return made[1]


def usable_features(library: Library, given: tuple[str, ...]) -> list[Expression]:
    features = (feature for member in library for feature in member.features)
    return list(dict.fromkeys(feature for feature in features if set(feature.reads) <= set(given)))


class Encoder:
    def __init__(
        self, data: Dataset, given: tuple[str, ...], library: Library, rows: Array, weights: Array
    ) -> None:
        self.inputs: list[str | Expression] = [*usable_features(library, given), *given]
        # Where gaps are possible: what fills them, and whether the training rows have any to learn from.
        self.fills: dict[str | Expression, tuple[float, bool]] = {}
        for key in self.inputs:
            if any(map(data.has_gaps, (key,) if isinstance(key, str) else key.reads)):
                values = take(data[key] if isinstance(key, str) else key.evaluate(data), rows)
                known = ~np.isnan(values) & (weights > 0)
                fill = np.average(values[known], weights=weights[known]) if known.any() else 0.0
                self.fills[key] = float(fill), bool(np.isnan(values).any())
        self.owners: list[Expression | None] = []

    def design(self, data: Dataset, rows: Array) -> Design:
        columns: list[Array] = []
        owners: list[Expression | None] = []
        for key in self.inputs:
            made = self._columns(key, data, rows)
            columns += made
            owners += [key if isinstance(key, Expression) else None] * len(made)
        self.owners = owners
        return Design(columns, rows)

    def columns_of(self, member: Member) -> list[int]:
        return [j for j, owner in enumerate(self.owners) if owner is None or owner in member.features]

    def _columns(self, key: str | Expression, data: Dataset, rows: Array) -> list[Array]:
        values = data[key] if isinstance(key, str) else key.evaluate(data)
        fill, flagged = self.fills.get(key, (None, False))
        flags = [np.isnan(values).astype(float)] if flagged else []
        if isinstance(key, str) and data.kind(key).categorical:
            return [*flags, *indicators(data, key)]
        if fill is not None and np.isnan(take(values, rows)).any():
            values = np.where(np.isnan(values), fill, values)
        if isinstance(key, Expression) and not np.isfinite(take(values, rows)).all():
            raise Refusal(f"learners: the feature '{key.text}' is missing or infinite in some rows.")
        return [*flags, values]
