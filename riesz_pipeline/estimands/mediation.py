"""Direct and indirect effects, from θ(a, a′): treatment at a, with mediators drawn as under a′."""

from dataclasses import dataclass, field

from riesz_pipeline.data.dataset import LATE_CENSORING
from riesz_pipeline.data.formulas import Formula, fixed
from riesz_pipeline.errors import Refusal
from riesz_pipeline.estimands.chain import ArmOdds, Chain, Factor, Names, Stage, Term
from riesz_pipeline.estimands.estimand import Estimand, Setting
from riesz_pipeline.estimands.regime import policy_ratio, uncensored
from riesz_pipeline.study import estimands as declared
from riesz_pipeline.study.fields import Level


def mediation(setting: Setting, spec: declared.Mediation) -> Estimand:
    periods = setting.timeline.periods
    if not any(period.mediators for period in periods):
        raise Refusal("mediation needs columns.mediators.")
    if len(periods[0].treatment) != 1 or any(len(period.treatment) > 1 for period in periods):
        raise Refusal("mediation needs one treatment a period, under columns.treatment.")
    if setting.study.history is not None:
        raise Refusal("mediation needs the whole history. Leave out `history`.")
    treated, control = spec.treated, spec.control
    if setting.data.code(periods[0].treatment[0], treated) == setting.data.code(
        periods[0].treatment[0], control
    ):
        raise Refusal("treated and control are the same.")
    arms = {"treated": (treated, treated), "crossed": (treated, control), "control": (control, control)}
    theta = {name: _Builder(setting, *pair).curve() for name, pair in arms.items()}
    rows = []
    for term, (a, b) in _TERMS.items():
        rows += setting.rows(f"{a} - {b}", {a: theta[a], b: theta[b]}, {"term": term})
    natural = len(periods) == 1 and not periods[0].post_treatment
    kind = "natural" if natural else "interventional"
    words = (
        f"The {kind} direct, indirect and total effects of {treated} against {control} on the "
        f"{setting.measure}. The direct effect holds the mediators as they would be distributed "
        f"under {control}."
    )
    assumptions = (*setting.assumptions(), _UNCONFOUNDED, *([_NO_INTERMEDIATE] if natural else []))
    if LATE_CENSORING in setting.data.columns:
        assumptions += ("The mediators are recorded for everyone, so censoring may depend on them too.",)
    return Estimand(words, assumptions, rows, labels={"effects": kind})


_TERMS = {
    "direct": ("crossed", "control"),
    "indirect": ("treated", "crossed"),
    "total": ("treated", "control"),
}
_UNCONFOUNDED = "Given the recorded history, the mediators are as good as random, and overlap between arms."
_NO_INTERMEDIATE = "Nothing that treatment affects confounds the mediators and the outcome."


@dataclass
class _Builder:
    """Adds one stage for each block of variables, with all treatments so far set to that block's arm."""

    setting: Setting
    arm: Level
    mediator_arm: Level
    stages: list[Stage] = field(default_factory=list)
    treatments: Names = ()
    censoring: tuple[Factor, ...] = ()
    # Each block drawn so far: its arm, the treatments before it, and what is known before and after it.
    blocks: list[tuple[Level, Names, Stage, Names, Formula]] = field(default_factory=list)

    def curve(self) -> tuple[Chain, ...]:
        chains = {}
        for period in self.setting.timeline.numbers:
            self._add_period(period)
            chains[period] = tuple(self.stages)
        return tuple(Chain(chains[end], self.setting.outcome(end)) for end in self.setting.horizons)

    def _add_period(self, t: int) -> None:
        setting, period = self.setting, self.setting.timeline[t]
        history, late = setting.timeline.history(t), LATE_CENSORING in setting.data.columns
        if self.stages:
            self.blocks.append((self.arm, self.treatments, self.stages[-1], history, setting.at_risk(t)))
        self.treatments += period.treatment
        given, domain = history + period.treatment, setting.at_risk(t)
        rows = domain if late else setting.followed(t)
        self.censoring += () if late else uncensored(setting, t, given)
        for block, arm in ((period.post_treatment, self.arm), (period.mediators, self.mediator_arm)):
            if block:
                self._add_stage(t, given, arm, rows, domain)
                given, domain = given + block, rows
                self.blocks.append((arm, self.treatments, self.stages[-1], given, rows))
        self.censoring += uncensored(setting, t, given) if late else ()
        self._add_stage(t, given, self.arm, setting.followed(t), domain)

    def _add_stage(self, t: int, given: Names, arm: Level, rows: Formula, domain: Formula) -> None:
        opens_period = not self.stages or self.stages[-1].period < t
        plus = self.setting.earlier_event(t) if opens_period else None
        term = Term(fixed(self.treatments, self._codes(self.treatments, arm)))
        factors = (*self._propensities(t, arm), *self.censoring, *self._block_ratios(arm))
        self.stages.append(Stage(given, (term,), t, rows, domain, plus, factors))

    def _codes(self, treatments: Names, arm: Level) -> tuple[float, ...]:
        return tuple(self.setting.data.code(name, arm) for name in treatments)

    def _propensities(self, last: int, arm: Level) -> list[Factor]:
        timeline, factors = self.setting.timeline, list[Factor]()
        for t in range(1, last + 1):
            term = Term(fixed(timeline[t].treatment, self._codes(timeline[t].treatment, arm)))
            factors.append(policy_ratio(self.setting, t, timeline.history(t), term))
        return factors

    def _block_ratios(self, arm: Level) -> list[Factor]:
        """By Bayes' rule, a block's density ratio between arms is the arms' odds after it over before it."""
        factors = list[Factor]()
        for drawn, treatments, before, after, rows in self.blocks:
            if drawn != arm and (set(after), rows) != (set(before.given), before.rows):
                top, bottom = self._codes(treatments, drawn), self._codes(treatments, arm)
                later, earlier = (
                    tuple(n for n in names if n not in treatments) for names in (after, before.given)
                )
                factors.append(ArmOdds(treatments, (top, bottom), later, rows, before.period))
                factors.append(ArmOdds(treatments, (bottom, top), earlier, before.rows, before.period))
        return factors
