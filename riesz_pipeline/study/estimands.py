"""The `estimands` section of a study."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self, TypeAlias, TypeVar

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from riesz_pipeline.study.expression import names_in, quote
from riesz_pipeline.study.fields import (
    ExpressionText,
    Formula,
    Function,
    Level,
    Name,
    Names,
    Number,
    Section,
    as_list,
)

T = TypeVar("T")
# One value for all, one a period, or either of those for each named treatment.
Schedule: TypeAlias = T | tuple[T | tuple[T, ...], ...] | dict[str, T | tuple[T, ...]]


def leaves(value: Any) -> Iterator[Any]:
    """The single values in a schedule."""
    if isinstance(value, dict | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from leaves(item)
    elif value is not None:
        yield value


def reads(*formulas: Any) -> list[str]:
    """The columns that the expressions in some schedules read."""
    expressions = [leaf for leaf in leaves(formulas) if isinstance(leaf, str)]
    return [name for expression in expressions for name in names_in(expression)]


def _distinct(values: tuple[Any, ...]) -> tuple[Any, ...]:
    if len(set(values)) < len(values):
        raise ValueError("a value is listed twice.")
    return values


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

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if sum(part is not None for part in (self.set, self.rule, self.shift)) != 1:
            raise ValueError("a policy is `natural`, or has exactly one of set, rule and shift.")
        if self.shift is None and (self.lower is not None or self.upper is not None):
            raise ValueError("lower and upper go with shift.")
        return self


AnyPolicy = Annotated[
    Policy | Literal["natural"], BeforeValidator(lambda p: {"rule": p} if callable(p) else p)
]


class Estimand(Section):
    """What every kind of estimand has."""

    def columns(self) -> list[str]:
        """The columns that this reads, beyond those with a role."""
        policy, by = getattr(self, "policy", None), getattr(self, "by", None)
        read = reads(policy.rule, policy.lower, policy.upper) if isinstance(policy, Policy) else []
        return [*read, by] if by else read


class Mean(Estimand):
    """The mean outcome, or the risk, under a policy."""

    kind: Literal["mean"]
    policy: AnyPolicy
    by: Name | None = None
    """A baseline column: one result for each of its levels."""


class RestrictedMean(Estimand):
    """The mean time free of all events up to each horizon, under a policy."""

    kind: Literal["restricted_mean"]
    policy: AnyPolicy
    by: Name | None = None
    """A baseline column: one result for each of its levels."""


class Effect(Estimand):
    """The difference of two static policies' means, among everyone, the treated or the controls."""

    kind: Literal["ate", "att", "atc"]
    treated: Schedule[Level] = 1
    control: Schedule[Level] = 0
    by: Name | None = None
    """A baseline column: one result for each of its levels."""


class ShiftCurve(Estimand):
    """The mean outcome with the dose shifted by each amount."""

    kind: Literal["shift_curve"]
    shifts: Annotated[tuple[Number, ...], Field(min_length=1, max_length=200), AfterValidator(_distinct)]
    lower: Schedule[Number | ExpressionText] | None = None
    upper: Schedule[Number | ExpressionText] | None = None

    def columns(self) -> list[str]:
        return reads(self.lower, self.upper)


class Mediation(Estimand):
    """The direct, indirect and total effects."""

    kind: Literal["mediation"]
    treated: Level = 1
    control: Level = 0


class Quantile(Estimand):
    """The outcome's quantiles under a policy."""

    kind: Literal["quantile", "average_quantile"]
    policy: AnyPolicy
    levels: Annotated[
        tuple[Annotated[float, Field(gt=0, lt=1)], ...],
        Field(min_length=1, max_length=200),
        BeforeValidator(as_list, json_schema_input_type=float | list[float]),
        AfterValidator(_distinct),
    ]


class Term(Section):
    """One point at which a stage's regression is evaluated, and its coefficient."""

    set: dict[Name, Level | Function] = Field(default_factory=dict)
    """New values: a number, a label, or an expression over the row."""
    times: Formula = 1


class Stage(Section):
    """One regression of a custom estimand, and its map."""

    given: Names
    terms: tuple[Term, ...] = Field(default=(Term(),), min_length=1, max_length=200)
    plus: Formula | None = None
    """Added to the stage's map."""
    regression: Formula | None = None
    """Your own predictions of this stage's regression, instead of a fit."""
    representer: Formula | None = None
    """Your own cumulative representer for this stage, instead of a fit."""


class Custom(Estimand):
    """A chain of regressions that the user declares."""

    kind: Literal["custom"]
    stages: tuple[Stage, ...] = Field(max_length=200)
    """Outermost first."""
    outcome: Formula | None = None
    """The innermost response, if not the study's outcome."""
    within: Formula | None = None
    """Average the outermost stage over the rows where this holds."""
    reads: Names = ()
    """Columns that Python functions read, beyond those named elsewhere."""

    def columns(self) -> list[str]:
        names = [*self.reads, *reads(self.outcome, self.within)]
        for stage in self.stages:
            names += [*stage.given, *reads(stage.plus, stage.regression, stage.representer)]
            names += reads(*(term.times for term in stage.terms))
        return names

    def texts_set(self) -> list[str]:
        """Each may be a label or an expression. Only the data can tell."""
        values = (value for stage in self.stages for term in stage.terms for value in term.set.values())
        return [value for value in values if isinstance(value, str)]


class Contrast(Estimand):
    """Compares two other estimands, row by row."""

    kind: Literal["difference", "ratio", "odds_ratio"]
    of: tuple[Name, Name]

    @property
    def expression(self) -> str:
        """The contrast as a function of its parts."""
        a, b = map(quote, self.of)
        odds = f"({a} / (1 - {a})) / ({b} / (1 - {b}))"
        return {"difference": f"{a} - {b}", "ratio": f"{a} / {b}", "odds_ratio": odds}[self.kind]


class FunctionOf(Estimand):
    """Any expression over other estimands."""

    kind: Literal["function"]
    expression: ExpressionText


Combination = Contrast | FunctionOf
AnyEstimand = Annotated[
    Mean | RestrictedMean | Effect | ShiftCurve | Mediation | Quantile | Custom | Contrast | FunctionOf,
    Field(discriminator="kind"),
]
