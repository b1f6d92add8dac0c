"""The parts of a study that describe its data: column roles, file reading, and the contract."""

from typing import Annotated, Literal, Self

from pydantic import Field, FiniteFloat, StrictInt, model_validator

from riesz_pipeline.study.fields import Level, Name, Names, Number, Section
from riesz_pipeline.study.learners import Library

Groups = Name | tuple[Name | tuple[Name, ...], ...]


class Columns(Section):
    """The role of each column that the study uses."""

    id: Names = ()
    """Copied to the table of rows, to say whose each is. No fit reads them."""
    baseline: Names = ()
    categorical: Names = ()
    """Numeric codes to treat as levels. Text always is."""
    continuous: Names = ()
    """Numbers to treat as a continuum, however few values they have."""
    time_varying: Groups = ()
    """One list a period, measured before that period's treatment."""
    treatment: Groups = ()
    """One name, or one entry a period. An entry that is a list holds treatments that act together."""
    observed: Names = ()
    """1 while still followed after that period's treatment."""
    outcome: Name | Annotated[tuple[Name, ...], Field(min_length=1)] | None = None
    """A list holds one event indicator a period, and results are then risks. Or give `follow_up`."""
    competing: Names = ()
    post_treatment: Groups = ()
    mediators: Groups = ()
    weights: Name | None = None
    cluster: Name | None = None
    strata: Name | None = None
    """A survey's strata. Clusters are nested in them, so their labels may repeat."""
    imputation: Name | None = None
    """Numbers the copies of multiply imputed data, which are stacked."""

    @model_validator(mode="after")
    def _one_type_each(self) -> Self:
        both = [name for name in self.continuous if name in self.categorical]
        if both:
            raise ValueError(f"'{both[0]}' is listed as both categorical and continuous.")
        return self


class Adjust(Section):
    """The covariates that each kind of fit sees. Left out, all of them."""

    outcome: Names | None = None
    treatment: Names | None = None
    censoring: Names | None = None


class Long(Section):
    """The data has one row for each person and period."""

    id: Name
    period: Name
    outcome: Literal["final", "event"] = "final"
    """Whether the outcome is read in the last period alone, or is an event indicator in each."""
    earlier_outcomes: Literal["history", "ignore"] | None = None
    """Whether a final outcome's earlier values are history. Left out, unless blank or copies of the last."""
    treatment: Literal["baseline", "varying"] | None = None
    """Whether the treatment is the first period's, or each period's. Left out, `varying` if it varies."""


class TwoPhase(Section):
    """Some columns are measured only in a sample of the cohort."""

    indicator: Name
    given: Names
    """Columns that are recorded for the whole cohort."""
    probability: Name | None = None
    """The column of sampling probabilities, when they are known."""
    learner: Library | None = None
    """For the sampling probabilities, and by default for `regression`."""
    regression: Library | None = None
    """For the regression of influence values on `given`."""


class Randomisation(Section):
    """The first treatment was randomised in blocks, so that each stratum's arms have their planned sizes."""

    strata: Names = ()
    """The columns whose combinations were balanced, or that name the blocks. Left out, the whole trial."""


class Missing(Section):
    """What to do about empty cells. `drop` censors at a gap that only those still followed can have."""

    outcome: Literal["refuse", "censor", "drop"] = "refuse"
    """`censor` also censors those whose record just stops."""
    covariates: Literal["refuse", "impute", "drop"] = "refuse"
    other: Literal["refuse", "drop"] = "refuse"
    """Treatments, mediators, indicators, weights and clusters."""


class _Range(Section):
    min: Number | None = None
    max: Number | None = None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("min is above max.")
        return self


class ColumnLimits(_Range):
    """The range or levels that a column must keep to."""

    levels: tuple[Level, ...] | None = None
    max_missing: Annotated[FiniteFloat, Field(ge=0, le=1)] | None = None
    """The largest share of its cells that may be empty."""


class RowLimits(_Range):
    """How many rows a delivery may have, before any step of `prepare`."""

    min: Annotated[StrictInt, Field(ge=0)] | None = None
    max: Annotated[StrictInt, Field(ge=1)] | None = None
    max_fall: Annotated[FiniteFloat, Field(ge=0, le=1)] | None = None
    """This and the next are shares of the last run's rows."""
    max_rise: Annotated[FiniteFloat, Field(ge=0)] | None = None

    @property
    def follow_the_last_run(self) -> bool:
        """Whether any of them needs an earlier run."""
        return self.max_fall is not None or self.max_rise is not None


class Fresh(Section):
    """The newest date in a column must be recent."""

    column: Name
    days: Annotated[FiniteFloat, Field(gt=0)]


class Contract(Section):
    """What the data must satisfy, beyond what follows from the columns' roles."""

    format_version: Literal[1] = 1
    unique: Names = ()
    """Columns that together identify a row."""
    columns: dict[Name, ColumnLimits] = Field(default_factory=dict)
    rows: RowLimits | None = None
    fresh: Fresh | None = None

    @property
    def dated(self) -> tuple[str, ...]:
        """The column whose dates it reads, if there is one."""
        return (self.fresh.column,) if self.fresh else ()


# Pickles of an earlier release have this name for the class.
Limits = ColumnLimits
