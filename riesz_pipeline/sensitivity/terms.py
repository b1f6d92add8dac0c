"""Decides which moments each result row's bound is made of. Nothing is fitted here.

S = Σ σ ν, over the distinct regressions behind the row. Each is one `BiasTerm`.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement, starmap
from typing import NamedTuple

from riesz_pipeline.dataset.formulas import Constant
from riesz_pipeline.errors import listed
from riesz_pipeline.estimands.chain import Functional, Names, Stage, Weighted
from riesz_pipeline.estimators.regression_stage import ByRegression
from riesz_pipeline.estimators.selection import stage_models, target_for
from riesz_pipeline.estimators.target import Target
from riesz_pipeline.estimators.weighted import WeightedTarget
from riesz_pipeline.nuisances.base import Derived, Need
from riesz_pipeline.nuisances.maps import binary_scales
from riesz_pipeline.nuisances.planner import Planner
from riesz_pipeline.nuisances.regression import PseudoOutcome, Recorded
from riesz_pipeline.records import Reached
from riesz_pipeline.sensitivity.benchmarks import Without
from riesz_pipeline.sensitivity.corrections import corrected_target_mean, corrected_variance
from riesz_pipeline.sensitivity.moments import (
    Moment,
    MomentGroup,
    Representer,
    ResidualVariance,
    TargetMean,
    WeightedProduct,
    WeightProduct,
)
from riesz_pipeline.sensitivity.scope import confounded_stages, reached, why_no_bound
from riesz_pipeline.study.sensitivity import Sensitivity
from riesz_pipeline.values import remembered


class StageUse(NamedTuple):
    """Stage t of the functional at a position in the row's gradient."""

    position: int
    t: int


class BiasTerm(NamedTuple):
    """One regression: its σ², and E[ω ω′] for each pair of positions whose chains share it."""

    variance: Moment
    products: dict[tuple[int, int], Moment]

    def moments(self) -> list[Moment]:
        """The term's σ², and then each of its products."""
        return [self.variance, *self.products.values()]


class WithAndWithout(NamedTuple):
    """For one benchmark, each term with the covariates and without them. None if it never saw them."""

    columns: Names
    terms: list[tuple[BiasTerm, BiasTerm] | None]
    why_not: str | None = None


@dataclass(frozen=True)
class RowTerms:
    """What one row's bound needs."""

    terms: Sequence[BiasTerm] = ()
    # Whether the moments' scores are their influence values, and are kept.
    has_limits: bool = False
    benchmarks: Sequence[WithAndWithout] = ()
    why_not: str | None = None
    # What the confounder acts on, beside the outcome.
    confounds: Sequence[Reached] = ()


class TermPlanner:
    """`targets` are one estimator's, in the order of the rows' gradients."""

    def __init__(
        self,
        planner: Planner,
        targets: Sequence[tuple[Functional, Target]],
        is_planned: Callable[[Need], bool],
    ) -> None:
        self.planner, self.setting, self.is_planned = planner, planner.setting, is_planned
        # A weighted functional has the stages of the one inside it, with its ω times the features.
        self.functionals, self.targets, self.features = zip(*starmap(_unweighted, targets), strict=True)
        self.asked = planner.study.sensitivity is not None
        self.keys = planner.study.sensitivity or Sensitivity()
        self.withouts = [Without(self.setting, columns) for columns in self.keys.benchmark]

    @remembered
    def row(self, uses: frozenset[int]) -> RowTerms:
        """For a row that reads the functionals at these positions."""
        positions = sorted(uses)
        for position in positions:
            if reason := why_no_bound(self.setting, self.functionals[position]):
                return RowTerms(why_not=reason)
        by_regression: dict[object, list[StageUse]] = {}
        for position in positions:
            for regression, use in self.confounded(position):
                by_regression.setdefault(regression, []).append(use)
        groups = list(by_regression.values())
        one_stage = all(len(self.targets[position].chain.stages) <= 1 for position in positions)
        has_limits = self.asked and (one_stage or self.keys.limits)
        terms = [self._term(group, corrected=has_limits) for group in groups]
        comparisons = [self._comparison(groups, without) for without in self.withouts]
        stages = (own for position in positions for own in reached(self.setting, self.targets[position]))
        return RowTerms(terms, has_limits, comparisons, confounds=sorted(set[Reached]().union(*stages)))

    @remembered
    def confounded(self, position: int) -> list[tuple[object, StageUse]]:
        """The functional's stages that a confounder reaches, each with what identifies its regression."""
        target = self.targets[position]
        # The sequentially robust estimators fit one regression afresh for each chain.
        regressions = stage_models(self.planner, target.chain)
        is_reached = confounded_stages(self.setting, target)
        return [
            (regression, StageUse(position, t)) for t, regression in enumerate(regressions) if is_reached[t]
        ]

    @remembered
    def responses(self, position: int) -> list[Derived]:
        target = self.targets[position]
        later = zip(target.chain.stages[1:], target.regressions[1:], strict=True)
        return [
            *(PseudoOutcome(stage.without_weights(), fit) for stage, fit in later),
            Recorded(target.chain.outcome),
        ]

    @remembered
    def residuals(self, position: int) -> list[Derived]:
        target = self.targets[position]
        each = zip(target.models, target.chain.stages, self.responses(position), strict=True)
        return [model.residual(stage, response) for model, stage, response in each]

    def _term(self, group: list[StageUse], *, corrected: bool) -> BiasTerm:
        position, t = group[0]
        target, residuals = self.targets[position], self.residuals(position)
        variance = (
            corrected_variance(self.planner, target.chain, residuals, t)
            if corrected
            else ResidualVariance(residuals[t])
        )
        return BiasTerm(
            variance, self._products({use: self.targets[use.position] for use in group}, corrected=corrected)
        )

    def _products(self, targets: dict[StageUse, Target], *, corrected: bool) -> dict[tuple[int, int], Moment]:
        omegas = {use: Representer(target.weighting, use.t) for use, target in targets.items()}

        def target_mean(own: StageUse, other: StageUse) -> TargetMean:
            if corrected:
                return corrected_target_mean(self.planner, targets[own].chain, omegas[own], omegas[other])
            return TargetMean(omegas[own], omegas[other])

        pairs = [
            (a, b)
            for a, b in combinations_with_replacement(omegas, 2)
            if not _set_apart(omegas[a].stage, omegas[b].stage)
        ]
        # Two shifts' robust product needs each one's classifier at the other's doses. That waits to be asked.
        robust = self.asked or all(
            self.is_planned(need)
            for a, b in pairs
            for own, other in ((a, b), (b, a))
            for need in omegas[other].needs_at(*omegas[own].stage.points[1:])
        )
        products: dict[tuple[int, int], Moment] = {}
        for a, b in pairs:
            orders = dict.fromkeys([(a, b), (b, a)]) if robust else {}
            means = tuple(target_mean(*order) for order in orders)
            product = WeightProduct(omegas[a], omegas[b], means, targets[a].models[a.t].uncensored)
            features = self.features[a.position] + self.features[b.position]
            products[a.position, b.position] = WeightedProduct(product, features) if features else product
        return products

    def _comparison(self, groups: list[list[StageUse]], without: Without) -> WithAndWithout:
        if any(without.define(self.targets[p].chain, self.features[p]) for group in groups for p, _ in group):
            return WithAndWithout(
                without.written, [], "The estimand, or a function that the study supplies, reads them."
            )
        terms: list[tuple[BiasTerm, BiasTerm] | None] = []
        for group in groups:
            position, t = group[0]
            seen = without.seen_by(self.targets[position].chain.stages[t])
            terms.append(
                (self._term(group, corrected=False), self._term_without(group, without)) if seen else None
            )
        return WithAndWithout(without.written, terms)

    @remembered
    def reduced(self, position: int, without: Without) -> Target:
        return target_for(without.planner, without.chain(self.functionals[position].chain), "one_step")

    def _term_without(self, group: list[StageUse], without: Without) -> BiasTerm:
        """The regression keeps its pseudo-outcome, so that its loss of fit is its own."""
        targets = {use: self.reduced(use.position, without) for use in group}
        (position, t), reduced = group[0], targets[group[0]]
        model, response = reduced.models[t], self.responses(position)[t]
        if t < len(reduced.models) - 1:
            scale = binary_scales(reduced.chain, self.setting.data)[t]
            model = ByRegression(without.planner.regression(reduced.chain, t, response, scale))
        variance = ResidualVariance(model.residual(reduced.chain.stages[t], response))
        return BiasTerm(variance, self._products(targets, corrected=False))


def _unweighted(functional: Functional, target: Target) -> tuple[Functional, Target, tuple[Derived, ...]]:
    features: tuple[Derived, ...] = ()
    while isinstance(functional, Weighted) and isinstance(target, WeightedTarget):
        features += (target.feature,)
        functional, target = functional.of, target.inner
    return functional, target, features


def batches(rows: Iterable[tuple[str, RowTerms]]) -> dict[MomentGroup, str]:
    """A task's worth of moments for each named row: those that no earlier row has asked for."""
    made: dict[MomentGroup, str] = {}
    seen: set[tuple[Moment, bool]] = set()

    def add(title: str, moments: Iterable[Moment], *, keeps_scores: bool) -> None:
        new = tuple(moment for moment in dict.fromkeys(moments) if (moment, keeps_scores) not in seen)
        seen.update((moment, kept) for moment in new for kept in {keeps_scores, False})
        if new:
            made[MomentGroup(new, keeps_scores)] = title

    for name, row in rows:
        add(
            f"sensitivity: {name}",
            (m for term in row.terms for m in term.moments()),
            keeps_scores=row.has_limits,
        )
        for comparison in row.benchmarks:
            moments = (m for pair in filter(None, comparison.terms) for term in pair for m in term.moments())
            add(f"benchmark {listed(comparison.columns)}: {name}", moments, keeps_scores=False)
    return made


def _set_apart(first: Stage, second: Stage) -> bool:
    """Whether the stages set some column to different constants, so that no row has both their weights."""

    def constants(stage: Stage) -> list[dict[str, float]]:
        changes = (term.point.changes for term in stage.terms)
        return [{name: new.value for name, new in each if type(new) is Constant} for each in changes]

    return all(
        any(a[name] != b[name] for name in a.keys() & b.keys())
        for a in constants(first)
        for b in constants(second)
    )
