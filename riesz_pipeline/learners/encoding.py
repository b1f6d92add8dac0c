"""Columns to a design, with indicators for levels, added features, and gaps filled from training rows."""

from typing import NamedTuple

import numpy as np

from riesz_pipeline.arrays import Array, constant, is_constant, take
from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.dataset.formulas import Expression
from riesz_pipeline.errors import Refusal
from riesz_pipeline.learners.design import Design
from riesz_pipeline.learners.library import Library, Member

# A column by its name, or a feature that a learner asked for.
Input = str | Expression


def indicator(data: Dataset, name: str, level: float) -> Array:
    """1(the column holds the level). The observed data's is made once for all folds."""
    values = data[name]
    if is_constant(values):
        return constant(values[0] == level, data.size)
    source, column = data.memo.get(("indicator", name, level), (None, values))
    if source is not values:
        column = (values == level).astype(float)
        data.memo.setdefault(("indicator", name, level), (values, column))
    return column


def indicators(data: Dataset, name: str) -> list[Array]:
    """One column for each level but the reference."""
    return [indicator(data, name, level) for level in data.levels_but_reference(name)]


def usable_features(library: Library, given: tuple[str, ...]) -> list[Expression]:
    """The library's distinct features that read nothing but the given columns."""
    usable = []
    for member in library:
        usable += [feature for feature in member.features if set(feature.reads) <= set(given)]
    return list(dict.fromkeys(usable))


class Imputation(NamedTuple):
    """What is done about the gaps in one input."""

    # The training rows' weighted mean, which fills the gaps.
    fill: float
    # Whether the training rows have gaps, so that an indicator of them can be learned from.
    flagged: bool


def _values(key: Input, data: Dataset) -> Array:
    return data[key] if isinstance(key, str) else key.evaluate(data)


def _imputation(values: Array, weights: Array) -> Imputation:
    missing = np.isnan(values)
    known = ~missing & (weights > 0)
    fill = np.average(values[known], weights=weights[known]) if known.any() else 0.0
    return Imputation(float(fill), flagged=bool(missing.any()))


class Encoder:
    """Makes designs with the same columns for any rows, observed or changed by a policy.

    The library's features come first, and then the `given` columns in their order. All that it learns
    about gaps comes from the training `rows`, with their `weights`. `treatments` are those of `given`
    whose effect some learners let vary with the rest.
    """

    def __init__(
        self,
        data: Dataset,
        given: tuple[str, ...],
        library: Library,
        rows: Array,
        weights: Array,
        *,
        treatments: tuple[str, ...] = (),
    ) -> None:
        self.treatments = treatments
        self.inputs: list[Input] = [*usable_features(library, given), *given]
        self.imputations: dict[Input, Imputation] = {}
        for key in self.inputs:
            reads = (key,) if isinstance(key, str) else key.reads
            if any(map(data.has_gaps, reads)):
                self.imputations[key] = _imputation(take(_values(key, data), rows), weights)
        # For each column of the last design, the input that it comes from.
        self.sources: list[Input] = []

    @property
    def treatment_columns(self) -> list[int]:
        """The positions of the last design's columns that hold a treatment."""
        return [j for j, key in enumerate(self.sources) if key in self.treatments]

    def design(self, data: Dataset, rows: Array) -> Design:
        """The design of these rows of `data`."""
        made = [(key, column) for key in self.inputs for column in self._columns(key, data, rows)]
        self.sources = [key for key, _ in made]
        return Design([column for _, column in made], rows)

    def columns_of(self, member: Member) -> list[int]:
        """The positions of the columns that a learner reads: all but other learners' features."""
        return [j for j, key in enumerate(self.sources) if isinstance(key, str) or key in member.features]

    def _columns(self, key: Input, data: Dataset, rows: Array) -> list[Array]:
        values, imputation = _values(key, data), self.imputations.get(key)
        flags = [np.isnan(values).astype(float)] if imputation and imputation.flagged else []
        if isinstance(key, str) and data.kind(key).categorical:
            return [*flags, *indicators(data, key)]
        if imputation and np.isnan(take(values, rows)).any():
            values = np.where(np.isnan(values), imputation.fill, values)
        if isinstance(key, Expression) and not np.isfinite(take(values, rows)).all():
            raise Refusal(f"learners: the feature '{key.text}' is missing or infinite in some rows.")
        return [*flags, values]
