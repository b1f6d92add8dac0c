"""A representer's declared factors, as propensities, censoring models and classifiers to fit.

An ATE goes from `weight_factors` through `_policy_ratio` to `_from_propensities`.
"""

import numpy as np

from riesz_pipeline.arrays import both, take
from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.dataset.formulas import OBSERVED, Formula, Match, Point, fixed, product
from riesz_pipeline.dataset.time_axis import TIME
from riesz_pipeline.estimands.chain import (
    Adherent,
    ArmOdds,
    Factor,
    Names,
    PolicyRatio,
    Term,
    Uncensored,
    Window,
)
from riesz_pipeline.estimands.reachable_rows import joint_levels, lands_on_observed, reads_own_columns
from riesz_pipeline.learners.design import Design
from riesz_pipeline.learners.encoding import Encoder
from riesz_pipeline.learners.library import Library
from riesz_pipeline.learners.losses import SquaredError
from riesz_pipeline.learners.stack import fit_stack
from riesz_pipeline.nuisances import adherence
from riesz_pipeline.nuisances.base import Fitted, Fold, Nuisance, Regressed
from riesz_pipeline.nuisances.densities import DoseDensity, InWindow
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


def weight_factors(factor: Factor, library: Library, data: Dataset) -> tuple[WeightFactor, ...]:
    """What to fit for a declared factor, and how to multiply it out."""
    if isinstance(factor, PolicyRatio):
        products = tuple(_policy_ratio(factor, term, library, data) for term in factor.terms)
        return products[0] if len(products) == 1 else (SumOverTerms(products),)
    if isinstance(factor, Window):
        title, given = _title("density of the dose", factor, data), (*factor.history, factor.dose)
        return (InWindow(DoseDensity(title, given, factor.rows, library), factor.low, factor.high),)
    if isinstance(factor, Adherent):
        higher = adherence.higher_level(data, factor.treatments, factor.treatments)
        title, event = _title(adherence.TITLE, factor, data), adherence.response(factor.stays, higher)
        return (
            adherence.inverse_of_staying(_probability(title, factor, library, event, factor.given), higher),
        )
    if isinstance(factor, Uncensored):
        staying = _probability(_title("censoring", factor, data), factor, library, factor.stays, factor.given)
        return (Inverse(staying),)
    assert isinstance(factor, ArmOdds)
    return (_arm_odds(factor, library, data),)


def _policy_ratio(
    factor: PolicyRatio, term: Term, library: Library, data: Dataset
) -> tuple[WeightFactor, ...]:
    """c · g^d / g for one term, in the way that suits the treatment."""
    columns = term.point.columns
    if not columns:
        return (Known(term.multiplier),)
    if factor.known_propensities:
        return (_from_known_propensities(factor, term),)
    possible = joint_levels(data, columns)
    if possible is not None:
        return (_from_propensities(factor, term, possible, library, data),)
    if not reads_own_columns(Term(term.point)):
        return _from_one_propensity(factor, term, library, data)
    title = _title("density ratio", factor, data)
    classifier = ShiftClassifier(title, factor.history + columns, factor.rows, library, term.point)
    return Known(term.multiplier), Odds(classifier)


def _from_propensities(
    factor: PolicyRatio, term: Term, possible: list[Codes], library: Library, data: Dataset
) -> DiscreteRatio:
    """A discrete treatment: g(a | H) is the regression of 1(A = a) on the history, for each level a."""
    columns = term.point.columns
    at_risk = factor.rows.holds(data)
    # A level that nobody at risk takes has g = 0, and nothing to fit. `support.py` checks that none needs it.
    levels = []
    for codes in possible:
        takes_it = lands_on_observed(fixed(columns, codes), data, data)
        if both(at_risk, takes_it).any():
            levels.append(codes)

    def propensity(codes: Codes, name: str) -> Learned:
        takes_it = Match(columns, (codes,))
        return Learned(_probability(_title(name, factor, data), factor, library, takes_it, factor.history))

    if len(levels) == 2:
        # One fit serves both levels, since g(first) = 1 − g(second).
        propensities = [propensity(levels[1], "treatment")]
    else:
        propensities = [propensity(codes, f"treatment {_spelt(data, columns, codes)}") for codes in levels]
    return DiscreteRatio(term, tuple(levels), tuple(propensities))


def _from_known_propensities(factor: PolicyRatio, term: Term) -> DiscreteRatio:
    """A discrete treatment whose chances the design fixes, so that nothing is fitted."""
    by_code = sorted(factor.known_propensities, key=lambda pair: pair[0])
    levels = tuple((code,) for code, _ in by_code)
    propensities = tuple(Known(chance) for _, chance in by_code)
    return DiscreteRatio(term, levels, propensities)


def _from_one_propensity(
    factor: PolicyRatio, term: Term, library: Library, data: Dataset
) -> tuple[WeightFactor, ...]:
    """Setting a many-valued dose to a common value: 1(A = d) · E[c | H] / P(A = d | H)."""
    follows = Follows(term.point)
    title = _title("treatment as assigned", factor, data)
    inverse_propensity = Inverse(_probability(title, factor, library, follows, factor.history))
    if not reads_own_columns(term):
        return Known(term.multiplier), Known(follows), inverse_propensity
    # As for an ATT, the group is picked by its natural dose, so its chance stands in for it.
    title = _title("treatment of the group", factor, data)
    in_group = _probability(title, factor, library, term.multiplier, factor.history)
    return Learned(in_group), Known(follows), inverse_propensity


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


def _arm_odds(factor: ArmOdds, library: Library, data: Dataset) -> WeightFactor:
    """For mediation, the odds of one arm against the other. One fit serves both directions."""
    in_an_arm = Match(factor.treatments, tuple(sorted(factor.arms)))
    everyone_is = in_an_arm.holds(data)[factor.rows.holds(data)].all()
    rows = factor.rows if everyone_is else product(factor.rows, in_an_arm)
    higher = Match(factor.treatments, (max(factor.arms),))
    latest = factor.given[-1] if factor.given else "nothing"
    title = _title(f"treatment given {latest}", factor, data)
    fit = _probability(title, factor, library, higher, factor.given, rows)
    return Odds(fit, against=factor.arms[0] != max(factor.arms))


def _probability(
    title: str,
    factor: PolicyRatio | Uncensored | ArmOdds,
    library: Library,
    event: Formula,
    given: Names,
    rows: Formula | None = None,
) -> Regression:
    """P(event | given), for the factor's rows. It is fitted on those, or on `rows`."""
    return Regression(title, given, factor.rows, library, Recorded(event), rows or factor.rows, UNIT)


def _title(name: str, factor: Factor, data: Dataset) -> str:
    """A fit's name in the results. A study on exact follow-up times has no periods."""
    return name if TIME in data.columns else f"{name}, period {factor.period}"


def _spelt(data: Dataset, columns: Names, codes: Codes) -> str:
    levels = [data.kind(name).level(code) for name, code in zip(columns, codes, strict=True)]
    return " and ".join(map(str, levels))
