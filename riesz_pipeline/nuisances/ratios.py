"""Closed-form representers, piece by piece, from propensities and classifiers."""

from collections.abc import Iterable
from functools import reduce

import numpy as np

from riesz_pipeline.arrays import Array, constant, take, times
from riesz_pipeline.data.dataset import Dataset
from riesz_pipeline.data.formulas import OBSERVED, Formula, Match, Point, fixed, product
from riesz_pipeline.estimands.chain import ArmOdds, Factor, PolicyRatio, Term, Uncensored
from riesz_pipeline.estimands.support import joint_levels, lands_on_observed, reads_own_columns
from riesz_pipeline.learners.design import Design
from riesz_pipeline.learners.encoding import Encoder
from riesz_pipeline.learners.library import Library
from riesz_pipeline.learners.losses import SquaredError
from riesz_pipeline.learners.stack import fit_stack
from riesz_pipeline.nuisances.base import Fitted, Fold, Need, Nuisance, Predictions
from riesz_pipeline.nuisances.regression import Recorded, Regression
from riesz_pipeline.values import Value

Codes = tuple[float, ...]


class Piece(Value):
    """One factor of a representer, which can be evaluated at any point."""

    def needs(self, point: Point) -> Iterable[Need]:
        return ()

    def values(self, source: Predictions, point: Point) -> Array:
        raise NotImplementedError


class Multiplier(Piece):
    formula: Formula

    def values(self, source: Predictions, point: Point) -> Array:
        return self.formula.evaluate(point.apply(source.data))


class Learned(Piece):
    nuisance: Nuisance

    def needs(self, point: Point) -> Iterable[Need]:
        return self.nuisance.at(point)

    def values(self, source: Predictions, point: Point) -> Array:
        return source.get(self.nuisance, point)


class Inverse(Learned):
    def values(self, source: Predictions, point: Point) -> Array:
        with np.errstate(divide="ignore"):
            return 1 / source.get(self.nuisance, point)


class Odds(Learned):
    against: bool = False

    def values(self, source: Predictions, point: Point) -> Array:
        chance = np.minimum(source.get(self.nuisance, point), 1)
        with np.errstate(divide="ignore"):
            return (1 - chance) / chance if self.against else chance / (1 - chance)


class DiscreteRatio(Piece):
    """Σ_b g(b) c(b) 1(d(b) = a) / g(a), for the policy d with multiplier c."""

    term: Term
    levels: tuple[Codes, ...]
    # One for each level, or one for the second of two.
    chances: tuple[Piece, ...]

    def needs(self, point: Point) -> Iterable[Need]:
        return [need for chance in self.chances for need in chance.needs(point)]

    def values(self, source: Predictions, point: Point) -> Array:
        data, term, columns = point.apply(source.data), self.term, self.term.point.columns
        chances, starts = (
            self._chances(source, point),
            [fixed(columns, codes).apply(data) for codes in self.levels],
        )
        if reads_own_columns(term):
            arriving = reduce(
                np.add,
                (chance * self._moves(start, data) for chance, start in zip(chances, starts, strict=True)),
            )
            given = data
        else:
            # Only rows that hold the assigned level count, and that is often the same for all.
            arriving, given = self._moves(data, data), term.point.apply(data)
        own = constant(0, data.size)
        for codes, chance in zip(self.levels, chances, strict=True):
            holds = lands_on_observed(fixed(columns, codes), given, given)
            own = np.where(holds, chance, own) if np.ndim(holds) else chance if holds else own
        with np.errstate(divide="ignore"):
            return times(arriving, 1 / own)

    def _moves(self, start: Dataset, data: Dataset) -> Array:
        lands = lands_on_observed(self.term.point, start, data)
        return times(
            self.term.times.evaluate(start), lands if np.ndim(lands) else constant(float(lands), data.size)
        )

    def _chances(self, source: Predictions, point: Point) -> list[Array]:
        chances = [chance.values(source, point) for chance in self.chances]
        if len(chances) < len(self.levels):
            return [1 - chances[0], chances[0]]
        total = reduce(np.add, chances)
        return [np.divide(chance, total, out=np.zeros(len(total)), where=total > 0) for chance in chances]


class ShiftClassifier(Nuisance):
    """The chance that a row is a shifted copy rather than an observed one. Its odds are the density ratio."""

    point: Point

    def fit(self, fold: Fold) -> Fitted:
        rows = fold.required_rows(self.domain)
        weights = take(fold.weights, rows)
        encoder = Encoder(fold.data, self.given, self.library, rows, weights)
        design = Design.stacked(
            [encoder.design(point.apply(fold.data), rows) for point in (OBSERVED, self.point)]
        )
        loss = SquaredError(np.tile(weights, 2), np.repeat([0.0, 1.0], len(rows)), binomial=True)
        stack = fit_stack(
            self.library, encoder, design, loss, fold.groups(np.tile(rows, 2), repeated=True), fold.seed
        )
        fold.reports = stack.report
        return lambda point, wanted: stack(encoder.design(point.apply(fold.data), wanted))


def pieces(factor: Factor, library: Library, data: Dataset) -> tuple[Piece, ...]:
    def chance(title: str, event: Formula, given: tuple[str, ...], rows: Formula = factor.rows) -> Regression:
        return Regression(
            f"{title}, period {factor.period}", given, factor.rows, library, Recorded(event), rows, True
        )

    if isinstance(factor, Uncensored):
        return (Inverse(chance("censoring", factor.stays, factor.given)),)
    if isinstance(factor, ArmOdds):
        arms = Match(factor.treatments, tuple(sorted(factor.arms)))
        rows = factor.rows if arms.holds(data)[factor.rows.holds(data)].all() else product(factor.rows, arms)
        higher = Match(factor.treatments, (max(factor.arms),))
        fit = chance(
            f"treatment given {factor.given[-1] if factor.given else 'nothing'}", higher, factor.given, rows
        )
        return (Odds(fit, against=factor.arms[0] != max(factor.arms)),)

    assert isinstance(factor, PolicyRatio)
    term, columns = factor.term, factor.term.point.columns
    if not columns:
        return (Multiplier(term.times),)
    if factor.known:
        codes, known = zip(*sorted(factor.known, key=lambda pair: pair[0]), strict=True)
        return (DiscreteRatio(term, tuple((code,) for code in codes), tuple(map(Multiplier, known))),)
    possible = joint_levels(data, columns)
    if possible is None:
        title = f"density ratio, period {factor.period}"
        return Multiplier(term.times), Odds(
            ShiftClassifier(title, factor.history + columns, factor.rows, library, term.point)
        )
    present = factor.rows.holds(data)
    levels = [
        codes for codes in possible if (present & lands_on_observed(fixed(columns, codes), data, data)).any()
    ]

    def propensity(codes: Codes) -> Learned:
        spelt = " and ".join(
            str(data.kind(name).level(code)) for name, code in zip(columns, codes, strict=True)
        )
        title = "treatment" if len(levels) == 2 else f"treatment {spelt}"
        return Learned(chance(title, Match(columns, (codes,)), factor.history))

    return (
        DiscreteRatio(
            term, tuple(levels), tuple(map(propensity, levels[1:] if len(levels) == 2 else levels))
        ),
    )
