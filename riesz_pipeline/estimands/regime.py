"""The chain for a mean under a policy d.

Period t's stage regresses on the history H_t and the treatment A_t, and is evaluated at A_t = d(A_t, H_t).
Its factor of the representer is α_t = g^d(A_t | H_t) / g(A_t | H_t) · C_t / P(C_t = 1 | H_t, A_t).
"""

from riesz_pipeline.dataset.formulas import ONE, Formula, product
from riesz_pipeline.errors import Refusal
from riesz_pipeline.estimands import policy as policies
from riesz_pipeline.estimands.adherence import BeforePolicy, can_be_left, under_policy
from riesz_pipeline.estimands.assignment import Occasion, Regime
from riesz_pipeline.estimands.chain import Chain, Factor, Names, Stage, Term
from riesz_pipeline.estimands.random_policies import random_regime
from riesz_pipeline.estimands.setting import Setting
from riesz_pipeline.estimands.steps import censoring, steps
from riesz_pipeline.study.policies import Policy

AnyRegime = Regime | Policy | str


def curve(setting: Setting, policy: AnyRegime, group: Formula = ONE, by: Names = ()) -> tuple[Chain, ...]:
    """One chain a horizon, for E[1(group) · Y^d]. The columns `by` join the history."""
    timeline = setting.timeline
    stages: list[Stage] = []
    stages_up_to: dict[int, tuple[Stage, ...]] = {}
    # A short `history` never drops the subgroup, or a column that a rule has read.
    always_given = by
    past = by
    regime = _as_regime(setting, policy)
    for period, reads in enumerate(regime.reads, 1):
        always_given += _read_by_the_rule(setting, reads, period)
        history = _once_each(timeline.history(period, setting.study.history) + always_given)
        among = group if period == 1 else ONE
        period_stages, past = _period(setting, period, history, regime, among=among, past=past)
        stages += period_stages
        stages_up_to[period] = tuple(stages)
    return tuple(
        Chain(stages_up_to[end], setting.outcome(end), sequential=True, has_periods=not timeline.times)
        for end in timeline.horizons
    )


def with_leavers_censored(setting: Setting, policy: AnyRegime) -> tuple[Setting, AnyRegime]:
    """The study as the policy sees it if treatments change inside periods, and the policy to use in it."""
    if not can_be_left(setting):
        return setting, policy
    timeline, regime = setting.timeline, _as_regime(BeforePolicy(**vars(setting)), policy)
    occasions = (
        Occasion(setting, t, timeline.history(t, setting.study.history), setting.at_risk(t))
        for t in timeline.numbers
    )
    return under_policy(setting, [regime.assign(occasion).terms for occasion in occasions]), regime


def _as_regime(setting: Setting, policy: AnyRegime) -> Regime:
    if isinstance(policy, Regime):
        return policy
    if isinstance(policy, Policy) and policy.is_random:
        return random_regime(setting, policy)
    return Regime.of_points(policies.points(setting, policy))


def _assigned(
    regime: Regime, occasion: Occasion, among: Formula
) -> tuple[tuple[Term, ...], tuple[Factor, ...]]:
    """The period's terms and the factors of α_t, for the group `among` alone."""
    own, factors = regime.assign(occasion)
    terms = tuple(term.but(multiplier=product(among, term.multiplier)) for term in own)
    if factors is None:
        return terms, (occasion.ratio(*terms),)
    return terms, factors if among == ONE else (occasion.ratio(Term(multiplier=among)), *factors)


def _period(
    setting: Setting, period: int, history: Names, regime: Regime, *, among: Formula, past: Names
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
            terms, factors = _assigned(regime, Occasion(setting, period, history, step.domain), among)
            factors += censoring(setting, step, given, period)
        else:
            given = _once_each(given + step.learned)
            terms = (Term(),)
            factors = censoring(setting, step, given, period)
        if step.leaves_policy and not step.learned:
            # With nothing new to regress on, the treatment's stage serves for both.
            stages[-1] = stages[-1].but(rows=step.rows, factors=(*(stages[-1].factors or ()), *factors))
        elif factors:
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


def _read_by_the_rule(setting: Setting, reads: Names, period: int) -> Names:
    """The columns that a rule reads, which join the history unless they come after the treatment."""
    for name in reads:
        _, role, t = setting.timeline.place(name)
        if t > period or (t == period and role not in ("time_varying", "treatment")):
            raise Refusal(f"the policy for period {period} reads '{name}', which is not known until later.")
    return tuple(name for name in reads if name not in setting.timeline[period].treatment)
