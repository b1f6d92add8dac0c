"""The chain for a mean under a policy d.

Period t's stage regresses on the history H_t and the treatment A_t, and is evaluated at A_t = d(A_t, H_t).
Its factor of the representer is α_t = g^d(A_t | H_t) / g(A_t | H_t) · C_t / P(C_t = 1 | H_t, A_t).
"""

from riesz_pipeline.data.formulas import ONE, Expression, Formula, Point, formula
from riesz_pipeline.errors import Refusal
from riesz_pipeline.estimands import policy as policies
from riesz_pipeline.estimands.chain import Chain, Names, PolicyRatio, Stage, Term
from riesz_pipeline.estimands.estimand import Setting
from riesz_pipeline.estimands.steps import Step, censoring, steps
from riesz_pipeline.study.estimands import Policy


def curve(setting: Setting, policy: Policy | str, group: Formula = ONE, by: Names = ()) -> tuple[Chain, ...]:
    """One chain a horizon, for E[1(group) · Y^d]. The columns `by` join the history."""
    timeline = setting.timeline
    stages: list[Stage] = []
    stages_up_to: dict[int, tuple[Stage, ...]] = {}
    # A short `history` never drops the subgroup, or a column that a rule has read.
    always_given = by
    past = by
    for period, point in enumerate(policies.points(setting, policy), 1):
        always_given += _read_by_the_rule(setting, point, period)
        history = _once_each(timeline.history(period, setting.study.history) + always_given)
        term = Term(point, multiplier=group if period == 1 else ONE)
        period_stages, past = _period(setting, period, history, term, past=past)
        stages += period_stages
        stages_up_to[period] = tuple(stages)
    return tuple(
        Chain(stages_up_to[end], setting.outcome(end), sequential=True, has_periods=not timeline.times)
        for end in setting.horizons
    )


def _period(
    setting: Setting, period: int, history: Names, term: Term, *, past: Names
) -> tuple[list[Stage], Names]:
    """A period's stages, and the columns seen by its end. `past` has those seen by its start.

    Most periods have just the stage that sets the treatment, as an ATE does. Any other step needs a stage
    only if units are censored there, and that stage sets nothing.
    """
    period_steps = steps(setting, period)
    treatment_step = next(step for step in period_steps if not step.before_treatment)
    stages: list[Stage] = []
    given = past
    for step in period_steps:
        if step is treatment_step:
            given = history + setting.timeline[period].treatment
            terms = (term,)
            ratio = policy_ratio(setting, step, period, history, term)
            factors = (ratio, *censoring(setting, step, given, period))
        else:
            given = _once_each(given + step.learned)
            terms = (Term(),)
            factors = censoring(setting, step, given, period)
        if factors:
            stage = Stage(
                given=given,
                terms=terms,
                period=period,
                rows=step.rows,
                domain=step.domain,
                plus=None if stages else setting.earlier_event(period),
                factors=factors,
            )
            stages.append(stage)
    return stages, given


def one_stage(setting: Setting, policy: Policy | str) -> Chain:
    """The chain of a point treatment as one stage, with one regression on the units whose outcome is seen.

    Censoring that depends on mediators stays in the weights, which alone then allow for it.
    """
    (chain,) = curve(setting, policy)
    factors = tuple(factor for stage in chain.stages for factor in stage.factors or ())
    return chain.but(stages=(chain.stages[0].but(rows=chain.stages[-1].rows, factors=factors),))


def _once_each(names: Names) -> Names:
    return tuple(dict.fromkeys(names))


def _read_by_the_rule(setting: Setting, point: Point, period: int) -> Names:
    """The columns that a rule reads, which join the history unless they come after the treatment."""
    for name in point.reads:
        _, role, t = setting.timeline.place(name)
        if t > period or (t == period and role not in ("time_varying", "treatment")):
            raise Refusal(f"the policy for period {period} reads '{name}', which is not known until later.")
    return tuple(name for name in point.reads if name not in setting.timeline[period].treatment)


def policy_ratio(setting: Setting, step: Step, period: int, history: Names, term: Term) -> PolicyRatio:
    """g^d / g for the period's treatment, among those who reach its step."""
    # Treatments that the policy leaves alone are conditioned on.
    natural = tuple(name for name in setting.timeline[period].treatment if name not in term.point.columns)
    return PolicyRatio(
        terms=(term,),
        history=history + natural,
        rows=step.domain,
        period=period,
        known_propensities=_known_propensities(setting, period) if term.point.changes else (),
    )


def _known_propensities(setting: Setting, period: int) -> tuple[tuple[float, Formula], ...]:
    """Each level's code with its probability, where the study's `propensity` gives them."""
    known, timeline, data = setting.study.propensity, setting.timeline, setting.data
    if isinstance(known, tuple):
        treated = sum(bool(p.treatment) for p in timeline.periods)
        if len(known) != treated:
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
    labelled = data.kind(name).text and not data.kind(name).letters
    if labelled or not set(data.levels(name) or ()) <= {0, 1}:
        raise Refusal(f"propensity: '{name}' is not 0 or 1, so map each level to its probability.")
    return (0.0, Expression(f"1 - ({known})", aliases)), (1.0, formula(known, (), ONE, aliases))
