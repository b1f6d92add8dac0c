"""What a run says against the runs before it."""

from typing import Literal

from riesz_pipeline.records.base import Record


class Profiled(Record):
    """One feature of the analysed units, unweighted: a number, a level's indicator, or that of a gap."""

    column: str
    feature: str
    role: str
    units: int
    mean: float | None
    sd: float | None


class Drift(Record):
    """One feature, against the run before."""

    feature: str
    role: str
    previous: float
    mean: float
    difference: float | None
    """In pooled standard deviations. Null is infinite."""
    sd_ratio: float | None
    notable: bool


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
    drift: list[Drift] | None = None
    """The features that moved most, largest first."""


class Look(Record):
    """One run of the history, for the plot of estimates over time."""

    run: str
    study: str
    """A hash that differs where the study does."""
    rows: dict[str, list[float | None]]
    """By row: the estimate, its limits, and those of its confidence sequence if it has one."""


class Raised(Record):
    """One of the study's alerts that a run set off."""

    name: str
    kind: Literal["crosses", "moves", "warning", "fails"]
    message: str
