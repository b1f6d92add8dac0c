"""The factors whose product is a closed-form representer. Each can be evaluated at any point.

An arm of an ATE has one, the `DiscreteRatio` 1(A = a) / g(a | W).
"""

from collections.abc import Callable, Iterable
from functools import reduce

import numpy as np

from riesz_pipeline.arrays import Array, constant, is_all, multiply, quotient
from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.dataset.formulas import OBSERVED, Formula, Point, fixed
from riesz_pipeline.estimands.chain import OfPropensity, Term
from riesz_pipeline.estimands.reachable_rows import lands_on_observed, reads_own_columns
from riesz_pipeline.nuisances.base import Derived, Need, Nuisance, Predictions
from riesz_pipeline.values import Value

Codes = tuple[float, ...]
Chances = Callable[[Codes], Array]


class WeightFactor(Value):
    """One factor of a representer, such as 1 / P(C = 1 | past)."""

    def needs(self, point: Point) -> Iterable[Need]:
        """The predictions that `values` reads at the point."""
        return ()

    def values(self, source: Predictions, point: Point) -> Array:
        """The factor for every row, at the point."""
        raise NotImplementedError


class Known(WeightFactor):
    """A function of the row that needs no fit."""

    formula: Formula

    def values(self, source: Predictions, point: Point) -> Array:
        return self.formula.evaluate(point.apply(source.data))


class Learned(WeightFactor):
    """A nuisance's predictions as they are."""

    nuisance: Nuisance

    def needs(self, point: Point) -> Iterable[Need]:
        return self.nuisance.at(point)

    def values(self, source: Predictions, point: Point) -> Array:
        return source.get(self.nuisance, point)


class Inverse(Learned):
    """1 / p, for a fitted probability p."""

    def values(self, source: Predictions, point: Point) -> Array:
        with np.errstate(divide="ignore"):
            return 1 / source.get(self.nuisance, point)


class InverseOfKeeping(Learned):
    """1 / P(a two-valued treatment stays as it is), from the fitted chance that it is `higher` midway."""

    higher: Formula

    def values(self, source: Predictions, point: Point) -> Array:
        chance = source.get(self.nuisance, point)
        higher = self.higher.evaluate(point.seen_by(self.higher.reads).apply(source.data))
        with np.errstate(divide="ignore"):
            return 1 / np.where(higher == 1, chance, 1 - chance)


class Odds(Learned):
    """p / (1 − p), or `against` it (1 − p) / p."""

    against: bool = False

    def values(self, source: Predictions, point: Point) -> Array:
        chance = np.minimum(source.get(self.nuisance, point), 1)
        with np.errstate(divide="ignore"):
            return (1 - chance) / chance if self.against else chance / (1 - chance)


class SumOverTerms(WeightFactor):
    """A representer is linear in its map, so that of several terms is the sum of theirs."""

    products: tuple[tuple[WeightFactor, ...], ...]

    def needs(self, point: Point) -> Iterable[Need]:
        return [need for factors in self.products for factor in factors for need in factor.needs(point)]

    def values(self, source: Predictions, point: Point) -> Array:
        total = constant(0, source.data.size)
        for factors in self.products:
            total = total + reduce(multiply, (factor.values(source, point) for factor in factors))
        return total


class Follows(Formula):
    """1(A = d(H)): whether the row already holds what the point assigns."""

    point: Point

    @property
    def reads(self) -> tuple[str, ...]:
        return self.point.columns + self.point.reads

    def evaluate(self, data: Dataset, like: str | None = None) -> Array:
        return lands_on_observed(self.point, data, data).astype(float) + np.zeros(data.size)


class DiscreteRatio(WeightFactor):
    """g^d(A) / g(A), for a discrete treatment A under the policy d with coefficient c.

    If neither d nor c reads the natural treatment, that is c · 1(A = d) / g(d): for an ATE, 1(A = a) / g(a).
    Otherwise, as for a shift or an ATT, g^d(A) = Σ_b g(b) c(b) 1(d(b) = A), over the natural levels b.
    """

    term: Term
    levels: tuple[Codes, ...]
    # g for each level, or for the second of two.
    propensities: tuple[WeightFactor, ...]

    def needs(self, point: Point) -> Iterable[Need]:
        return [need for propensity in self.propensities for need in propensity.needs(point)]

    def values(self, source: Predictions, point: Point) -> Array:
        data, g = point.apply(source.data), self.chances(source, point)
        if reads_own_columns(self.term):
            return quotient(self._density_under_policy(g, data), self.propensity_of(data, g))
        # c · 1(A = d) / g(d). Where that is not zero g(d) is g(A), and d is often one level for all.
        sent = self._sent(data, data)
        return sent if is_all(sent, 0) else quotient(sent, self.propensity_of(self.term.point.apply(data), g))

    def _density_under_policy(self, g: Chances, data: Dataset) -> Array:
        """g^d(A) = Σ_b g(b) c(b) 1(d(b) = A)."""
        columns = self.term.point.columns
        return reduce(np.add, (g(b) * self._sent(fixed(columns, b).apply(data), data) for b in self.levels))

    def propensity_of(self, data: Dataset, g: Chances) -> Array:
        """g(a), for the level a that each row of `data` holds. It is zero for any other value."""
        chosen = constant(0, data.size)
        for codes in self.levels:
            holds = lands_on_observed(fixed(self.term.point.columns, codes), data, data)
            if np.ndim(holds):
                chosen = np.where(holds, g(codes), chosen)
            elif holds:
                chosen = g(codes)
        return chosen

    def _sent(self, natural: Dataset, data: Dataset) -> Array:
        """c(b) 1(d(b) = a), where `natural` holds b and `data` holds a."""
        lands = lands_on_observed(self.term.point, natural, data)
        lands = lands if np.ndim(lands) else constant(float(lands), data.size)
        return multiply(self.term.multiplier.evaluate(natural), lands)

    def chances(self, source: Predictions, point: Point) -> Chances:
        """g, as a function of the level. Separate fits are scaled to add up to 1."""
        fitted = [propensity.values(source, point) for propensity in self.propensities]
        if len(fitted) < len(self.levels):
            return lambda level: fitted[0] if level == self.levels[1] else 1 - fitted[0]
        total = reduce(np.add, fitted)
        return lambda level: quotient(fitted[self.levels.index(level)], total)


class FromPropensity(WeightFactor, Derived):
    """A declared function of the propensity, with the fit that it reads. At no point, it is a coefficient."""

    function: OfPropensity
    ratio: WeightFactor

    def needs(self, point: Point = OBSERVED) -> Iterable[Need]:
        return self.ratio.needs(point)

    def values(self, source: Predictions, point: Point = OBSERVED) -> Array:
        return self.function.of(*self._treated_and_chance(source, point))

    def given_history(self, source: Predictions) -> Array:
        """Any function of a binary A is linear in it, so its mean is its value at A = g."""
        _, g = self._treated_and_chance(source, OBSERVED)
        return self.function.of(g, g)

    def _treated_and_chance(self, source: Predictions, point: Point) -> tuple[Array, Array]:
        assert isinstance(self.ratio, DiscreteRatio)
        treating, data = self.ratio.term.point, point.apply(source.data)
        g = self.ratio.propensity_of(treating.apply(data), self.ratio.chances(source, point))
        return np.asarray(lands_on_observed(treating, data, data), float), g
