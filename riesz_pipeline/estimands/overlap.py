"""The effect in the overlap population, where each unit counts for g (1 − g) (Li, Morgan and Zaslavsky 2018).

    ψ = E[(A − g)² (Q(1, W) − Q(0, W))] / E[(A − g)²]

(A − g)² has the mean g (1 − g) given W, and the rest of it is what estimating g adds to φ.
"""

from dataclasses import replace
from functools import partial

from riesz_pipeline.arrays import Array
from riesz_pipeline.errors import Refusal
from riesz_pipeline.estimands.assignment import Assignment, Occasion, Regime
from riesz_pipeline.estimands.chain import Chain, OfPropensity, Term, Weighted
from riesz_pipeline.estimands.estimand import Estimand, Part, Setting
from riesz_pipeline.estimands.means import mean_curve, risk_labels
from riesz_pipeline.estimands.random_policies import two_levels
from riesz_pipeline.estimands.subgroups import subgroups
from riesz_pipeline.estimands.words import quoted, within
from riesz_pipeline.study import estimands as declared


class SquaredResidual(OfPropensity):
    """c = (A − g)², which is g (1 − g) + (1 − 2g) (A − g)."""

    def of(self, a: Array, g: Array) -> Array:
        return g * (1 - g) + (1 - 2 * g) * self.error(a, g)


class OverlapWeight(OfPropensity):
    """ω = A (1 − g) for the treated arm, and (1 − A) g for the other."""

    of_treated: bool

    def of(self, a: Array, g: Array) -> Array:
        return a * (1 - g) if self.of_treated else (1 - a) * g


def overlap_effect(setting: Setting, spec: declared.Effect) -> Estimand:
    """`kind: ato`."""
    treated, control = spec.treated, spec.control
    if isinstance(treated, tuple | dict) or isinstance(control, tuple | dict):
        raise Refusal("ato needs one level each for treated and control.")

    def assign(occasion: Occasion, *, of_treated: bool) -> Assignment:
        points = two_levels(occasion, treated, control, only=True)
        treating = occasion.ratio(Term(points[0]))
        term = Term(points[0] if of_treated else points[1], fitted_multiplier=SquaredResidual(treating))
        return Assignment((term,), (OverlapWeight(treating, of_treated=of_treated),))

    regimes = {
        arm: Regime.at_baseline(setting, partial(assign, of_treated=arm == "treated"), "ato")
        for arm in ("treated", "control")
    }
    rows = []
    for fields, group in subgroups(setting, spec.by_columns):
        arms = {arm: mean_curve(setting, regime, group, spec.by_columns) for arm, regime in regimes.items()}
        (weight,) = {
            term.fitted_multiplier for stage in arms["treated"][0].chain.stages for term in stage.terms
        } - {None}
        assert weight is not None
        share = {"share": Part((Weighted(Chain((), group), weight),))}
        rows += [
            replace(row, parts=row.parts | share)
            for row in setting.rows("(treated - control) / share", arms, fields)
        ]
    words = (
        f"The {setting.measure} if {setting.wording.treatment} were set to "
        f"{quoted(setting, spec.treated)}, less that if it were set to "
        f"{quoted(setting, spec.control)}, in "
        "the overlap population, where each unit counts for its chance of one treatment times its chance "
        f"of the other{within(setting, spec.by_columns)}."
    )
    assumptions = setting.assumptions(from_propensity=True)
    return Estimand(words, assumptions, rows, labels=risk_labels(setting, "risk difference"))
