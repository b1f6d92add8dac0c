"""The `simulation` section of a study. Only `riesz simulate` reads it."""

from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    Field,
    FiniteFloat,
    StrictBool,
    StrictInt,
    model_validator,
)

from riesz_pipeline.study.fields import (
    ExpressionText,
    Function,
    Section,
    distinct_values,
    one_or_more,
)

# The most data sets that one simulation draws, over all its sizes and effects.
MOST_DRAWS = 500_000
Part = Annotated[FiniteFloat, Field(ge=0, lt=1)]
Chance = Annotated[FiniteFloat, Field(gt=0, lt=1)]
Size = Annotated[StrictInt, Field(ge=10, le=10_000_000)]
Difference = Annotated[FiniteFloat, Field(ge=-1e100, le=1e100)]
_OWN_KEYS = {"continuous": {"mean", "sd"}, "binary": {"risk"}, "timed": {"risk", "competing"}}
_OF_THE_MODEL = ("outcome", "explained", "confounding", "prognosis", "from_data", "icc", "assigned_to")


class SimulatedOutcome(Section):
    """The outcome that everyone would have in the control arm."""

    kind: Literal["continuous", "binary", "timed"]
    mean: Difference = 0
    sd: Annotated[FiniteFloat, Field(ge=1e-100, le=1e100)] = 1
    """The whole standard deviation, with the part that the covariates explain."""
    risk: Chance | None = None
    """The chance of a binary outcome, or of a timed one by the last of follow_up.times."""
    competing: Part = 0
    """The chance of a competing event by that time, if nothing else ended follow-up."""
    censored: Part = 0
    """The chance of being lost at random before the outcome is read, or before that time."""

    @model_validator(mode="after")
    def _of_its_kind(self) -> Self:
        for key in ("mean", "sd", "risk", "competing"):
            if key not in _OWN_KEYS[self.kind] and getattr(self, key) != type(self).model_fields[key].default:
                raise ValueError(f"a {self.kind} outcome has no {key}.")
        if self.kind != "continuous" and self.risk is None:
            raise ValueError(f"a {self.kind} outcome needs the controls' risk.")
        return self


class Simulation(Section):
    """What to draw, and how often."""

    outcome: SimulatedOutcome | None = None
    explained: Part = 0
    """The share of the outcome's variance that the covariates explain."""
    confounding: Annotated[FiniteFloat, Field(ge=-1, le=1)] | None = None
    """The correlation of the prognosis with the log odds of treatment. Left out, 0.5 where those vary."""
    prognosis: ExpressionText | None = None
    """How the outcome depends on the covariates, up to its scale. Left out, on all of them linearly."""
    from_data: StrictBool = False
    """Whether to learn the prognosis from the real outcome, which is otherwise never read."""
    icc: Part | None = None
    """The correlation within a cluster of what the covariates leave unexplained. Left out, 0.05."""
    assigned_to: Literal["units", "clusters"] | None = None
    """What gets a treatment. Left out, whole clusters unless the data's treatment varies within one."""
    function: str | Function | None = None
    """`module:function`, which draws the data and gives its truths in place of all the keys above."""
    effects: Annotated[
        tuple[Difference, ...],
        Field(min_length=1, max_length=20),
        one_or_more(float),
        AfterValidator(distinct_values),
    ]
    """The average effects, as differences of means or of risks."""
    sizes: Annotated[
        tuple[Size, ...], Field(max_length=20), one_or_more(Size), AfterValidator(distinct_values)
    ] = ()
    """The numbers of units. Left out, as many as the data has."""
    replications: Annotated[StrictInt, Field(ge=2, le=100_000)] = 500
    power: Annotated[FiniteFloat, Field(ge=0.5, le=0.999)] = 0.8
    """The power for which a size is sought."""

    @model_validator(mode="after")
    def _one_way_to_draw(self) -> Self:
        stated = [key for key in _OF_THE_MODEL if getattr(self, key) not in (None, 0)]
        if self.function is not None and stated:
            raise ValueError(f"function draws all the data, so it does not go with {stated[0]}.")
        if self.function is not None and not self.sizes:
            raise ValueError("function needs sizes.")
        if self.function is None and self.outcome is None:
            raise ValueError("give the outcome to draw, or a function that draws the data.")
        shaping = [key for key in ("confounding", "prognosis", "from_data") if key in stated]
        if self.confounding == 0:
            shaping.insert(0, "confounding")
        if len(shaping) > 1:
            raise ValueError(f"{' and '.join(shaping)} each settle the prognosis. Give one of them.")
        if set(shaping) & set(stated) and not self.explained:
            raise ValueError(f"{shaping[0]} has no effect unless explained is above 0.")
        draws = len(self.effects) * max(1, len(self.sizes)) * self.replications
        if draws > MOST_DRAWS:
            raise ValueError(f"it would draw {draws:,} data sets, more than the limit of {MOST_DRAWS:,}.")
        return self
