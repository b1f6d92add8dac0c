"""A representer's declared factors, as propensities, censoring models and classifiers to fit."""

import numpy as np

from riesz_pipeline.arrays import take
from riesz_pipeline.data.dataset import Dataset
from riesz_pipeline.data.formulas import OBSERVED, Formula, Match, Point, fixed, product
from riesz_pipeline.estimands.chain import ArmOdds, Factor, Names, PolicyRatio, Term, Uncensored
from riesz_pipeline.estimands.reach import joint_levels, lands_on_observed, reads_own_columns
from riesz_pipeline.learners.design import Design
from riesz_pipeline.learners.encoding import Encoder
from riesz_pipeline.learners.library import Library
from riesz_pipeline.learners.losses import SquaredError
from riesz_pipeline.learners.stack import fit_stack
from riesz_pipeline.nuisances.base import Fitted, Fold, Nuisance, Regressed
from riesz_pipeline.nuisances.factors import (
    Codes,
    DiscreteRatio,
    Follows,
    Inverse,
    Known,
    Learned,
    Odds,
    SumOverTerms,
    WeightFactor,
)
from riesz_pipeline.nuisances.maps import UNIT
from riesz_pipeline.nuisances.regression import Recorded, Regression


class ShiftClassifier(Nuisance):
    """The chance that a row is a shifted copy rather than an observed one. Its odds are g^d / g."""

    point: Point

    def fit(self, fold: Fold) -> Fitted:
        rows = fold.required_rows(self.domain)
        weights = take(fold.weights, rows)
        encoder = Encoder(fold.data, self.given, self.library, rows, weights)
        copies = [encoder.design(point.apply(fold.data), rows) for point in (OBSERVED, self.point)]
        loss = SquaredError(np.tile(weights, 2), np.repeat([0.0, 1.0], len(rows)), binomial=True)
        units = fold.groups(np.tile(rows, 2), repeated=True)
        stack = fit_stack(self.library, encoder, Design.stacked(copies), loss, units, fold.seed)
        fold.reports = stack.report
        return Regressed(fold.data, encoder, stack)


def weight_factors(factor: Factor, library: Library, data: Dataset) -> tuple[WeightFactor, ...]:
    """What to fit for a declared factor, and how to multiply it out."""
    if isinstance(factor, Uncensored):
        return (Inverse(_probability("censoring", factor, library, factor.stays, factor.given)),)
    if isinstance(factor, ArmOdds):
        return (_arm_odds(factor, library, data),)
    products = tuple(_policy_ratio(factor, term, library, data) for term in factor.terms)
    return products[0] if len(products) == 1 else (SumOverTerms(products),)


def _probability(
    title: str, factor: Factor, library: Library, event: Formula, given: Names, rows: Formula | None = None
) -> Regression:
    """P(event | given), for the factor's rows. It is fitted on those, or on `rows`."""
    title = f"{title}, period {factor.period}"
    return Regression(title, given, factor.rows, library, Recorded(event), rows or factor.rows, UNIT)


def _arm_odds(factor: ArmOdds, library: Library, data: Dataset) -> WeightFactor:
    """One fit serves the odds in both directions."""
    in_an_arm = Match(factor.treatments, tuple(sorted(factor.arms)))
    everyone_is = in_an_arm.holds(data)[factor.rows.holds(data)].all()
    rows = factor.rows if everyone_is else product(factor.rows, in_an_arm)
    higher = Match(factor.treatments, (max(factor.arms),))
    title = f"treatment given {factor.given[-1] if factor.given else 'nothing'}"
    fit = _probability(title, factor, library, higher, factor.given, rows)
    return Odds(fit, against=factor.arms[0] != max(factor.arms))


def _policy_ratio(
    factor: PolicyRatio, term: Term, library: Library, data: Dataset
) -> tuple[WeightFactor, ...]:
    columns = term.point.columns
    if not columns:
        return (Known(term.multiplier),)
    if factor.known:
        known = sorted(factor.known, key=lambda pair: pair[0])
        return (DiscreteRatio(term, tuple((code,) for code, _ in known), tuple(Known(g) for _, g in known)),)
    possible = joint_levels(data, columns)
    if possible is not None:
        return (_from_propensities(factor, term, possible, library, data),)
    if not reads_own_columns(Term(term.point)):
        return _from_one_propensity(factor, term, library)
    title = f"density ratio, period {factor.period}"
    classifier = ShiftClassifier(title, factor.history + columns, factor.rows, library, term.point)
    return Known(term.multiplier), Odds(classifier)


def _from_one_propensity(factor: PolicyRatio, term: Term, library: Library) -> tuple[WeightFactor, ...]:
    """Setting a many-valued dose to a common value: 1(A = d) · E[c | H] / P(A = d | H)."""
    follows = Follows(term.point)
    propensity = Inverse(_probability("treatment as assigned", factor, library, follows, factor.history))
    if not reads_own_columns(term):
        return Known(term.multiplier), Known(follows), propensity
    # As for an ATT, the group is picked by its natural dose, so its chance stands in for it.
    in_group = _probability("treatment of the group", factor, library, term.multiplier, factor.history)
    return Learned(in_group), Known(follows), propensity


def _from_propensities(
    factor: PolicyRatio, term: Term, possible: list[Codes], library: Library, data: Dataset
) -> DiscreteRatio:
    columns, present = term.point.columns, factor.rows.holds(data)
    levels = [c for c in possible if (present & lands_on_observed(fixed(columns, c), data, data)).any()]

    def propensity(codes: Codes) -> Learned:
        spelt = (str(data.kind(name).level(code)) for name, code in zip(columns, codes, strict=True))
        title = "treatment" if len(levels) == 2 else f"treatment {' and '.join(spelt)}"
        return Learned(_probability(title, factor, library, Match(columns, (codes,)), factor.history))

    fitted = levels[1:] if len(levels) == 2 else levels
    return DiscreteRatio(term, tuple(levels), tuple(map(propensity, fitted)))
