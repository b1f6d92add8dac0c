"""What was read, and what was inferred from it."""

from typing import Any, Literal

from riesz_pipeline.records.base import Record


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


class Endings(Record):
    """The units, by how their follow-up ended."""

    events: int
    competing_events: int
    censored: int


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
    by_last_horizon: Endings | None = None
    """With exact follow-up times, the endings that the estimates are about."""
    people: int | None = None
    """The distinct values of `columns.id`, if some have several units."""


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
    folds: int | None = None
    """The number of folds that were used. It is 1 where there are no covariates, whatever the study says."""
    propensity: Literal["by stratum", "overall"] | None = None
    """Given where the arms' shares under `randomisation` serve as the propensity."""


class ReadFrom(Record):
    """One table that a study read. The hash is of the columns that it took."""

    source: str | dict[str, Any]
    rows: int
    hash: str
    version: str | None
