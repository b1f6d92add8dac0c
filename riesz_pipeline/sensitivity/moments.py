"""The two mean squares behind a bound, each as one score a unit whose mean estimates it.

    σ_t² = E[r_t²]                                      with r_t = h_{t+1}(Q_{t+1}) − Q_t
    ν_t² = E[2 ω_{t−1} Σ_j c_tj ω_t(X_tj) − ω_t²]       which is E[ω_t²], and robust to error in ω_t

A row's ω adds up those of several chains, so its ν² is made of the products E[ω ω′] of each pair.
"""

from collections.abc import Iterable, Iterator
from functools import cache, reduce

import numpy as np

from riesz_pipeline import kernels
from riesz_pipeline.arrays import Array, constant, multiply
from riesz_pipeline.dataset.formulas import OBSERVED, Point
from riesz_pipeline.estimands.chain import Stage
from riesz_pipeline.nuisances.base import Derived, Need, Nuisance, Predictions
from riesz_pipeline.nuisances.maps import coefficient_needs, coefficients
from riesz_pipeline.nuisances.regression import PseudoOutcome
from riesz_pipeline.nuisances.weighting import Weighting
from riesz_pipeline.values import Value, remembered


class Representer(Value):
    """One chain's ω_t, with `t` counted from 0."""

    weighting: Weighting
    t: int

    @property
    def stage(self) -> Stage:
        """The stage that it belongs to."""
        return self.weighting.stages[self.t]

    def needs_at(self, *points: Point) -> Iterator[Need]:
        """The predictions behind it at the points, beyond those at the observed rows."""
        for point in points:
            for factor in self.weighting.factors[self.t]:
                yield from factor.needs(point)


class Shared:
    """What several moments read, worked out once."""

    def __init__(self, source: Predictions) -> None:
        self.source = source
        self._observed = cache(lambda weighting: weighting.cumulative(source.remembering()))
        self.feature = cache(lambda feature: feature.values(source))

    def omega(self, weighting: Weighting, t: int) -> Array:
        """ω_t at the observed rows, as the estimators use it. Before the first stage it is 1."""
        if t < 0:
            return constant(1, self.source.data.size)
        return self._observed(weighting)[t].omega

    def mapped(self, stage: Stage, representer: Representer) -> Array:
        """Σ_j c_j ω(X_j): a stage's map, less its constant, of any chain's representer."""
        at_terms = (self._omega_at(representer, term.point) for term in stage.terms)
        return reduce(np.add, map(multiply, coefficients(stage, self.source), at_terms))

    @remembered
    def scores(self, moment: "Moment") -> Array:
        """The moment's scores, which are kept for the products that many features multiply."""
        return moment.scores(self)

    def _omega_at(self, representer: Representer, point: Point) -> Array:
        observed, t = self._observed(representer.weighting), representer.t
        omega, cap = representer.weighting.at(self.source, t, point, observed), observed[t].cap
        return omega.clip(-cap, cap) if kernels.sizes(omega).largest > cap else omega


class Moment(Value):
    """A mean that a bound is made of."""

    def needs(self) -> Iterable[Need]:
        """The predictions that `scores` reads, beyond the weights at the observed rows."""
        raise NotImplementedError

    def scores(self, shared: Shared) -> Array:
        """One number a unit. Less their mean, they are the moment's influence values."""
        raise NotImplementedError


class ResidualVariance(Moment):
    """σ_t². An error in Q_{t+1} moves it at first order, which Σ_s ω′_s r_s over `later` stages undoes."""

    residual: Derived
    later: tuple[tuple[Nuisance, Derived], ...] = ()

    def needs(self) -> Iterator[Need]:
        yield from self.residual.needs()
        for representer, residual in self.later:
            yield from (*representer.at(OBSERVED), *residual.needs())

    def scores(self, shared: Shared) -> Array:
        scores = self.residual.values(shared.source) ** 2
        for representer, residual in self.later:
            scores += multiply(shared.source.get(representer), residual.values(shared.source))
        return scores


class MappedRepresenter(Derived):
    """Z = Σ_j c_tj ω′_t(X_tj): one chain's map of another's representer, or of its own."""

    stage: Stage
    representer: Representer

    def needs(self) -> Iterable[Need]:
        at_terms = self.representer.needs_at(*self.stage.points[1:])
        return [*self.representer.weighting.needs(), *at_terms, *coefficient_needs(self.stage)]

    def values(self, source: Predictions) -> Array:
        return Shared(source).mapped(self.stage, self.representer)


class TargetMean(Moment):
    """E[ω_{t−1} Z], which by the Riesz identity is E[ω_t ω′_t].

    It is the chain of the stages before t, with the outcome Z. Given that chain's `earlier` regressions, the
    score is its one-step estimator's, which an error in ω_{t−1} does not move at first order.
    """

    own: Representer
    other: Representer
    earlier: tuple[PseudoOutcome, ...] = ()

    def needs(self) -> Iterator[Need]:
        yield from self.other.needs_at(*self.own.stage.points[1:])
        for step in self.earlier:
            yield from (*step.needs(), *step.regression.at(OBSERVED))

    def scores(self, shared: Shared) -> Array:
        weighting, outcome = self.own.weighting, shared.mapped(self.own.stage, self.other)
        if not self.earlier:
            return multiply(shared.omega(weighting, self.own.t - 1), outcome)
        maps = [*(step.values(shared.source) for step in self.earlier), outcome]
        omegas = [shared.omega(weighting, s) for s in range(self.own.t)]
        fitted = [shared.source.get(step.regression) for step in self.earlier]
        return kernels.influence_values(maps, omegas, fitted)


class WeightProduct(Moment):
    """E[ω ω′], from the score ω_{t−1} Σ_j c_tj ω′(X_tj) + ω′_{t−1} Σ_j c′_tj ω(X′_tj) − ω ω′.

    Without `target_means`, which are the first two terms, it is the plain mean of ω ω′.
    """

    first: Representer
    second: Representer
    target_means: tuple[TargetMean, ...]
    # On follow-up times the moment is E[ω ω′ / G(τ−)], as it is for an outcome that may be missing.
    uncensored: Derived | None = None

    def needs(self) -> Iterator[Need]:
        for mean in self.target_means:
            yield from mean.needs()
        if self.uncensored:
            yield from self.uncensored.needs()

    def scores(self, shared: Shared) -> Array:
        first, second = (shared.omega(each.weighting, each.t) for each in (self.first, self.second))
        if self.target_means:
            # A representer's product with itself lists its one target mean once.
            scores = (
                2 / len(self.target_means) * reduce(np.add, (m.scores(shared) for m in self.target_means))
            )
            scores -= first * second
        else:
            scores = first * second
        if self.uncensored:
            scores += first * second * (1 / self.uncensored.values(shared.source) - 1)
        return scores


class WeightedProduct(Moment):
    """E[x ω · x′ ω′]. Baseline features are in every stage's history, so they just multiply the score."""

    product: WeightProduct
    features: tuple[Derived, ...]

    def needs(self) -> Iterator[Need]:
        yield from self.product.needs()
        for feature in self.features:
            yield from feature.needs()

    def scores(self, shared: Shared) -> Array:
        return reduce(multiply, map(shared.feature, self.features), shared.scores(self.product))


class MomentGroup(Value):
    """The moments that one task works out. Their scores are kept if confidence limits need them."""

    moments: tuple[Moment, ...]
    keeps_scores: bool

    def needs(self) -> Iterator[Need]:
        """All the predictions that they read. A chain's stages share one weighting, which is listed once."""
        unweighted = (m.product if isinstance(m, WeightedProduct) else m for m in self.moments)
        products = [moment for moment in unweighted if isinstance(moment, WeightProduct)]
        for weighting in dict.fromkeys(each.weighting for p in products for each in (p.first, p.second)):
            yield from weighting.needs()
        for moment in self.moments:
            yield from moment.needs()
