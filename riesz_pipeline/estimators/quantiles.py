"""The estimators of marginal quantiles and of average conditional quantiles."""

from bisect import bisect_left
from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from riesz_pipeline import kernels
from riesz_pipeline.arrays import Array, weighted_quantile
from riesz_pipeline.errors import Refusal
from riesz_pipeline.estimators.chain import solve_chain
from riesz_pipeline.estimators.regression_stage import RegressionStage
from riesz_pipeline.estimators.solution import Solution, SolvedStage, hidden_variance
from riesz_pipeline.estimators.target import Target
from riesz_pipeline.kernels import effective_size
from riesz_pipeline.notes import warn
from riesz_pipeline.nuisances.base import Need, Nuisance, Predictions
from riesz_pipeline.nuisances.maps import UNIT
from riesz_pipeline.nuisances.quantiles import window


def _density(values: Array, weights: Array, at: float, level: float) -> float:
    """The weighted density at a quantile, as a difference quotient, which follows skewness."""
    size = effective_size(weights)
    if size * min(level, 1 - level) < 10:
        warn("extreme_quantile", level=level)
    centre = np.clip(np.average(values <= at, weights=weights), 1 / (size + 1), size / (size + 1))
    levels = window(centre, size)
    low, high = weighted_quantile(values, weights, levels)
    if not high > low:
        raise Refusal(
            f"the outcome is too discrete to have a density at level {level}: many units share one value."
        )
    return float(np.ptp(levels) / (high - low))


def _refuse_atom(y: Array, weights: Array, at: float, level: float) -> None:
    """Many tied outcomes at the quantile leave it no density, and so no standard error."""
    nearest = y[np.abs(y - at).argmin()]
    tied = y == nearest
    share = np.average(tied, weights=weights)
    precision = np.sqrt(level * (1 - level) / effective_size(weights))
    if tied.sum() >= 5 and share > max(0.02, 4 * precision):
        raise Refusal(
            f"the outcome is too discrete to have a density at level {level}: "
            f"{share:.0%} of units share one value."
        )
    if tied.sum() >= 5 and share > 2 * precision:
        warn("tied_outcomes", level=level)


def _one_stage(target: Target, source: Predictions) -> RegressionStage:
    (stage,) = target.fitted_stages(source)
    assert isinstance(stage, RegressionStage)
    return stage


class MarginalQuantile(Target):
    """Solves F(q) = τ, where F is the chain's estimate for the outcome 1(Y ≤ q) (Díaz 2017).

    The influence function is that of F(q), divided by −f(q).
    """

    level: float

    def solve(self, source: Predictions) -> Solution:
        stage = replace(_one_stage(self, source), bounds=UNIT)
        y = self.chain.outcome.evaluate(source.data)
        balancing = source.weights * np.maximum(stage.weights.omega, 0)
        seen, balancing = y[balancing > 0], balancing[balancing > 0]
        candidates = np.unique(seen)

        def distribution(q: float) -> Solution:
            return solve_chain(
                [stage], (y <= q).astype(float), weights=source.weights, fluctuation=self.fluctuation
            )

        place = bisect_left(candidates, self.level - 1e-12, key=lambda q: distribution(q).estimate)
        if not 0 < place < len(candidates) - 1:
            warn("extreme_quantile", "edge", level=self.level)
        quantile = float(candidates[min(place, len(candidates) - 1)])
        _refuse_atom(seen, balancing, quantile, self.level)
        below = distribution(quantile)
        density = _density(seen, balancing, quantile, self.level)

        def inverted(uncentred: Array) -> Array:
            return quantile - (uncentred - below.estimate) / density

        hidden = below.hidden_variance / density**2
        per_unit = partial(self.columns, below, [stage])
        return Solution(
            quantile,
            inverted(below.uncentred),
            inverted(below.plug_in),
            below.stages,
            hidden,
            per_unit,
        )


class AverageQuantile(Target):
    """E[Q^τ(d, L)]. Its residual is (τ − 1(Y ≤ Q)) / f(Q), and it is fluctuated under the pinball loss."""

    level: float
    # 1 / f(Q), up to a constant.
    sparsity: Nuisance

    def needs(self) -> Iterable[Need]:
        return [*super().needs(), *self.sparsity.at(*self.chain.stages[0].points)]

    def solve(self, source: Predictions) -> Solution:
        stage, weights = _one_stage(self, source), source.weights
        rows = np.flatnonzero((stage.weights.omega > 0) & (weights > 0))
        y, omega = self.chain.outcome.evaluate(source.data)[rows], stage.weights.omega[rows]
        initial, initial_at_terms = stage.initial(), stage.initial_at_terms()
        residuals, balancing = y - initial[rows], weights[rows] * omega
        scale, *scale_at_terms = (source.get(self.sparsity, point) for point in self.chain.stages[0].points)
        scale, at_terms = scale[rows], initial_at_terms
        if self.fluctuation:
            weighted = self.fluctuation.weighted
            direction = scale if weighted else scale * omega
            # The pinball loss is least at a weighted quantile of the residuals over their direction.
            epsilon = weighted_quantile(residuals / direction, balancing * scale, self.level)
            residuals = (residuals / direction - epsilon) * direction
            at_terms = [
                fitted + epsilon * sparsity * (1 if weighted else np.maximum(at_term, 0))
                for fitted, sparsity, at_term in zip(
                    at_terms, scale_at_terms, stage.omega_at_terms(self.fluctuation), strict=True
                )
            ]
        # Held-out residuals set the sparsity's level, so that the correction is a full Newton step.
        sparsity = scale / _density(residuals / scale, balancing, 0.0, self.level)
        _refuse_atom(y, balancing, weighted_quantile(y, balancing, self.level), self.level)
        plug_in = stage.map(at_terms)
        term = np.zeros(len(plug_in))
        term[rows] = omega * sparsity * (self.level - (residuals <= 0))
        estimate = kernels.mean(plug_in if self.fluctuation else plug_in + term, weights)
        solved = SolvedStage(self.chain.outcome.evaluate(source.data), initial, stage.weights.omega)
        columns = {"weight": stage.weights.omega, "initial": initial, "weighted residual": term}
        columns |= self.under_policy(stage.map(initial_at_terms), plug_in)
        hidden = hidden_variance(term, stage.weights.inflation, weights)
        return Solution(estimate, plug_in + term, plug_in, (solved,), hidden, lambda: columns)
