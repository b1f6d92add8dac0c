"""How far to trust the estimates."""

from typing import Literal

from riesz_pipeline.records.base import Record
from riesz_pipeline.records.baseline import Baseline
from riesz_pipeline.records.data import DataSummary, Inferred
from riesz_pipeline.records.estimates import Estimate
from riesz_pipeline.records.wording import Wording

# `later treatments` follow a randomised one. A custom estimand's `stages` have weights without roles.
Reached = Literal["treatment", "later treatments", "mediators", "censoring", "stages"]


class Note(Record):
    """A warning or a guess, as its task stores it."""

    code: str
    message: str


class Warned(Note):
    """A warning, with the data, fit or estimand that it is about."""

    where: str
    remedy: str | None = None


class Weights(Record):
    """The size of one stage's representer, on held-out rows."""

    target: str
    stage: str
    at_risk: int
    following: int
    effective_size: float
    largest_weight: float
    cap: float | None
    share_capped: float
    share_poor_overlap: float
    residual_stretch: float
    histogram: dict[Literal["edges", "shares"], list[float]]


class Balance(Record):
    """How far a representer misses its defining identity for one feature, in standard deviations."""

    target: str
    stage: str
    feature: str
    difference: float | None
    std_error: float | None
    unweighted: float | None = None
    """The difference if all the units that have a weight had the same one."""


class LearnerWeight(Record):
    """One member of a stack, averaged over the folds."""

    nuisance: str
    learner: str
    weight: float
    held_out_loss: float | None


class Score(Record):
    """The mean of φ after targeting, which should be zero."""

    target: str
    mean_influence: float
    std_error: float


class CrudeCurve(Record):
    """The Aalen–Johansen risk of a policy's followers, with survey and two-phase weights."""

    times: list[float]
    """Times, or the periods' numbers where the rows have no time."""
    risks: list[float | None]
    at_risk_times: list[float]
    at_risk: list[int]
    """Unweighted counts. For a period, the followers who are not censored in it."""


class ArmCurve(Record):
    """An arm's risk in one subgroup, or overall."""

    estimates: list[Estimate]
    crude: CrudeCurve | None
    """None for a policy that moves the natural treatment, since it has no followers."""


class Arm(Record):
    """The risk under one policy, by the study's first estimator."""

    estimand: str
    label: str
    curves: list[ArmCurve]
    part: Literal["treated", "control"] | None = None
    """Which arm this is, if the estimand is an effect."""
    among: Literal["treated", "control"] | None = None
    """Whom the estimates are about, in an `att` or `atc`."""
    by: str | None = None


class Benchmark(Record):
    """The bounds under a confounder that is `multiple` times as strong as some covariates."""

    columns: list[str]
    multiple: float
    outcome: float | None = None
    treatment: float | None = None
    held: bool = False
    """Whether a share came out below 0 or not below 1, and was held to that range."""
    bound_lower: float | None = None
    bound_upper: float | None = None
    bound_ci_lower: float | None = None
    bound_ci_upper: float | None = None
    bound_note: str | None = None


class RowSensitivity(Record):
    """What gives one result row's bounds at any shares: they are the estimate ∓ k · `scale`."""

    row: str
    scale: float
    null: float | None
    benchmarks: list[Benchmark]
    confounds: list[Reached] | None = None
    """What the confounder acts on in this row, beside the outcome."""


class Calibration(Record):
    """A fit's held-out predictions against its response, in groups of equal size by prediction."""

    nuisance: str
    predicted: list[float]
    observed: list[float]
    std_errors: list[float]


class Overlap(Record):
    """The held-out propensities of the units that get a treatment, and of the others."""

    nuisance: str
    edges: list[float]
    treated: list[float]
    others: list[float]


class Influential(Record):
    """The units that move one estimate most. It would change by about `changes` without each."""

    row: str
    input_rows: list[int]
    changes: list[float]
    std_error: float


class Diagnostics(Record):
    """How far to trust the estimates."""

    warnings: list[Warned]
    guesses: list[str]
    data: DataSummary
    weights: list[Weights]
    balance: list[Balance]
    learners: list[LearnerWeight]
    scores: list[Score]
    inferred: Inferred | None = None
    arms: list[Arm] | None = None
    sensitivity: list[RowSensitivity] | None = None
    overlap: list[Overlap] | None = None
    calibration: list[Calibration] | None = None
    influential: list[Influential] | None = None
    baseline: Baseline | None = None
    crude: list[Estimate] | None = None
    """The rows of the `unadjusted` estimator, where the study does not list it."""
    wording: Wording | None = None
    covariance: list[list[float | None]] | None = None
    """Of the scenario's result rows, in their order."""
