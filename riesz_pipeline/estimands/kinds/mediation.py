"""Direct and indirect effects, from θ(a, a′): treatment at a, with mediators drawn as under a′.

Each block of variables is drawn by one stage, with all treatments so far set to that block's arm. For one
period, the stages are (L, A) at a′ and (L, A, M) at a, and

    ω_1 = 1(A = a′) / g(a′ | L)        ω_2 = 1(A = a) / g(a | L) · p(M | a′, L) / p(M | a, L)
"""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from riesz_pipeline.dataset.formulas import Formula, fixed
from riesz_pipeline.errors import Refusal, listed
from riesz_pipeline.estimands.assignment import Occasion
from riesz_pipeline.estimands.chain import ArmOdds, Chain, Factor, Names, Stage, Term
from riesz_pipeline.estimands.estimand import Built, Estimand, EstimandKind
from riesz_pipeline.estimands.means import mean_rows
from riesz_pipeline.estimands.rows import compare
from riesz_pipeline.estimands.setting import Setting
from riesz_pipeline.estimands.steps import PeriodStep, censoring, steps
from riesz_pipeline.estimands.words import in_words, level_name, quoted
from riesz_pipeline.study.fields import Level
from riesz_pipeline.study.policies import Policy

# direct = θ(1, 0) − θ(0, 0), indirect = θ(1, 1) − θ(1, 0), and total is their sum.
_TERMS = {
    "direct": ("crossed", "control"),
    "indirect": ("treated", "crossed"),
    "total": ("treated", "control"),
}
_UNCONFOUNDED = "Given the recorded history, the mediators are as good as random, and overlap between arms."
_NO_INTERMEDIATE = "Nothing that treatment affects confounds the mediators and the outcome."
_LATE_CENSORING = "Censoring may depend on the mediators, for the units that have them recorded."


class Mediation(EstimandKind):
    """The direct, indirect and total effects."""

    kind: Literal["mediation"]
    treated: Level = 1
    control: Level = 0

    takes_follow_up = False

    def chains(self) -> list[str]:
        return [f"mediation of {self.treated} against {self.control}"]

    def build(self, setting: Setting, built: Built) -> Estimand:
        _check(setting, self)
        treated, control = self.treated, self.control
        arms = {"treated": (treated, treated), "crossed": (treated, control), "control": (control, control)}
        theta = {name: mean_rows(setting, _Theta(setting, *pair).curve()) for name, pair in arms.items()}
        rows = []
        for term, (a, b) in _TERMS.items():
            rows += [
                compare("difference", {"term": term} | one.fields, one, other, (a, b))
                for one, other in zip(theta[a], theta[b], strict=True)
            ]
        timeline = setting.timeline
        mediators = (setting.wording.column(name) for period in timeline.periods for name in period.mediators)
        natural = len(timeline.periods) == 1 and not timeline[1].post_treatment
        kind = "natural" if natural else "interventional"
        words = (
            f"The {kind} direct, indirect and total effects of {setting.wording.treatment}, "
            f"{quoted(setting, treated)} against {quoted(setting, control)}, on the "
            f"{setting.measure}. The direct effect holds the mediators as they would be distributed "
            f"under {quoted(setting, control)}."
        )
        assumptions = [*setting.assumptions(), _UNCONFOUNDED]
        if natural:
            assumptions.append(_NO_INTERMEDIATE)
        if _anyone_leaves_after_a_mediator(setting):
            assumptions.append(_LATE_CENSORING)
        return Estimand(
            words,
            tuple(assumptions),
            rows,
            labels={"effects": kind},
            strategies=[in_words(setting, Policy(set=level)) for level in (treated, control)],
            arms=[level_name(setting, level) for level in (treated, control)],
            weighted_arms=2,
            question=f"how much of it passes through {listed(dict.fromkeys(mediators), 6)}",
        )


def _anyone_leaves_after_a_mediator(setting: Setting) -> bool:
    for t in setting.timeline.numbers:
        first = next((step for step in steps(setting, t) if step.next == "mediators"), None)
        if first and setting.anyone_leaves(first.rows, setting.followed(t)):
            return True
    return False


def _check(setting: Setting, spec: Mediation) -> None:
    periods = setting.timeline.periods
    if not any(period.mediators for period in periods):
        raise Refusal("mediation needs columns.mediators.")
    if len(periods[0].treatment) != 1 or any(len(period.treatment) > 1 for period in periods):
        raise Refusal("mediation needs one treatment a period, under columns.treatment.")
    if setting.study.history is not None:
        raise Refusal("mediation needs the whole history. Leave out `history`.")
    (treatment,) = periods[0].treatment
    if setting.data.code(treatment, spec.treated) == setting.data.code(treatment, spec.control):
        raise Refusal("treated and control are the same.")


class _Block(NamedTuple):
    """The variables that `stage` draws under `arm`. After them, `given` is known among `rows`."""

    stage: Stage
    arm: Level
    given: Names
    rows: Formula


@dataclass
class _Theta:
    """Builds θ(arm, mediator_arm), a stage for each step."""

    setting: Setting
    arm: Level
    mediator_arm: Level
    stages: list[Stage] = field(default_factory=list)
    blocks: list[_Block] = field(default_factory=list)
    # The step at which each period's treatment is given, so far.
    treating: dict[int, PeriodStep] = field(default_factory=dict)
    censoring: tuple[Factor, ...] = ()
    last_arm: Level = 0

    def curve(self) -> tuple[Chain, ...]:
        """The chains for θ at one pair of arms, with one for each horizon."""
        up_to = {}
        for period in self.setting.timeline.numbers:
            for step in steps(self.setting, period):
                self._add_stage(period, step)
            up_to[period] = tuple(self.stages)
        return tuple(Chain(up_to[end], self.setting.outcome(end)) for end in self.setting.timeline.horizons)

    def _add_stage(self, t: int, step: PeriodStep) -> None:
        """The stage that draws what follows the step, with every treatment so far set to that block's arm."""
        timeline = self.setting.timeline
        previous = self.stages[-1] if self.stages else None
        given = (previous.given if previous else timeline.baseline) + step.learned
        if previous:
            set_now = () if t in self.treating else timeline[t].treatment
            drawn = tuple(name for name in given if name not in set_now)
            self.blocks.append(_Block(previous, self.last_arm, drawn, step.domain))
        if not step.before_treatment:
            self.treating.setdefault(t, step)
        arm = self.mediator_arm if step.next == "mediators" else self.arm
        self.last_arm = arm
        self.censoring += censoring(self.setting, step, given, t)
        treatments = tuple(name for period in self.treating for name in timeline[period].treatment)
        plus = self.setting.earlier_event(t) if previous is None or previous.period < t else None
        factors = (*self._propensities(arm), *self.censoring, *self._density_ratios(arm))
        stage = Stage(
            given=given,
            terms=(self._setting(treatments, arm),),
            period=t,
            rows=step.rows,
            domain=step.domain,
            plus=plus,
            factors=factors,
        )
        self.stages.append(stage)

    def _codes(self, treatments: Names, arm: Level) -> tuple[float, ...]:
        return tuple(self.setting.data.code(name, arm) for name in treatments)

    def _setting(self, treatments: Names, arm: Level) -> Term:
        return Term(fixed(treatments, self._codes(treatments, arm)))

    def _propensities(self, arm: Level) -> list[Factor]:
        """1(A_t = arm) / g(arm | H_t), for each period so far."""
        timeline, factors = self.setting.timeline, list[Factor]()
        for t, step in self.treating.items():
            term = self._setting(timeline[t].treatment, arm)
            factors.append(Occasion(self.setting, t, timeline.history(t), step.domain).ratio(term))
        return factors

    def _density_ratios(self, arm: Level) -> list[Factor]:
        """p(block | its own arm, past) / p(block | arm, past), for each block drawn under the other arm.

        By Bayes' rule that is the odds of the arms after the block over their odds before it.
        """
        factors = list[Factor]()
        for block in self.blocks:
            stage = block.stage
            draws_nothing = set(block.given) == set(stage.given) and block.rows == stage.rows
            if block.arm == arm or draws_nothing:
                continue
            treatments = stage.terms[0].point.columns
            own, other = self._codes(treatments, block.arm), self._codes(treatments, arm)
            after = tuple(name for name in block.given if name not in treatments)
            before = tuple(name for name in stage.given if name not in treatments)
            factors.append(ArmOdds(treatments, (own, other), after, block.rows, stage.period))
            factors.append(ArmOdds(treatments, (other, own), before, stage.rows, stage.period))
        return factors
