"""The effect in the overlap population, where each unit counts for g (1 − g) (Li, Morgan and Zaslavsky 2018).

    ψ = E[(A − g)² (Q(1, W) − Q(0, W))] / E[(A − g)²]

(A − g)² has the mean g (1 − g) given W, and the rest of it is what estimating g adds to φ.
"""

from dataclasses import replace
from functools import partial
from typing import Literal

from riesz_pipeline.arrays import Array
from riesz_pipeline.errors import Refusal
from riesz_pipeline.estimands.assignment import Assignment, Occasion, Regime
from riesz_pipeline.estimands.chain import OfPropensity, Term
from riesz_pipeline.estimands.estimand import Built, Estimand
from riesz_pipeline.estimands.kinds.effect import Effect
from riesz_pipeline.estimands.means import mean_curve, mean_rows
from riesz_pipeline.estimands.population import subgroups
from riesz_pipeline.estimands.random_policies import two_levels
from riesz_pipeline.estimands.rows import Row
from riesz_pipeline.estimands.setting import Setting


class SquaredResidual(OfPropensity):
    """c = (A − g)², which is g (1 − g) + (1 − 2g) (A − g)."""

    def of(self, a: Array, g: Array) -> Array:
        return g * (1 - g) + (1 - 2 * g) * self.error(a, g)


class OverlapWeight(OfPropensity):
    """ω = A (1 − g) for the treated arm, and (1 − A) g for the other."""

    of_treated: bool

    def of(self, a: Array, g: Array) -> Array:
        return a * (1 - g) if self.of_treated else (1 - a) * g


class OverlapEffect(Effect):
    """The difference of two levels' means, in the overlap population."""

    kind: Literal["ato"]  # type: ignore[assignment]

    def build(self, setting: Setting, built: Built) -> Estimand:
        means = [self._means(setting, of_treated=of_treated) for of_treated in (True, False)]
        among = (
            ", in the overlap population, where each unit counts for its chance of one treatment times its "
            "chance of the other"
        )
        effect, assumptions = (
            self.difference(setting, means[0], means[1], among),
            setting.assumptions(from_propensity=True),
        )
        return replace(effect, assumptions=assumptions, among="in the overlap population")

    def _means(self, setting: Setting, *, of_treated: bool) -> list[Row]:
        regime, rows = Regime.at_baseline(setting, partial(self._assign, of_treated=of_treated), "ato"), []
        for fields, population in subgroups(setting, self.by_columns):
            curve = mean_curve(setting, regime, population)
            weight = curve[0].stages[0].terms[0].fitted_multiplier
            rows += mean_rows(setting, curve, fields, population.but(weight=weight))
        return rows

    def _assign(self, occasion: Occasion, *, of_treated: bool) -> Assignment:
        if isinstance(self.treated, tuple | dict) or isinstance(self.control, tuple | dict):
            raise Refusal("ato needs one level each for treated and control.")
        points = two_levels(occasion, self.treated, self.control, only=True)
        treating = occasion.ratio(Term(points[0]))
        term = Term(points[0] if of_treated else points[1], fitted_multiplier=SquaredResidual(treating))
        return Assignment((term,), (OverlapWeight(treating, of_treated=of_treated),))
