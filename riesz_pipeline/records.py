"""What a run reports, as typed records. The published schemas are generated from these."""

from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict

from riesz_pipeline.study.model import Estimator

# The fields that tell one estimand's rows apart.
ROW_FIELDS = ("scenario", "subgroup", "term", "period", "shift", "level", "time", "arm", "odds", "dose", "at")


class Record(BaseModel):
    """An optional field that was never set is left out of the published form."""

    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True, defer_build=True)

    def field_order(self) -> list[str]:
        """The fields that are published."""
        return [name for name in type(self).model_fields if name in self.model_fields_set]

    def published(self) -> dict[str, Any]:
        """As strict JSON's dicts and lists."""
        return dict(plain(self))


class Estimate(Record):
    """One result row."""

    estimand: str
    estimator: Estimator
    estimate: float | None
    std_error: float | None
    ci_lower: float | None
    ci_upper: float | None
    band_lower: float | None = None
    band_upper: float | None = None
    split_sd: float | None = None
    subgroup: str | int | float | None = None
    term: str | None = None
    period: int | None = None
    shift: int | float | None = None
    level: float | None = None
    measure: (
        Literal[
            "risk",
            "risk difference",
            "restricted mean",
            "restricted mean difference",
            "restricted mean ratio",
        ]
        | None
    ) = None
    effects: Literal["natural", "interventional"] | None = None
    time: int | float | None = None
    p_value: float | None = None
    """Two-sided, against 0 for a difference or slope and 1 for a ratio."""
    interval: Literal["wald", "log", "wilson", "newcombe", "fieller"] | None = None
    """How the limits and the p-value are made. A limit that is null beside an estimate is infinite."""
    df: float | None = None
    """The degrees of freedom, if the reference is Student's t."""
    interval_std_error: float | None = None
    """The standard error behind the limits, if it is corrected for few clusters or poor overlap."""
    family: str | None = None
    family_lower: float | None = None
    family_upper: float | None = None
    p_adjusted: float | None = None
    bound_lower: float | None = None
    """With `sensitivity`: this and the next are how far its confounder could move the estimate."""
    bound_upper: float | None = None
    bound_ci_lower: float | None = None
    bound_ci_upper: float | None = None
    robustness_value: float | None = None
    """The common share of outcome and treatment at which a bound reaches the null."""
    e_value: float | None = None
    e_value_ci: float | None = None
    bound_note: str | None = None
    """Why a bound, or its limits, are not given."""
    arm: str | int | float | None = None
    odds: int | float | None = None
    dose: int | float | None = None
    at: float | None = None
    """The value of the column `term` at which a projection's spline is read."""
    scenario: str | None = None

    def field_order(self) -> list[str]:
        """What identifies the row comes first."""
        first = [name for name in ("estimand", "estimator", *ROW_FIELDS) if name in self.model_fields_set]
        return list(dict.fromkeys(first + super().field_order()))


class JointTest(Record):
    """Wald's test that an estimand does not vary."""

    estimand: str
    estimator: Estimator
    across: Literal["subgroup", "term"]
    within: dict[str, str | int | float]
    """The fields that the tested rows share."""
    statistic: float | None
    df: int
    p_value: float | None
    contrasts: list[Estimate] | None = None
    """Each other subgroup less the first, or over the first if the rows are ratios."""


class Described(Record):
    """An estimand in words."""

    kind: str
    words: str
    assumptions: list[str]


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


class Handled(Record):
    """What was done about one column's gaps, and to how many units."""

    column: str
    action: Literal["drop", "impute", "censor", "unsample"]
    rows: int


class MissingSummary(Record):
    """The study's `missing` choices, and what they did."""

    choices: dict[str, str]
    handled: list[Handled]


class Trimmed(Record):
    """The range of the propensity that is kept, and the units that fall outside it."""

    lowest: float
    highest: float
    below: int
    above: int
    by_treatment: dict[str, int]
    """Those who left, by the treatment that they got."""


class PreparedStep(Record):
    """One step of `prepare`."""

    step: str
    rows_in: int
    rows_out: int
    label: str | None = None
    unmatched: int | None = None
    """For a join, the rows whose key the other table lacks. They stay."""
    unknown: int | None = None
    """For `keep`, those of the rows that leave for which it is unknown."""


class DataSummary(Record):
    """How many rows were read, and how many units are analysed."""

    units: int
    dropped: int
    clusters: int | None
    sampled: int | None
    missing: MissingSummary
    input_rows: int
    periods: int
    sampling_weight_total: float | None = None
    events: int | None = None
    """With exact follow-up times, this and the next two count the units by how their follow-up ended."""
    competing_events: int | None = None
    censored: int | None = None
    trimmed: Trimmed | None = None
    prepared: list[PreparedStep] | None = None


class ColumnType(Record):
    """How a column is read."""

    column: str
    role: str
    type: str


class Support(Record):
    """The values that a treatment takes."""

    treatment: str
    support: str


class Fit(Record):
    """A nuisance, with the history that it sees. No learners means the default library."""

    nuisance: str
    given: list[str]
    learners: list[str]


class Censoring(Record):
    """The units that are censored at one point of a period."""

    period: int
    before: str
    """What these units leave before."""
    units: int


class Inferred(Record):
    """What the study file left open, and the data settled."""

    columns: list[ColumnType]
    treatments: list[Support]
    fits: list[Fit]
    censoring: list[Censoring]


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


class ReadFrom(Record):
    """One table that a study read. The hash is of the columns that it took."""

    source: str | dict[str, Any]
    rows: int
    hash: str
    version: str | None


class Provenance(Record):
    """All that the numbers depend on."""

    data_hash: str
    study: dict[str, Any]
    seed: int
    versions: dict[str, str]
    created: str
    sources: list[ReadFrom] | None = None


class Moved(Record):
    """One estimate, against the run before."""

    row: str
    previous: float | None
    estimate: float | None
    change: float | None
    in_std_errors: float | None


class Changes(Record):
    """What differs from the run before, where a history is kept."""

    since: str
    data_changed: bool
    study_changed: bool
    versions_changed: bool
    estimates: list[Moved]


class Scenario(Record):
    """A further scenario's own part of the results, or else why it was refused."""

    refusal: str | None = None
    estimands: dict[str, Described] | None = None
    diagnostics: Diagnostics | None = None
    provenance: Provenance | None = None
    tests: list[JointTest] | None = None


class Results(Record):
    """results.json"""

    format_version: Literal[1]
    estimates: list[Estimate]
    estimands: dict[str, Described]
    diagnostics: Diagnostics
    provenance: Provenance
    tasks: dict[Literal["computed", "reused"], int]
    influence_checksum: str | None = None
    """XXH3-128 of influence.parquet, once that is written."""
    changes: Changes | None = None
    scenarios: dict[str, Scenario] | None = None
    """Those beside `main`, whose own parts stand above. `estimates` has the rows of all."""
    rows_checksum: str | None = None
    """The same of rows.parquet, if there is one."""
    tests: list[JointTest] | None = None


class Checkpoint(Record):
    """The `riesz` entry in a checkpoint's Arrow metadata.

    The file is an Arrow IPC stream, and then the 16-byte XXH3-128 of its key and that stream. The data's
    table has a float64 column for each study column. A split's has `fold` (int16). A fit's has the float64
    columns `observed` and `at DIGEST` for each evaluation point, over the held-out rows or all rows. A
    hazard's has those once for each interval, as `observed, interval 1`. A target's has
    `uncentred_influence`, where its interval needs them each unit's `follower_weight`, and `row NAME` for
    each column that it adds to the table of rows. The moments of a sensitivity bound each have their
    uncentred influence values, if limits need them, as `moment 0` and so on.
    Diagnostics have no columns. A step of `prepare` has each row's `match`, a column's `values`, or the
    positions `kept`. A user's own step has its table as the bytes of an Arrow stream, in `table`.
    """

    format_version: Literal[1]
    info: dict[str, Any]
    notes: list[Note]


def plain(value: Any) -> Any:
    """Strict JSON: no NaN or infinity, and a name in place of each Python object."""
    if isinstance(value, Record):
        return {key: plain(getattr(value, key)) for key in value.field_order()}
    if isinstance(value, BaseModel):
        return {key: plain(item) for key, item in value if item is not None or key == "max_weight"}
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return value if np.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, Path):
        return str(value)
    return f"<function {value.__name__}>" if hasattr(value, "__name__") else " ".join(str(value).split())
