"""The `prepare` section of a study: the steps from raw tables to the one that is analysed."""

from collections.abc import Set
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from riesz_pipeline.study.expression import names_in
from riesz_pipeline.study.fields import ExpressionText, Name, Number, Section, as_list
from riesz_pipeline.study.reading import Read
from riesz_pipeline.study.sources import Location


def _as_pairs(value: Any) -> Any:
    """A name, or a list of them, is the same on both sides."""
    if isinstance(value, dict) or not all(isinstance(name, str | int) for name in as_list(value)):
        return value
    return {name: name for name in as_list(value)}


Pairs = Annotated[
    dict[Name, Name],
    Field(min_length=1),
    BeforeValidator(_as_pairs, json_schema_input_type=str | list[str] | dict[str, str]),
]


class Join(Section):
    """Adds columns from another table. Every row stays, and none is repeated."""

    data: Location
    by: Pairs
    """The key's columns, or a map from their names here to their names there."""
    columns: Pairs | None = None
    """Those to add, or a map from new names to theirs. Left out, all that the study goes on to use."""
    matched: Name | None = None
    """A new column, which is 1 where the other table has the key."""
    read: Read | None = None
    """Left out, the study's own `missing`, `match_case` and `date_order`."""


class PrepareStep(Section):
    """A step of `prepare`, which is one of `join`, `derive` and `keep`."""

    join: Join | None = None
    derive: Annotated[dict[Name, ExpressionText | Number], Field(min_length=1, max_length=1000)] | None = None
    """New columns, in order."""
    keep: ExpressionText | None = None
    """The rows to keep. Those for which it is unknown are left out, and counted."""
    label: Annotated[str, Field(min_length=1, max_length=200)] | None = None
    """What the flow diagram calls the step."""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if sum(part is not None for part in (self.join, self.derive, self.keep)) != 1:
            raise ValueError("a step has exactly one of join, derive and keep.")
        return self

    def deriving(self, needed: Set[str]) -> dict[str, Any]:
        """The new columns of the step that are needed, or that a needed one reads."""
        kept: dict[str, Any] = {}
        for name, expression in reversed((self.derive or {}).items()):
            if name in needed:
                kept, needed = {name: expression} | kept, {*needed, *names_in(str(expression))}
        return kept

    def needs(self, afterwards: frozenset[str]) -> frozenset[str]:
        """The columns to have before this step, if there are, for those that are used after it."""
        if self.join:
            return afterwards.difference(self.join.columns or (), [self.join.matched]).union(self.join.by)
        for name, expression in reversed((self.derive or {}).items()):
            afterwards = afterwards.difference([name]).union(names_in(str(expression)))
        return afterwards.union(names_in(self.keep) if self.keep else ())


# Pickles of an earlier release have this name for the class.
Step = PrepareStep
