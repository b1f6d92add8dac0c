"""Means under policies and their differences: `mean`, `ate`, `att`, `atc` and `shift_curve`."""

from riesz_pipeline.data.formulas import ONE, Constant, Formula, Match, product
from riesz_pipeline.errors import Refusal
from riesz_pipeline.estimands import policy as policies
from riesz_pipeline.estimands.estimand import Estimand, Fields, Setting
from riesz_pipeline.estimands.regime import curve
from riesz_pipeline.study import estimands as declared
from riesz_pipeline.study.estimands import Policy


def mean(setting: Setting, spec: declared.Mean) -> Estimand:
    rows = []
    for fields, group in _subgroups(setting, spec.by):
        chains = curve(setting, spec.policy, group, (spec.by,) if spec.by else ())
        rows += setting.rows("mean", {"mean": chains}, fields, group)
    words = f"The {setting.measure} if {policies.in_words(spec.policy)}{_within(spec.by)}."
    return Estimand(words, setting.assumptions(), rows, True, _labels(setting, "risk"))


def effect(setting: Setting, spec: declared.Effect) -> Estimand:
    arms = {"treated": Policy(set=spec.treated), "control": Policy(set=spec.control)}
    if policies.points(setting, arms["treated"]) == policies.points(setting, arms["control"]):
        raise Refusal("treated and control are the same.")
    own = {"att": "treated", "atc": "control"}.get(spec.kind)
    among = _receiving(setting, arms[own]) if own else ONE
    rows = []
    for fields, subgroup in _subgroups(setting, spec.by):
        group, by = product(among, subgroup), (spec.by,) if spec.by else ()
        curves = {arm: curve(setting, policy, group, by) for arm, policy in arms.items()}
        rows += setting.rows("treated - control", curves, fields, group)
    words = (
        f"The {setting.measure} if {policies.in_words(arms['treated'])}, less that if it were set to "
        f"{policies.spelt(spec.control)}{f', among the {own} units' if own else ''}{_within(spec.by)}."
    )
    return Estimand(words, setting.assumptions(), rows, labels=_labels(setting, "risk difference"))


def shift_curve(setting: Setting, spec: declared.ShiftCurve) -> Estimand:
    rows = []
    for shift in spec.shifts:
        policy = Policy(shift=shift, lower=spec.lower, upper=spec.upper)
        rows += setting.rows("mean", {"mean": curve(setting, policy)}, {"shift": shift})
    words = (
        f"The {setting.measure} if the dose were shifted by each amount. "
        "The trend is its least-squares slope."
    )
    return Estimand(words, setting.assumptions(), rows, True, _labels(setting, "risk"))


def _labels(setting: Setting, measure: str) -> Fields:
    return {"measure": measure} if setting.timeline.events else {}


def _within(by: str | None) -> str:
    return f", within each level of {by}" if by else ""


def _receiving(setting: Setting, policy: Policy) -> Formula:
    first, *later = policies.points(setting, policy)
    if any(point.changes for point in later):
        raise Refusal("att and atc need a treatment that is given in one period only.")
    codes = tuple(value.value for _, value in first.changes if isinstance(value, Constant))
    return Match(first.columns, (codes,))


def _subgroups(setting: Setting, by: str | None) -> list[tuple[Fields, Formula]]:
    if by is None:
        return [({}, ONE)]
    data, roles = setting.data, {name: (role, t) for name, role, t in setting.timeline.roles()}
    if roles.get(by, ("baseline", 0)) not in (("baseline", 0), ("time_varying", 1)):
        raise Refusal(f"by: '{by}' is not measured before treatment.")
    levels = data.levels(by)
    if levels is None:
        raise Refusal(f"by: '{by}' is continuous. Group it, or list it under columns.categorical.")
    if data.has_gaps(by):
        raise Refusal(f"by: '{by}' has missing values, so some units belong to no subgroup.")
    return [({"subgroup": data.kind(by).level(level)}, Match((by,), ((level,),))) for level in levels]
