"""Result rows, joint tests, and estimands in words."""

from collections.abc import Mapping
from typing import Any, Literal

from pydantic import ConfigDict

from riesz_pipeline.records.axes import AXES, CATEGORIES, HORIZONS, Axis, RowScale
from riesz_pipeline.records.base import Published, Record
from riesz_pipeline.study.keys import Estimator

# A scenario with more rows than this keeps no covariance matrix.
MOST_COVARYING = 200


class Estimate(Record):
    """One result row. A field that is not listed here is an axis of its estimand's own."""

    model_config = ConfigDict(extra="allow")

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
    sequence_lower: float | None = None
    """With `confidence_sequence`: this and the next hold at every look at a growing study at once."""
    sequence_upper: float | None = None

    def field_order(self) -> list[str]:
        """What identifies the row comes first."""
        first = [
            "estimand",
            "estimator",
            *axes_of(dict.fromkeys([*self.model_fields_set, *(self.model_extra or ())])),
        ]
        return list(dict.fromkeys(first + super().field_order()))


def axes_of(row: Mapping[str, Any]) -> list[str]:
    """The fields of a row, or the columns of a table of rows, that say which row it is."""
    return [axis for axis in AXES if axis in row] + sorted(row.keys() - Estimate.model_fields.keys())


def curve_axes(row: Mapping[str, Any]) -> list[str]:
    """The axes that make curves, with the one that a plot should put along its bottom first."""
    axes, last = (axis for axis in axes_of(row) if axis not in CATEGORIES), (*HORIZONS, "level")
    return sorted(
        (axis for axis in axes if not isinstance(row[axis], str)),
        key=lambda axis: last.index(axis) if axis in last else -1,
    )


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
    strategies: list[str] | None = None
    """The policies that it names, each as a clause that follows "if"."""
    arms: list[str] | None = None
    """For an effect, the names of the treated and the control level."""
    parts: list[str] | None = None
    """The estimands whose rows it combines, and whose assumptions it has."""
    axes: list[Axis] | None = None
    scales: dict[str, RowScale] | None = None
    """By the rows' `term`, which is followed by " at" for a fit along a spline."""
    among: str | None = None
    """The population, as a phrase that follows "those", unless it is everyone."""
    is_model: bool | None = None
    """Whether its terms are the coefficients of columns, whose slopes have a joint test."""
    goes_by_name: bool | None = None
    """Whether only the study knows what it means."""
    declares_stages: bool | None = None
    """Whether it names the columns that it adjusts for."""
    question: str | None = None
    """What it asks, beyond the effect of the treatment on the outcome."""


def is_function(about: Published) -> bool:
    """Whether a described estimand is the study's own expression in other estimands."""
    return bool(about.get("goes_by_name") and about.get("parts"))
