"""Typed functions that build a study, for editors and notebooks that complete names.

Each argument is the study file's key of the same name, and one that is left out keeps its default.

Examples:
    >>> from riesz_pipeline import build, estimate
    >>> study = build.study(treatment="A", outcome="Y", estimands={"effect": build.ate()}, folds=1)
    >>> round(estimate(study, {"A": [0, 1] * 50, "Y": [0, 1, 1, 1] * 25}).params.iloc[0].item(), 3)
    0.5
"""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, NewType

from riesz_pipeline.study.inputs import Columns
from riesz_pipeline.study.keys import Estimator
from riesz_pipeline.study.model import Study

Estimand = NewType("Estimand", dict[str, Any])
Policy = NewType("Policy", dict[str, Any])
FollowUp = NewType("FollowUp", dict[str, Any])
Long = NewType("Long", dict[str, Any])
TwoPhase = NewType("TwoPhase", dict[str, Any])
Missing = NewType("Missing", dict[str, Any])
Learners = NewType("Learners", dict[str, Any])
Sensitivity = NewType("Sensitivity", dict[str, Any])
Step = NewType("Step", dict[str, Any])
Label = NewType("Label", dict[str, Any])
Report = NewType("Report", dict[str, Any])

Level = str | int | float | bool
Names = str | Sequence[str]
Groups = str | Sequence[str | Sequence[str]]
Bound = float | str | Sequence[float | str]
Formula = str | float | Callable[..., Any]


def _given(arguments: Mapping[str, Any]) -> dict[str, Any]:
    return {key: _plain(value) for key, value in arguments.items() if value is not None}


def _plain(value: Any) -> Any:
    """Ranges, arrays and a data frame's columns become lists."""
    if isinstance(value, range):
        return list(value)
    return value.tolist() if hasattr(value, "tolist") else value


def study(
    *,
    estimands: Mapping[str, Estimand],
    treatment: Groups | None = None,
    outcome: Names | None = None,
    baseline: Names | None = None,
    time_varying: Groups | None = None,
    observed: Names | None = None,
    competing: Names | None = None,
    mediators: Groups | None = None,
    post_treatment: Groups | None = None,
    categorical: Names | None = None,
    continuous: Names | None = None,
    id: Names | None = None,
    weights: str | None = None,
    cluster: str | None = None,
    strata: str | None = None,
    imputation: str | None = None,
    data: str | Path | None = None,
    prepare: Sequence[Step] | None = None,
    follow_up: FollowUp | None = None,
    long: Long | None = None,
    two_phase: TwoPhase | None = None,
    missing: Missing | None = None,
    learners: Learners | None = None,
    sensitivity: Sensitivity | None = None,
    report: Report | None = None,
    estimators: Estimator | Sequence[Estimator] | None = None,
    representers: Literal["ratio", "direct", "outcome_adaptive"] | None = None,
    propensity: float | str | None = None,
    trim: tuple[float, float] | None = None,
    folds: int | str | None = None,
    repeats: int | None = None,
    confidence: float | None = None,
    seed: int | None = None,
    **others: Any,
) -> Study:
    """A validated study. The arguments from `treatment` to `imputation` are the columns' roles.

    Args:
        estimands: By the names that their rows get.
        **others: Any other key of a study file, such as `scenarios`.
    """
    keys = _given(locals())
    columns = {role: keys.pop(role) for role in Columns.model_fields if role in keys}
    del keys["others"]
    return Study(**{"columns": columns} | keys | others)


def ate(*, treated: Level | None = None, control: Level | None = None, by: Names | None = None) -> Estimand:
    """The average effect of the level `treated`, by default 1, against `control`, by default 0."""
    return Estimand(_given(locals()) | {"kind": "ate"})


def att(*, treated: Level | None = None, control: Level | None = None, by: Names | None = None) -> Estimand:
    """The average effect among the treated."""
    return Estimand(_given(locals()) | {"kind": "att"})


def atc(*, treated: Level | None = None, control: Level | None = None, by: Names | None = None) -> Estimand:
    """The average effect among the controls."""
    return Estimand(_given(locals()) | {"kind": "atc"})


def ato(*, treated: Level | None = None, control: Level | None = None, by: Names | None = None) -> Estimand:
    """The average effect in the overlap population."""
    return Estimand(_given(locals()) | {"kind": "ato"})


def mean(policy: Policy | Literal["natural"], *, by: Names | None = None) -> Estimand:
    """The mean outcome, or the risk, under a policy."""
    return Estimand(_given(locals()) | {"kind": "mean"})


def restricted_mean(policy: Policy | Literal["natural"], *, by: Names | None = None) -> Estimand:
    """The mean time free of events up to each horizon, under a policy."""
    return Estimand(_given(locals()) | {"kind": "restricted_mean"})


def quantile(policy: Policy | Literal["natural"], *, levels: float | Sequence[float]) -> Estimand:
    """The outcome's quantiles under a policy."""
    return Estimand(_given(locals()) | {"kind": "quantile"})


def arms(
    *,
    reference: Level | None = None,
    contrast: Literal["difference", "ratio", "odds_ratio"] | None = None,
    by: Names | None = None,
) -> Estimand:
    """The mean under each level of the treatment, and its contrast with the reference level's."""
    return Estimand(_given(locals()) | {"kind": "arms"})


def mediation(*, treated: Level | None = None, control: Level | None = None) -> Estimand:
    """The direct, indirect and total effects."""
    return Estimand(_given(locals()) | {"kind": "mediation"})


def shift_curve(
    shifts: Sequence[float],
    *,
    multiply: bool | None = None,
    lower: Bound | None = None,
    upper: Bound | None = None,
) -> Estimand:
    """The mean outcome with the dose shifted, or multiplied, by each amount."""
    return Estimand(_given(locals()) | {"kind": "shift_curve"})


def odds_curve(
    odds: Sequence[float], *, treated: Level | None = None, control: Level | None = None
) -> Estimand:
    """The mean outcome with everyone's odds of treatment multiplied by each amount."""
    return Estimand(_given(locals()) | {"kind": "odds_curve"})


def dose_response(doses: Sequence[float], *, half_width: float | None = None) -> Estimand:
    """The mean outcome with everyone's dose near to each value."""
    return Estimand(_given(locals()) | {"kind": "dose_response"})


def projection(of: str, *, onto: Names) -> Estimand:
    """The least-squares fit of the named effect or mean on baseline columns."""
    return Estimand(_given(locals()) | {"kind": "projection"})


def difference(first: str, second: str) -> Estimand:
    """One named estimand less another."""
    return Estimand({"kind": "difference", "of": [first, second]})


def ratio(first: str, second: str) -> Estimand:
    """One named estimand over another."""
    return Estimand({"kind": "ratio", "of": [first, second]})


def odds_ratio(first: str, second: str) -> Estimand:
    """The odds of one named risk over those of another."""
    return Estimand({"kind": "odds_ratio", "of": [first, second]})


def estimand(
    kind: Literal["average_quantile", "custom", "function", "learned_rule", "msm"], **keys: Any
) -> Estimand:
    """One of the kinds that have no function of their own."""
    return Estimand(keys | {"kind": kind})


def policy(
    *,
    set: Level | Sequence[Level] | None = None,
    rule: Formula | Sequence[Formula] | None = None,
    shift: float | Sequence[float] | None = None,
    multiply: float | Sequence[float] | None = None,
    chance: Formula | Sequence[Formula] | None = None,
    odds: float | Sequence[float] | None = None,
    lower: Bound | None = None,
    upper: Bound | None = None,
    treated: Level | None = None,
    control: Level | None = None,
) -> Policy:
    """What treatment each unit gets, by exactly one of the first six. A list has one entry a period."""
    return Policy(_given(locals()))


def follow_up(
    *,
    time: str,
    status: str,
    event: Level,
    censored: Level | Sequence[Level],
    competing: Level | Sequence[Level] | None = None,
    times: Sequence[float] | None = None,
    entry: str | None = None,
    id: str | None = None,
    start: str | None = None,
    width: float | None = None,
    treatment: Literal["baseline", "varying"] | None = None,
) -> FollowUp:
    """A time and a status, in place of an outcome. The last four are for start-stop rows."""
    return FollowUp(_given(locals()))


def long(
    *,
    id: str,
    period: str,
    outcome: Literal["final", "event"] | None = None,
    earlier_outcomes: Literal["history", "ignore"] | None = None,
    treatment: Literal["baseline", "varying"] | None = None,
) -> Long:
    """Data with a row for each person and period."""
    return Long(_given(locals()))


def two_phase(
    *,
    indicator: str,
    given: Names,
    probability: str | None = None,
    learner: Any = None,
    regression: Any = None,
) -> TwoPhase:
    """Some columns are measured only where `indicator` is 1."""
    return TwoPhase(_given(locals()))


def missing(
    *,
    outcome: Literal["refuse", "censor", "drop"] | None = None,
    covariates: Literal["refuse", "impute", "drop"] | None = None,
    other: Literal["refuse", "drop"] | None = None,
) -> Missing:
    """What to do about empty cells."""
    return Missing(_given(locals()))


def learners(
    *, outcome: Any = None, representer: Any = None, periods: Mapping[int, Learners] | None = None
) -> Learners:
    """Each library is a learner's name, a scikit-learn estimator, or a list of them to stack."""
    return Learners(_given(locals()))


def sensitivity(
    *,
    outcome: float | None = None,
    treatment: float | None = None,
    benchmark: Groups | None = None,
    multiples: Sequence[float] | None = None,
    confounds: Sequence[Literal["treatment", "censoring", "mediators"]] | None = None,
    periods: Sequence[int] | None = None,
    limits: bool | None = None,
) -> Sensitivity:
    """How strong an unmeasured confounder might be."""
    return Sensitivity(_given(locals()))


def keep(condition: str, *, label: str | None = None) -> Step:
    """A step of `prepare` that keeps the rows where an expression holds."""
    return Step(_given({"keep": condition, "label": label}))


def derive(**columns: str | float) -> Step:
    """A step of `prepare` that adds a column for each expression."""
    return Step({"derive": columns})


def join(
    data: str | Path,
    *,
    by: Names | Mapping[str, str],
    columns: Names | None = None,
    matched: str | None = None,
) -> Step:
    """A step of `prepare` that adds columns from another table."""
    return Step({"join": _given(locals())})


def label(
    label: str | None = None, *, unit: str | None = None, levels: Mapping[Any, str] | None = None
) -> Label:
    """What the report calls a column, its unit and its values."""
    return Label(_given(locals()))


def report(
    *,
    title: str | None = None,
    participants: str | None = None,
    labels: Mapping[str, str | Label] | None = None,
    hide_counts_below: int | None = None,
) -> Report:
    """How the report speaks of the study."""
    return Report(_given(locals()))
