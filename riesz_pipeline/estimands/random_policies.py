"""Policies that draw a binary treatment: with a given chance, or with its own odds multiplied."""

import numpy as np

from riesz_pipeline.arrays import Array
from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.dataset.formulas import Formula, Point, fixed, formula
from riesz_pipeline.errors import Problem, Refusal
from riesz_pipeline.estimands.assignment import Assignment, Occasion, Regime
from riesz_pipeline.estimands.chain import OfPropensity, Term
from riesz_pipeline.estimands.policy import scheduled
from riesz_pipeline.estimands.setting import Setting
from riesz_pipeline.study.fields import Level
from riesz_pipeline.study.policies import Policy


class Complement(Formula):
    """1 − p."""

    chance: Formula

    @property
    def reads(self) -> tuple[str, ...]:
        return self.chance.reads

    def evaluate(self, data: Dataset, like: str | None = None) -> Array:
        return 1 - self.chance.evaluate(data)


class TiltedChance(OfPropensity):
    """δ g / D + δ (A − g) / D² at the treated level, with D = δ g + 1 − g, and 1 less that at the other.

    The first part is the policy's chance. The second is what estimating g adds to φ (Kennedy 2019).
    """

    delta: float
    of_treated: bool

    def of(self, a: Array, g: Array) -> Array:
        d = self.delta * g + 1 - g
        chance = self.delta * g / d + self.delta * self.error(a, g) / d**2
        return chance if self.of_treated else 1 - chance


class TiltedRatio(OfPropensity):
    """α = (δ A + 1 − A) / D, which is bounded whatever g is."""

    delta: float

    def of(self, a: Array, g: Array) -> Array:
        return (self.delta * a + 1 - a) / (self.delta * g + 1 - g)


def random_regime(setting: Setting, policy: Policy) -> Regime:
    """Periods without a treatment, or that a schedule leaves out, are left as they are."""
    timeline = setting.timeline
    if not timeline.treatments or any(len(period.treatment) > 1 for period in timeline.periods):
        raise Refusal("chance and odds need one treatment a period, under columns.treatment.")
    levels = (
        1 if policy.treated is None else policy.treated,
        0 if policy.control is None else policy.control,
    )
    chances, odds = {}, {}
    for t in timeline.numbers:
        for name in timeline[t].treatment:
            if (written := scheduled(setting, policy.chance, t, name)) is not None:
                shown = (*timeline.history(t, setting.study.history), name)
                chances[t] = formula(written, shown, setting.at_risk(t), timeline.aliases(t))
            odds[t] = scheduled(setting, policy.odds, t, name)

    def assign(occasion: Occasion) -> Assignment:
        if occasion.period in chances:
            return _by_chance(occasion, chances[occasion.period], *two_levels(occasion, *levels, only=False))
        if odds.get(occasion.period) is not None:
            return _by_odds(occasion, odds[occasion.period], *two_levels(occasion, *levels, only=True))
        return Assignment((Term(),))

    return Regime(assign, [chances[t].reads if t in chances else () for t in timeline.numbers])


def two_levels(occasion: Occasion, treated: Level, control: Level, *, only: bool) -> tuple[Point, Point]:
    """The points that set the period's treatment to each. With `only`, it may have no other level."""
    data, (name,) = occasion.setting.data, occasion.setting.timeline[occasion.period].treatment
    codes = data.code(name, treated), data.code(name, control)
    if codes[0] == codes[1]:
        raise Refusal("treated and control are the same.")
    if only and set(data.levels(name) or ()) != set(codes):
        text = (
            f"'{name}' must have just the two levels {treated} and {control}. Name others as treated "
            "and control."
        )
        raise Refusal(Problem(text, data.describe_levels(name)))
    return fixed((name,), codes[:1]), fixed((name,), codes[1:])


def _by_chance(occasion: Occasion, chance: Formula, treated: Point, control: Point) -> Assignment:
    """c = p at the treated level and 1 − p at the other. A level that nobody is sent to needs no term."""
    data = occasion.setting.data
    p = chance.evaluate(data)[occasion.setting.counted(occasion.rows)]
    outside = np.count_nonzero((p < 0) | (p > 1))
    if outside:
        raise Refusal(f"the chance in period {occasion.period} is outside [0, 1] for {outside:,} units.")
    terms = [(Term(treated, chance), p != 0), (Term(control, Complement(chance)), p != 1)]
    return Assignment(tuple(term for term, sent in terms if sent.any()))


def _by_odds(occasion: Occasion, delta: float, treated: Point, control: Point) -> Assignment:
    treating = occasion.ratio(Term(treated))
    terms = tuple(
        Term(point, fitted_multiplier=TiltedChance(treating, float(delta), of_treated=point is treated))
        for point in (treated, control)
    )
    return Assignment(terms, (TiltedRatio(treating, float(delta)),))
