"""Result rows, joint tests, and estimands in words."""

from typing import Literal

from riesz_pipeline.records.base import Record
from riesz_pipeline.study.model import Estimator

# The fields that tell one estimand's rows apart.
ROW_FIELDS = ("scenario", "subgroup", "term", "period", "shift", "level", "time", "arm", "odds", "dose", "at")
# A scenario with more rows than this keeps no covariance matrix.
MOST_COVARYING = 200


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
    sequence_lower: float | None = None
    """With `confidence_sequence`: this and the next hold at every look at a growing study at once."""
    sequence_upper: float | None = None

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
    strategies: list[str] | None = None
    """The policies that it names, each as a clause that follows "if"."""
    arms: list[str] | None = None
    """For an effect, the names of the treated and the control level."""
