"""The chain for a mean under a policy: one stage a period."""

from riesz_pipeline.data.formulas import ONE, Expression, Formula, Point, formula
from riesz_pipeline.errors import Refusal
from riesz_pipeline.estimands import policy as policies
from riesz_pipeline.estimands.chain import Chain, Factor, Names, PolicyRatio, Stage, Term, Uncensored
from riesz_pipeline.estimands.estimand import Setting
from riesz_pipeline.study.estimands import Policy


def curve(setting: Setting, policy: Policy | str, group: Formula = ONE, by: Names = ()) -> tuple[Chain, ...]:
    """One chain a horizon, for the mean of the outcome times the indicator `group`."""
    stages, joined = [], by
    for period, point in enumerate(policies.points(setting, policy), 1):
        joined += _joining(setting, point, period)
        history = tuple(dict.fromkeys(setting.timeline.history(period, setting.study.history) + joined))
        stages.append(_stage(setting, period, history, Term(point, group if period == 1 else ONE)))
    return tuple(
        Chain(tuple(stages[:end]), setting.outcome(end), sequential=True) for end in setting.horizons
    )


def _joining(setting: Setting, point: Point, period: int) -> Names:
    """The columns that a rule reads, which join the history unless they come after the treatment."""
    known = {name: (t, role) for name, role, t in setting.timeline.roles()}
    joining = []
    for name in point.reads:
        t, role = known.get(name, (0, "baseline"))
        if t > period or (t == period and role not in ("time_varying", "treatment")):
            raise Refusal(f"the policy for period {period} reads '{name}', which is not known until later.")
        if name not in setting.timeline[period].treatment:
            joining.append(name)
    return tuple(joining)


def _stage(setting: Setting, period: int, history: Names, term: Term) -> Stage:
    given = history + setting.timeline[period].treatment
    return Stage(
        given,
        (term,),
        period,
        rows=setting.followed(period),
        domain=setting.at_risk(period),
        plus=setting.earlier_event(period),
        factors=(policy_ratio(setting, period, history, term), *uncensored(setting, period, given)),
    )


def policy_ratio(setting: Setting, period: int, history: Names, term: Term) -> PolicyRatio:
    # Treatments that the policy leaves alone are conditioned on.
    natural = tuple(name for name in setting.timeline[period].treatment if name not in term.point.columns)
    known = _known_probabilities(setting, period) if term.point.changes else ()
    return PolicyRatio(term, history + natural, setting.at_risk(period), period, known)


def uncensored(setting: Setting, period: int, given: Names) -> tuple[Factor, ...]:
    rows, stays = setting.at_risk(period), setting.followed(period)
    nobody_leaves = stays.holds(setting.data).sum() == rows.holds(setting.data).sum()
    return () if nobody_leaves else (Uncensored(stays, given, rows, period),)


def _known_probabilities(setting: Setting, period: int) -> tuple[tuple[float, Formula], ...]:
    known, timeline, data = setting.study.propensity, setting.timeline, setting.data
    if isinstance(known, tuple):
        if len(known) != (treated := sum(bool(p.treatment) for p in timeline.periods)):
            raise Refusal(f"propensity lists {len(known)} periods, and the study treats in {treated}.")
        known = known[period - 1]
    if known is None:
        return ()
    name, *others = timeline[period].treatment
    if others or data.levels(name) is None:
        raise Refusal("propensity needs one discrete treatment a period.")
    aliases = timeline.aliases(period)
    if isinstance(known, dict):
        return tuple((data.code(name, level), formula(p, (), ONE, aliases)) for level, p in known.items())
    if data.kind(name).text or not set(data.levels(name) or ()) <= {0, 1}:
        raise Refusal(f"propensity: '{name}' is not 0 or 1, so map each level to its probability.")
    return (0.0, Expression(f"1 - ({known})", aliases)), (1.0, formula(known, (), ONE, aliases))
