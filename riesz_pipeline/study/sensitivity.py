"""The `sensitivity` section of a study."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, FiniteFloat, StrictBool, model_validator

from riesz_pipeline.study.fields import Names, PeriodNumbers, Section, as_list, one_or_more

Confounded = Literal["treatment", "censoring", "mediators"]
Share = Annotated[FiniteFloat, Field(ge=0, lt=1)]


class Sensitivity(Section):
    """How strong an unmeasured confounder might be, and where it might act."""

    outcome: Share | None = None
    """The share of the outcome's residual variance that it explains."""
    treatment: Share | None = None
    """The share of the weights' mean square that is missing for want of it."""
    benchmark: Annotated[
        tuple[Annotated[Names, Field(min_length=1)], ...],
        Field(max_length=100),
        BeforeValidator(as_list, json_schema_input_type=str | list[str | list[str]]),
    ] = ()
    """Covariates, or lists of them, that it is supposed to be as strong as."""
    multiples: Annotated[
        tuple[Annotated[FiniteFloat, Field(gt=0)], ...],
        Field(min_length=1, max_length=20),
        one_or_more(float),
    ] = (1.0,)
    """How many times as strong as each benchmark."""
    confounds: Annotated[tuple[Confounded, ...], Field(min_length=1), one_or_more(Confounded)] | None = None
    """What it affects, beside the outcome. Left out, all but a randomised treatment."""
    periods: PeriodNumbers | None = None
    """The periods in which it does so. A custom estimand's stages count as periods."""
    limits: StrictBool = False
    """Whether to make the further fits that confidence limits need in chains of several stages."""

    @model_validator(mode="after")
    def _whole(self) -> Self:
        if (self.outcome is None) != (self.treatment is None):
            raise ValueError("give both shares, outcome and treatment, or neither.")
        if self.multiples != (1.0,) and not self.benchmark:
            raise ValueError("multiples needs a benchmark.")
        return self
