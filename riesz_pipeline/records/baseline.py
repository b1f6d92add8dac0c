"""Table 1: who is in each arm, before and after weighting."""

from riesz_pipeline.records.base import Record


class Group(Record):
    """The units with one level of the first treatment, or all if `level` is None. Counts are unweighted."""

    level: str | int | float | None
    units: int
    events: int | None = None
    competing_events: int | None = None
    censored: int | None = None
    effective_size: float | None = None
    people: int | None = None
    """The distinct values of `columns.id`, if some have several units."""


class Moments(Record):
    """Of a covariate, or of a level's indicator, among the units that have it recorded."""

    mean: float | None
    sd: float | None


class Characteristic(Record):
    """One covariate, or one level of it. Each list has an entry for each group."""

    column: str
    level: str | int | float | None
    missing: list[int]
    counts: list[int] | None
    """For a level, the number of units that have it."""
    before: list[Moments]
    """With survey and two-phase weights alone."""
    after: list[Moments] | None
    difference_before: float | None
    """The range of the arms' means, over the root of their mean variance before weighting."""
    difference_after: float | None
    implied_counts: list[int] | None = None
    """For a number, the least count that its mean and SD could give away."""


class Baseline(Record):
    """Table 1. It describes phase two in a two-phase study, and the first copy of imputed data."""

    treatment: str | None
    groups: list[Group]
    characteristics: list[Characteristic]
    weighted_for: str | None
    """The estimand whose first-period weights are applied."""
    left_out: int
    """Covariates that are dates, have too many levels, or are beyond the table's length."""
    to_last_horizon: bool = False
    """Whether the study has horizons, and its groups' events and censoring are counted up to the last."""
