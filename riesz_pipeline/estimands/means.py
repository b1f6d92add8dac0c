"""Means under policies, and their differences. With events or follow-up times, the means are risks."""

from riesz_pipeline.data.formulas import ONE, Constant, Formula, Match, product
from riesz_pipeline.errors import Refusal
from riesz_pipeline.estimands import policy as policies
from riesz_pipeline.estimands.chain import Functional, Names
from riesz_pipeline.estimands.estimand import Estimand, Fields, Setting
from riesz_pipeline.estimands.follow_up import survival_curve
from riesz_pipeline.estimands.periods import period_curve
from riesz_pipeline.estimands.regime import AnyRegime
from riesz_pipeline.estimands.subgroups import subgroups
from riesz_pipeline.estimands.words import in_words, quoted, within
from riesz_pipeline.study import estimands as declared
from riesz_pipeline.study.policies import Policy

_OWN_ARM = {"att": "treated", "atc": "control"}


def mean(setting: Setting, spec: declared.Mean) -> Estimand:
    """`kind: mean`: E[Y^d], overall or within each subgroup."""
    rows = []
    for fields, group in subgroups(setting, spec.by_columns):
        chains = mean_curve(setting, spec.policy, group, spec.by_columns)
        rows += setting.rows("mean", {"mean": chains}, fields, group)
    words = f"The {setting.measure} if {in_words(setting, spec.policy)}{within(setting, spec.by_columns)}."
    return Estimand(
        words,
        _assumptions(setting, spec.policy),
        rows,
        in_outcome_range=True,
        labels=risk_labels(setting, "risk"),
    )


def _assumptions(setting: Setting, policy: Policy | str) -> tuple[str, ...]:
    return setting.assumptions(from_propensity=isinstance(policy, Policy) and policy.odds is not None)


def effect(setting: Setting, spec: declared.Effect) -> Estimand:
    """`kind: ate`, `att` and `atc`: E[Y^treated − Y^control], among everyone or among one arm."""
    treated, control = Policy(set=spec.treated), Policy(set=spec.control)
    if policies.points(setting, treated) == policies.points(setting, control):
        raise Refusal("treated and control are the same.")
    by = spec.by_columns
    rows = []
    # A plain ATE has one group, everyone, and so one row over two chains.
    for fields, group in _groups_of_effect(setting, spec):
        arms = {
            "treated": mean_curve(setting, treated, group, by),
            "control": mean_curve(setting, control, group, by),
        }
        rows += setting.rows("treated - control", arms, fields, group)
    among = f", among the {_OWN_ARM[spec.kind]} units" if spec.kind in _OWN_ARM else ""
    words = (
        f"The {setting.measure} if {in_words(setting, treated)}, less that if it were set to "
        f"{quoted(setting, spec.control)}{among}{within(setting, spec.by_columns)}."
    )
    return Estimand(words, setting.assumptions(), rows, labels=risk_labels(setting, "risk difference"))


def _groups_of_effect(setting: Setting, spec: declared.Effect) -> list[tuple[Fields, Formula]]:
    """Whom each row averages over: a subgroup or, for an ATT or ATC, those of it who are in one arm."""
    if spec.kind not in _OWN_ARM:
        return subgroups(setting, spec.by_columns)
    level = spec.treated if spec.kind == "att" else spec.control
    in_arm = _receiving(setting, Policy(set=level))
    return [(fields, product(in_arm, subgroup)) for fields, subgroup in subgroups(setting, spec.by_columns)]


def shift_curve(setting: Setting, spec: declared.ShiftCurve) -> Estimand:
    """`kind: shift_curve`: E[Y^{A + δ}] for each δ."""
    rows = []
    for shift in spec.shifts:
        rows += setting.rows("mean", {"mean": mean_curve(setting, spec.policy_at(shift))}, {"shift": shift})
    words = (
        f"The {setting.measure} if {setting.wording.treatment} were "
        f"{'multiplied' if spec.multiply else 'shifted'} by "
        "each amount. "
        "The trend is its least-squares slope."
    )
    return Estimand(
        words, setting.assumptions(), rows, in_outcome_range=True, labels=risk_labels(setting, "risk")
    )


def odds_curve(setting: Setting, spec: declared.OddsCurve) -> Estimand:
    """`kind: odds_curve`: the mean with everyone's odds of treatment multiplied by each δ."""
    rows = []
    for delta in spec.odds:
        policy = Policy(odds=delta, treated=spec.treated, control=spec.control)
        rows += setting.rows("mean", {"mean": mean_curve(setting, policy)}, {"odds": delta})
    words = (
        f"The {setting.measure} if each unit's odds of {setting.wording.treatment} being "
        f"{quoted(setting, spec.treated)} were multiplied by "
        "each amount."
    )
    assumptions = setting.assumptions(from_propensity=True)
    return Estimand(words, assumptions, rows, in_outcome_range=True, labels=risk_labels(setting, "risk"))


def restricted_mean(setting: Setting, spec: declared.RestrictedMean) -> Estimand:
    """`kind: restricted_mean`: E[min(T^d, τ)], the time free of all events up to each horizon τ."""
    if not setting.gives_risks:
        raise Refusal("a restricted mean needs a time and a status, under follow_up, or an event outcome.")
    rows = []
    for fields, group in subgroups(setting, spec.by_columns):
        means = mean_curve(setting, spec.policy, group, spec.by_columns, restricted=True)
        rows += setting.rows("mean", {"mean": means}, fields, group, risks=False)
    policy = in_words(setting, spec.policy)
    span = "time free of all events, up to each time"
    if not setting.study.follow_up:
        span = "number of periods begun free of all events, up to each period"
    words = f"The mean {span}, if {policy}{within(setting, spec.by_columns)}."
    return Estimand(words, _assumptions(setting, spec.policy), rows, labels={"measure": "restricted mean"})


def mean_curve(
    setting: Setting, policy: AnyRegime, group: Formula = ONE, by: Names = (), *, restricted: bool = False
) -> tuple[Functional, ...]:
    """E[1(group) · Y^d] at each horizon: from hazards if there are exact times, and otherwise by periods."""
    build = survival_curve if setting.timeline.times else period_curve
    return build(setting, policy, group, by, restricted=restricted)


def risk_labels(setting: Setting, measure: str) -> Fields:
    """The `measure` of rows that are risks."""
    return {"measure": measure} if setting.gives_risks else {}


def _receiving(setting: Setting, policy: Policy) -> Formula:
    """1 for the units whose own treatment is the one that the policy sets."""
    first, *later = policies.points(setting, policy)
    if any(point.changes for point in later):
        raise Refusal("att and atc need a treatment that is given in one period only.")
    codes = tuple(value.value for _, value in first.changes if isinstance(value, Constant))
    return Match(first.columns, (codes,))
