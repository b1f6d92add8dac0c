"""The `estimands` section of a study."""

from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    FiniteFloat,
    StrictBool,
    StrictInt,
    model_validator,
)

from riesz_pipeline.study.expression import OF_CELLS, functions_in, names_in, quote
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
from riesz_pipeline.study.policies import AnyPolicy, Policy, Schedule, reads


def _distinct(values: tuple[Any, ...]) -> tuple[Any, ...]:
    if len(set(values)) < len(values):
        raise ValueError("a value is listed twice.")
    return values


By = Name | Annotated[tuple[Name, ...], Field(min_length=1, max_length=10), AfterValidator(_distinct)] | None
Numbers = Annotated[tuple[Number, ...], Field(min_length=1, max_length=200), AfterValidator(_distinct)]


class Estimand(Section):
    """What every kind of estimand has."""

    @property
    def by_columns(self) -> tuple[str, ...]:
        """The columns whose levels make its subgroups."""
        by = getattr(self, "by", None)
        return (by,) if isinstance(by, str) else by or ()

    def columns(self) -> list[str]:
        """The columns that this reads, beyond those with a role."""
        policy = getattr(self, "policy", None)
        read = (
            reads(policy.rule, policy.chance, policy.lower, policy.upper)
            if isinstance(policy, Policy)
            else []
        )
        return [*read, *self.by_columns]


class Mean(Estimand):
    """The mean outcome, or the risk, under a policy."""

    kind: Literal["mean"]
    policy: AnyPolicy
    by: By = None
    """A baseline column, or several: one result for each level, or each combination."""


class RestrictedMean(Estimand):
    """The mean time free of all events up to each horizon, under a policy."""

    kind: Literal["restricted_mean"]
    policy: AnyPolicy
    by: By = None
    """A baseline column, or several: one result for each level, or each combination."""


class Effect(Estimand):
    """The difference of two static policies' means, among everyone, one arm, or the overlap population."""

    kind: Literal["ate", "att", "atc", "ato"]
    treated: Schedule[Level] = 1
    control: Schedule[Level] = 0
    by: By = None
    """A baseline column, or several: one result for each level, or each combination."""


class ShiftCurve(Estimand):
    """The mean outcome with the dose shifted by each amount."""

    kind: Literal["shift_curve"]
    shifts: Numbers
    multiply: StrictBool = False
    """Whether the shifts multiply the dose."""
    lower: Schedule[Number | ExpressionText] | None = None
    upper: Schedule[Number | ExpressionText] | None = None

    def columns(self) -> list[str]:
        return reads(self.lower, self.upper)

    def policy_at(self, shift: float) -> Policy:
        """The policy of one point of the curve."""
        moved = {"multiply" if self.multiply else "shift": shift}
        return Policy.model_validate(moved | {"lower": self.lower, "upper": self.upper})

    @model_validator(mode="after")
    def _positive_factors(self) -> Self:
        if self.multiply and min(self.shifts) <= 0:
            raise ValueError("shifts that multiply must be positive.")
        return self


class OddsCurve(Estimand):
    """The mean outcome with everyone's odds of treatment multiplied by each amount."""

    kind: Literal["odds_curve"]
    odds: Numbers
    treated: Level = 1
    control: Level = 0

    @model_validator(mode="after")
    def _positive(self) -> Self:
        if min(self.odds) <= 0:
            raise ValueError("odds must be positive.")
        return self


class DoseResponse(Estimand):
    """The mean outcome with everyone's dose drawn evenly from a window around each value."""

    kind: Literal["dose_response"]
    doses: Numbers
    half_width: Annotated[FiniteFloat, Field(gt=0)] | None = None
    """Left out, a quarter of the dose's standard deviation, to one significant digit."""


class Arms(Estimand):
    """The mean under each level of the treatment, and its contrast with that under a reference level."""

    kind: Literal["arms"]
    reference: Level | None = None
    """Left out, the first level in sorted order."""
    contrast: Literal["difference", "ratio", "odds_ratio"] = "difference"
    by: By = None
    """A baseline column, or several: one result for each level, or each combination."""


class LearnedRule(Estimand):
    """The value of treating the units whose predicted effect is best."""

    kind: Literal["learned_rule"]
    treated: Schedule[Level] = 1
    control: Schedule[Level] = 0
    given: Annotated[Names, Field(min_length=1)] | None = None
    """The covariates that the rule may read. Left out, all those before the first treatment."""
    share: Annotated[float, Field(gt=0, lt=1)] | None = None
    """Treats this share of the units. Left out, those who are predicted to benefit."""
    better: Literal["higher", "lower"] = "higher"
    """Which outcomes are good."""


class Spline(Section):
    """A natural cubic spline of a continuous column."""

    spline: Name
    knots: (
        Annotated[StrictInt, Field(ge=3, le=20)] | Annotated[Numbers, Field(min_length=3, max_length=20)]
    ) = 4
    """How many, at quantiles of the column, or where."""


class Projection(Estimand):
    """The least-squares fit of an effect, or of a mean, on baseline columns."""

    kind: Literal["projection"]
    of: Name
    onto: Annotated[
        tuple[Name | Spline, ...],
        Field(min_length=1, max_length=50),
        BeforeValidator(as_list, json_schema_input_type=str | Spline | list[str | Spline]),
    ]
    """Columns, expressions and splines."""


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
        return contrast_expression(self.kind, *map(quote, self.of))


def contrast_expression(kind: str, a: str, b: str) -> str:
    """The difference, ratio or odds ratio of two expressions."""
    odds = f"({a} / (1 - {a})) / ({b} / (1 - {b}))"
    return {"difference": f"{a} - {b}", "ratio": f"{a} / {b}", "odds_ratio": odds}[kind]


class StructuralModel(Estimand):
    """A marginal structural model: a regression of several means on features of their policies."""

    kind: Literal["msm"]
    of: Annotated[tuple[Name, ...], Field(min_length=2, max_length=200), AfterValidator(_distinct)]
    onto: dict[Name, tuple[Number, ...]] = Field(min_length=1, max_length=50)
    """Each feature's value for each of the means."""
    link: Literal["identity", "logit"] = "identity"

    @model_validator(mode="after")
    def _one_value_a_mean(self) -> Self:
        for name, values in self.onto.items():
            if name == "intercept":
                raise ValueError("the model has an intercept already, so call that feature something else.")
            if len(values) != len(self.of):
                raise ValueError(f"the feature '{name}' has {len(values)} values, for {len(self.of)} means.")
        return self


class FunctionOf(Estimand):
    """Any expression over other estimands."""

    kind: Literal["function"]
    expression: ExpressionText

    @model_validator(mode="after")
    def _of_estimates(self) -> Self:
        for name in functions_in(self.expression) & OF_CELLS.keys():
            raise ValueError(f"{name} is for a table's columns, and not for estimates.")
        return self


Combination = Contrast | FunctionOf | StructuralModel


def parts_of(spec: Combination | Projection) -> tuple[str, ...]:
    """The estimands that it is made of."""
    if isinstance(spec, Projection):
        return (spec.of,)
    return spec.of if isinstance(spec, StructuralModel) else names_in(spec.expression)


AnyEstimand = Annotated[
    Mean
    | RestrictedMean
    | Effect
    | ShiftCurve
    | Mediation
    | Quantile
    | Custom
    | Contrast
    | FunctionOf
    | OddsCurve
    | DoseResponse
    | Arms
    | LearnedRule
    | Projection
    | StructuralModel,
    Field(discriminator="kind"),
]
