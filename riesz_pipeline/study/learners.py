"""The `learners` section of a study."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, ConfigDict, Field
from pydantic.json_schema import SkipJsonSchema

from riesz_pipeline.study.fields import ExpressionText, Section, as_list

BuiltIn = Literal[
    "mean", "cells", "glm", "glmnet", "gam", "hal", "mars", "gbm", "forest", "splines", "loglinear"
]


class Learner(Section):
    """Keys other than these are the learner's options."""

    model_config = ConfigDict(extra="allow")

    name: BuiltIn | str
    """A built-in learner, or the import path of a scikit-learn estimator."""
    features: Annotated[tuple[ExpressionText, ...], BeforeValidator(as_list)] = ()
    """Extra inputs, used in each fit that has all their columns."""
    estimator: SkipJsonSchema[Any] = None


def _as_learner(value: Any) -> Any:
    if isinstance(value, str):
        return {"name": value}
    if hasattr(value, "fit"):
        return {"name": type(value).__name__, "estimator": value}
    if isinstance(value, dict) and hasattr(value.get("name"), "fit"):
        return {**value, **_as_learner(value["name"])}
    return value


_Written = BuiltIn | str | Learner
Library = Annotated[
    tuple[Learner, ...],
    Field(min_length=1, max_length=100),
    BeforeValidator(
        lambda value: [_as_learner(item) for item in as_list(value)],
        json_schema_input_type=_Written | list[_Written],
    ),
]


class Libraries(Section):
    outcome: Library | None = None
    """A learner, or a list to stack. Left out, the library adapts to the data's size."""
    representer: Library | None = None
    """For propensities, censoring, density ratios and Riesz regression."""


class Learners(Libraries):
    """The libraries for all periods, and under `periods` those that replace them in one."""

    periods: dict[Annotated[int, Field(ge=1)], Libraries] = Field(default_factory=dict)

    def library(self, role: Literal["outcome", "representer"], period: int) -> tuple[Learner, ...]:
        """The period's own learners, or else the study's. Empty means the default ones."""
        return getattr(self.periods.get(period), role, None) or getattr(self, role) or ()
