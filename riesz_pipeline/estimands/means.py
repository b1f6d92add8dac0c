"""Means under policies, and their differences. With events or follow-up times, the means are risks."""

from riesz_pipeline.data.formulas import ONE, Constant, Formula, Match, product
from riesz_pipeline.errors import Refusal, listed
from riesz_pipeline.estimands import policy as policies
from riesz_pipeline.estimands.chain import Functional, Names
from riesz_pipeline.estimands.estimand import Estimand, Fields, Setting
from riesz_pipeline.estimands.follow_up import survival_curve
from riesz_pipeline.estimands.periods import period_curve
from riesz_pipeline.notes import guess
from riesz_pipeline.study import estimands as declared
from riesz_pipeline.study.estimands import Policy

_OWN_ARM = {"att": "treated", "atc": "control"}


def mean(setting: Setting, spec: declared.Mean) -> Estimand:
    """`kind: mean`: E[Y^d], overall or within each subgroup."""
    rows = []
    for fields, group in _subgroups(setting, spec.by):
        chains = _curve(setting, spec.policy, group, (spec.by,) if spec.by else ())
        rows += setting.rows("mean", {"mean": chains}, fields, group)
    words = f"The {setting.measure} if {policies.in_words(setting, spec.policy)}{_within(spec.by)}."
    return Estimand(
        words, setting.assumptions(), rows, in_outcome_range=True, labels=_labels(setting, "risk")
    )


def effect(setting: Setting, spec: declared.Effect) -> Estimand:
    """`kind: ate`, `att` and `atc`: E[Y^treated − Y^control], among everyone or among one arm."""
    treated, control = Policy(set=spec.treated), Policy(set=spec.control)
    if policies.points(setting, treated) == policies.points(setting, control):
        raise Refusal("treated and control are the same.")
    by = (spec.by,) if spec.by else ()
    rows = []
    # A plain ATE has one group, everyone, and so one row over two chains.
    for fields, group in _groups_of_effect(setting, spec):
        arms = {
            "treated": _curve(setting, treated, group, by),
            "control": _curve(setting, control, group, by),
        }
        rows += setting.rows("treated - control", arms, fields, group)
    among = f", among the {_OWN_ARM[spec.kind]} units" if spec.kind in _OWN_ARM else ""
    words = (
        f"The {setting.measure} if {policies.in_words(setting, treated)}, less that if it were set to "
        f"{policies.spelt(spec.control)}{among}{_within(spec.by)}."
    )
    return Estimand(words, setting.assumptions(), rows, labels=_labels(setting, "risk difference"))


def _groups_of_effect(setting: Setting, spec: declared.Effect) -> list[tuple[Fields, Formula]]:
    """Whom each row averages over: a subgroup or, for an ATT or ATC, those of it who are in one arm."""
    if spec.kind not in _OWN_ARM:
        return _subgroups(setting, spec.by)
    level = spec.treated if spec.kind == "att" else spec.control
    in_arm = _receiving(setting, Policy(set=level))
    return [(fields, product(in_arm, subgroup)) for fields, subgroup in _subgroups(setting, spec.by)]


def shift_curve(setting: Setting, spec: declared.ShiftCurve) -> Estimand:
    """`kind: shift_curve`: E[Y^{A + δ}] for each δ."""
    rows = []
    for shift in spec.shifts:
        policy = Policy(shift=shift, lower=spec.lower, upper=spec.upper)
        rows += setting.rows("mean", {"mean": _curve(setting, policy)}, {"shift": shift})
    words = (
        f"The {setting.measure} if the dose were shifted by each amount. "
        "The trend is its least-squares slope."
    )
    return Estimand(
        words, setting.assumptions(), rows, in_outcome_range=True, labels=_labels(setting, "risk")
    )


def restricted_mean(setting: Setting, spec: declared.RestrictedMean) -> Estimand:
    """`kind: restricted_mean`: E[min(T^d, τ)], the time free of all events up to each horizon τ."""
    if not setting.gives_risks:
        raise Refusal("a restricted mean needs a time and a status, under follow_up, or an event outcome.")
    rows = []
    for fields, group in _subgroups(setting, spec.by):
        means = _curve(setting, spec.policy, group, (spec.by,) if spec.by else (), restricted=True)
        rows += setting.rows("mean", {"mean": means}, fields, group, risks=False)
    policy = policies.in_words(setting, spec.policy)
    span = "time free of all events, up to each time"
    if not setting.study.follow_up:
        span = "number of periods begun free of all events, up to each period"
    words = f"The mean {span}, if {policy}{_within(spec.by)}."
    return Estimand(words, setting.assumptions(), rows, labels={"measure": "restricted mean"})


def _curve(
    setting: Setting, policy: Policy | str, group: Formula = ONE, by: Names = (), *, restricted: bool = False
) -> tuple[Functional, ...]:
    """E[1(group) · Y^d] at each horizon: from hazards if there are exact times, and otherwise by periods."""
    build = survival_curve if setting.timeline.times else period_curve
    return build(setting, policy, group, by, restricted=restricted)


def _labels(setting: Setting, measure: str) -> Fields:
    return {"measure": measure} if setting.gives_risks else {}


def _within(by: str | None) -> str:
    return f", within each level of {by}" if by else ""


def _receiving(setting: Setting, policy: Policy) -> Formula:
    """1 for the units whose own treatment is the one that the policy sets."""
    first, *later = policies.points(setting, policy)
    if any(point.changes for point in later):
        raise Refusal("att and atc need a treatment that is given in one period only.")
    codes = tuple(value.value for _, value in first.changes if isinstance(value, Constant))
    return Match(first.columns, (codes,))


def _subgroups(setting: Setting, by: str | None) -> list[tuple[Fields, Formula]]:
    """Each subgroup's fields and indicator. Without `by`, everyone is the one group."""
    if by is None:
        return [({}, ONE)]
    data, column = setting.data, setting.timeline.place(by)
    if (column.role, column.period) not in (("baseline", 0), ("time_varying", 1)):
        raise Refusal(f"by: '{by}' is not measured before treatment.")
    levels = data.levels(by)
    if levels is None:
        raise Refusal(f"by: '{by}' is continuous. Group it, or list it under columns.categorical.")
    if data.has_gaps(by):
        raise Refusal(f"by: '{by}' has missing values, so some units belong to no subgroup.")
    groups = {data.kind(by).level(level): Match((by,), ((level,),)) for level in levels}
    weightless = [level for level, group in groups.items() if not setting.counted(group).any()]
    if weightless:
        guess(f"Subgroup {listed(weightless)} of '{by}' has no weight, and so has no result.")
    return [({"subgroup": level}, group) for level, group in groups.items() if level not in weightless]
