"""The policies that a study can name: what treatment each unit gets, in each period."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self, TypeAlias, TypeVar

from pydantic import BeforeValidator, model_validator

from riesz_pipeline.study.expression import names_in
from riesz_pipeline.study.fields import ExpressionText, Formula, Level, Number, Section

T = TypeVar("T")
# One value for all, one a period, or either of those for each named treatment.
Schedule: TypeAlias = T | tuple[T | tuple[T, ...], ...] | dict[str, T | tuple[T, ...]]


def leaves(value: Any) -> Iterator[Any]:
    """The single values in a schedule, or in any other nest of lists and maps."""
    if isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from leaves(item)
    elif value is not None:
        yield value


def reads(*formulas: Any) -> list[str]:
    """The columns that the expressions in some schedules read."""
    expressions = [leaf for leaf in leaves(formulas) if isinstance(leaf, str)]
    return [name for expression in expressions for name in names_in(expression)]


class Policy(Section):
    """What treatment each unit gets."""

    set: Schedule[Level] | None = None
    """The treatment that everyone gets."""
    rule: Schedule[Formula] | None = None
    """An expression for the treatment, over the history and the natural treatment."""
    shift: Schedule[Number] | None = None
    """Added to the dose, unless that would cross `lower` or `upper`."""
    lower: Schedule[Number | ExpressionText] | None = None
    upper: Schedule[Number | ExpressionText] | None = None
    multiply: Schedule[Number] | None = None
    """Multiplies the dose, unless that would cross `lower` or `upper`."""
    chance: Schedule[Formula] | None = None
    """The chance of being treated, as an expression over the history."""
    odds: Schedule[Number] | None = None
    """Multiplies each unit's own odds of being treated."""
    treated: Level | None = None
    """For `chance` and `odds`, this and the next are the two levels, if not 1 and 0."""
    control: Level | None = None

    @property
    def is_random(self) -> bool:
        """Whether the policy draws the treatment at random."""
        return self.chance is not None or self.odds is not None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        kinds = (self.set, self.rule, self.shift, self.multiply, self.chance, self.odds)
        if sum(part is not None for part in kinds) != 1:
            raise ValueError(
                "a policy is `natural`, or has exactly one of set, rule and shift, or of multiply, chance "
                "and odds."
            )
        if self.shift is None and self.multiply is None and (self.lower, self.upper) != (None, None):
            raise ValueError("lower and upper go with shift or multiply.")
        if not self.is_random and (self.treated, self.control) != (None, None):
            raise ValueError("treated and control go with chance or odds.")
        for key in ("odds", "multiply"):
            if any(factor <= 0 for factor in leaves(getattr(self, key))):
                raise ValueError(f"{key} must be positive.")
        if any(isinstance(p, int | float) and not 0 <= p <= 1 for p in leaves(self.chance)):
            raise ValueError("a chance must be from 0 to 1.")
        return self


AnyPolicy = Annotated[
    Policy | Literal["natural"], BeforeValidator(lambda p: {"rule": p} if callable(p) else p)
]
