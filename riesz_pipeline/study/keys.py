"""A study's keys: what to estimate, from which columns, and how."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, FiniteFloat, StrictBool, StrictInt

from riesz_pipeline.study.estimands import AnyEstimand
from riesz_pipeline.study.fields import (
    ExpressionText,
    Level,
    Name,
    Names,
    Number,
    PeriodNumbers,
    Section,
    one_or_more,
)
from riesz_pipeline.study.follow_up import FollowUp
from riesz_pipeline.study.inputs import Adjust, Columns, Contract, Long, Missing, Randomisation, TwoPhase
from riesz_pipeline.study.learners import Learners
from riesz_pipeline.study.monitoring import Alert, ConfidenceSequence, Retain
from riesz_pipeline.study.preparation import PrepareStep
from riesz_pipeline.study.reading import Read
from riesz_pipeline.study.report import Report
from riesz_pipeline.study.sensitivity import Sensitivity
from riesz_pipeline.study.simulation import Simulation
from riesz_pipeline.study.sources import Location

Estimator = Literal["tmle", "one_step", "sdr_tmle", "sdr_one_step", "unadjusted"]
Poolable = Literal["treatment", "censoring"]
Probability = Annotated[FiniteFloat, Field(ge=0, le=1)]
Propensity = Number | ExpressionText | dict[Level, Number | ExpressionText]


class Targeting(Section):
    """The settings of the TMLE's fluctuation."""

    link: Literal["logit", "identity"] = "logit"
    form: Literal["weight", "covariate"] = "weight"


class StudyKeys(Section):
    """The keys, before they are checked against each other."""

    format_version: Literal[1] = 1
    data: Location | None = None
    """A file, folder or glob relative to the study file, a URL, a Delta table's version, or a query."""
    prepare: tuple[PrepareStep, ...] = Field((), max_length=200)
    """Steps that join, derive and keep, in order, before the data is validated."""
    read: Read = Field(default_factory=Read)
    long: Long | None = None
    contract: Contract | Path | None = None
    missing: Missing = Field(default_factory=Missing)
    columns: Columns
    follow_up: FollowUp | None = None
    """A time and a status, in place of columns.outcome."""
    censoring: Literal["before_mediators", "after_mediators"] | None = None
    """Where censoring falls within a period. Left out, after them in a study of one period."""
    two_phase: TwoPhase | None = None
    randomisation: Randomisation | None = None
    lone_clusters: Literal["refuse", "centre", "certainty"] = "refuse"
    """What to do about a survey stratum with one cluster."""
    estimands: dict[Name, AnyEstimand] = Field(min_length=1, max_length=1000)
    families: dict[Name, Annotated[Names, Field(min_length=1)]] = Field(default_factory=dict)
    """Sets of estimands whose rows get simultaneous intervals and adjusted p-values."""
    effect_in: Literal["population", "sample"] = "population"
    """`sample` leaves out the variance from whose covariates were sampled."""
    sensitivity: Sensitivity | None = None
    """Bounds on each estimate under unmeasured confounding."""
    trim: tuple[Probability, Probability] | None = None
    """Keeps only the units whose propensity of the first treatment lies in this range."""
    row_table: StrictBool | Literal["auto"] = "auto"
    """Whether to keep each unit's fits and weights. `auto` does, up to ten million cells."""
    estimators: Annotated[
        tuple[Estimator, ...],
        Field(min_length=1),
        one_or_more(Estimator),
        AfterValidator(lambda names: tuple(dict.fromkeys(names))),
    ] = ("tmle",)
    learners: Learners = Field(default_factory=Learners)
    adjust: Adjust | None = None
    """Separate covariates for the outcome, treatment and censoring fits."""
    representers: Literal["ratio", "direct", "outcome_adaptive"] = "ratio"
    """Weights from fitted probabilities, from Riesz regression, or from the outcome's predictors alone."""
    propensity: Propensity | tuple[Propensity | None, ...] | None = None
    """Known treatment probabilities: that of level 1, or one for each level. A list has one a period."""
    history: Annotated[StrictInt, Field(ge=0)] | None = None
    """How many earlier periods each fit sees, beside the baseline. Left out, all of them."""
    horizons: PeriodNumbers | None = None
    """For an event outcome in wide or long data, the periods whose risks are estimated. Left out, all."""
    pool: Annotated[tuple[Poolable, ...], one_or_more(Poolable)] = ()
    """The models that are fitted once, on all periods together."""
    targeting: Targeting = Field(default_factory=Targeting)
    max_weight: Annotated[FiniteFloat, Field(gt=0)] | Literal["auto"] | None = "auto"
    """The cap on a representer's size, or null for none. `auto` widens intervals under poor overlap."""
    folds: Annotated[StrictInt, Field(ge=1, le=1000)] | Annotated[str, Field(min_length=1)] = 5
    """1 is no cross-fitting. A name is a column that assigns the folds."""
    repeats: Annotated[StrictInt, Field(ge=1, le=1000)] = 1
    confidence: Annotated[float, Field(ge=0.5, lt=1)] = 0.95
    seed: Annotated[StrictInt, Field(ge=0, lt=2**63)] = 1

    scenarios: dict[Name, dict[str, Any]] = Field(default_factory=dict, max_length=200)
    """Further analyses. Each is merged into the study: maps key by key, and lists whole."""
    outcomes: Annotated[Names, Field(max_length=200)] = ()
    """A scenario for each of these outcomes, with p-values that are adjusted across them."""

    confidence_sequence: ConfidenceSequence | None = None
    alerts: dict[Name, Alert] = Field(default_factory=dict, max_length=200)
    """Conditions that a run reports, and sends to Prefect as events."""
    retain: Retain | None = None
    """Left out, the history keeps every run."""
    report: Report | None = None
    """Labels, units and a title, and whether to hide small counts."""
    simulation: Simulation | None = None
    """What `riesz simulate` draws. A run ignores it."""

    @property
    def long_format(self) -> Long | None:
        """How a person's several rows are laid out: by `long`, or as start-stop rows."""
        spec = self.follow_up
        if spec and spec.id and spec.start:
            return Long(id=spec.id, period=spec.start, outcome="event", treatment=spec.treatment)
        return self.long

    @property
    def long_key(self) -> str:
        """The section that declares `long_format`, for messages."""
        return "follow_up" if self.follow_up else "long"

    def id_columns(self) -> list[str]:
        """The columns that say whose a row is."""
        person = self.long_format.id if self.long_format else None
        named = [*self.columns.id, person, self.columns.cluster, *getattr(self.contract, "unique", ())]
        return [name for name in dict.fromkeys(named) if name]

    def design_columns(self) -> dict[str, str]:
        """The columns that say how units were sampled, randomised and dealt to folds, with their keys."""
        named = [
            (self.columns.weights, "columns.weights"),
            (self.columns.cluster, "columns.cluster"),
            (self.columns.strata, "columns.strata"),
            (self.folds if isinstance(self.folds, str) else None, "folds"),
            *(
                (name, "randomisation.strata")
                for name in (self.randomisation.strata if self.randomisation else ())
            ),
        ]
        return {name: key for name, key in named if name}
