"""From the moments to bounds, their confidence limits, robustness values, benchmarks and E-values.

|ψ* − ψ| ≤ k · S        k = √(outcome · treatment / (1 − treatment))        S = Σ σ ν
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from riesz_pipeline.arrays import Array
from riesz_pipeline.inference.delta import Smooth
from riesz_pipeline.inference.intervals import Limits
from riesz_pipeline.inference.uncertainty import Inference
from riesz_pipeline.sensitivity.moments import Moment
from riesz_pipeline.sensitivity.terms import BiasTerm, RowTerms, WithAndWithout

# What rounding can leave of a ν² whose parts cancel, as a share of those parts.
_ROUNDING = 1e-12
# A share must be below 1.
_LARGEST_SHARE = 0.999
_RELATIVE_STEP = 1e-5


class Measured(NamedTuple):
    """One dataset's moments, as means over the splits. Only some have `scores`."""

    values: Mapping[Moment, float]
    scores: Mapping[Moment, Array]


class Unbounded(ArithmeticError):
    """A mean square whose estimate has no root. Its arguments are its name and that estimate."""


def strength(outcome: Any, treatment: Any) -> Any:
    """k, for two shares or for two arrays of them."""
    return np.sqrt(outcome * treatment / (1 - treatment))


def robustness_value(distance: float, scale: float) -> float:
    """The common share at which k · S is `distance`: (√(f² + 4f) − f) / 2, with f = (distance / S)²."""
    root = abs(distance) / scale
    return float(2 * root / (root + np.sqrt(root**2 + 4)))


def e_value(ratio: float) -> float:
    """R + √(R (R − 1)), for a risk ratio R that is inverted if below 1 (VanderWeele and Ding 2017)."""
    ratio = max(ratio, 1 / ratio) if ratio > 0 else np.inf
    return float(ratio + np.sqrt(ratio * (ratio - 1)))


def _squares(term: BiasTerm, gradient: Array, measured: Measured) -> tuple[float, float]:
    """σ², and ν² = Σ_jl d_j d_l E[ω_j ω_l], where d is the row's gradient."""
    parts = [
        (2 - (i == j)) * gradient[i] * gradient[j] * measured.values[m] for (i, j), m in term.products.items()
    ]
    sigma2, nu2 = measured.values[term.variance], float(sum(parts))
    if abs(nu2) < _ROUNDING * sum(map(abs, parts)):
        nu2 = 0.0
    for name, value in (("σ²", sigma2), ("ν²", nu2)):
        if not 0 <= value < np.inf:
            raise Unbounded(name, value)
    return sigma2, nu2


class _InOneCopy:
    """One row's S in one copy of the data."""

    def __init__(self, plan: RowTerms, row: Smooth, inference: Inference, measured: Measured) -> None:
        self.plan, self.row, self.inference, self.measured = plan, row, inference, measured
        self.gradient = row.linear.gradient
        self.squares = [_squares(term, self.gradient, measured) for term in plan.terms]
        # Each term's σ ν.
        self.parts = np.sqrt([sigma2 * nu2 for sigma2, nu2 in self.squares])

    def covariance(self) -> Array:
        """The covariance matrix of ψ and S."""
        return self.inference.design.covariance([self.inference.influence(self.gradient), self._influence()])

    def _influence(self) -> Array:
        """d(σ ν) = (ν² dσ² + σ² dν²) / (2 σ ν). The gradient in ν² is estimated too, as an ATT's is."""
        total, in_gradient = np.zeros(self.inference.data.size), np.zeros(len(self.gradient))
        for term, (sigma2, nu2), part in zip(self.plan.terms, self.squares, self.parts, strict=True):
            if part == 0:
                continue
            total += nu2 / (2 * part) * self._centred(term.variance)
            for (i, j), product in term.products.items():
                slope = (2 - (i == j)) * sigma2 / (2 * part)
                total += slope * self.gradient[i] * self.gradient[j] * self._centred(product)
                in_gradient[i] += slope * self.gradient[j] * self.measured.values[product]
                in_gradient[j] += slope * self.gradient[i] * self.measured.values[product]
        return total + self.inference.influence(self._curvature(in_gradient))

    def _centred(self, moment: Moment) -> Array:
        return self.measured.scores[moment] - self.measured.values[moment]

    def _curvature(self, direction: Array) -> Array:
        """The row's Hessian times `direction`, by central differences of its exact gradient."""
        moving = np.flatnonzero(direction)
        if not len(moving):
            return direction
        solutions = [self.inference.solutions[j][0] for j in moving]
        sizes = [
            abs(each.estimate) + each.uncentred.std() / len(each.uncentred) ** 0.5 or 1.0
            for each in solutions
        ]
        step = _RELATIVE_STEP * np.min(sizes / np.abs(direction[moving]))
        above, below = (self.row.moved(side * step * direction).gradient for side in (1, -1))
        return (above - below) / (2 * step)

    def gains(self, comparison: WithAndWithout) -> Array:
        """For each term, (σ²_without − σ²) / σ² and (ν² − ν²_without) / ν²."""
        gains = np.zeros((len(self.parts), 2))
        for k, pair in enumerate(comparison.terms):
            if pair is not None:
                (sigma2, nu2), (sigma2_without, nu2_without) = (
                    _squares(t, self.gradient, self.measured) for t in pair
                )
                if sigma2 * nu2 > 0:
                    gains[k] = sigma2_without / sigma2 - 1, 1 - nu2_without / nu2
        return gains


class Shares(NamedTuple):
    """A confounder's strength, and whether it had to be held to [0, 1)."""

    outcome: float
    treatment: float
    held: bool = False


@dataclass(frozen=True)
class Bound:
    """One row's bounds at any shares. Imputed copies are pooled by Rubin's rules."""

    copies: Sequence[_InOneCopy]
    scale: float
    # That of ψ and S, if the row has limits.
    covariance: Array | None

    @classmethod
    def of(cls, copies: Sequence[tuple[RowTerms, Smooth, Inference, Measured]]) -> "Bound":
        """Raises `Unbounded` rather than take the root of a negative estimate."""
        made = [_InOneCopy(*copy) for copy in copies]
        scales, covariance = [float(copy.parts.sum()) for copy in made], None
        if made[0].plan.has_limits:
            covariance = np.mean([copy.covariance() for copy in made], axis=0)
            if len(made) > 1:
                covariance += (1 + 1 / len(made)) * np.cov([copy.row.linear.value for copy in made], scales)
        return cls(made, float(np.mean(scales)), covariance)

    def fields(self, estimate: float, interval: Limits, shares: Shares) -> dict[str, float]:
        """ψ ∓ k S, and limits that are the interval's own margins times se(ψ ∓ k S) / se(ψ).

        So they have its z, and any correction that it has for few clusters, few events or poor overlap.
        """
        k, fields = float(strength(shares.outcome, shares.treatment)), {}
        for end, sign, limit in (("lower", -1, interval.lower), ("upper", 1, interval.upper)):
            fields[f"bound_{end}"] = bound = estimate + sign * k * self.scale
            if self.covariance is not None:
                slopes, own = np.array([1, sign * k]), self.covariance[0, 0]
                stretch = np.sqrt(max(slopes @ self.covariance @ slopes, 0) / own) if own > 0 else 1.0
                fields[f"bound_ci_{end}"] = float(bound + stretch * (limit - estimate))
        return fields

    def benchmark(self, index: int, multiple: float) -> Shares:
        """Each regression has shares of its own. These are the common ones that give the same bound."""
        parts = np.concatenate([copy.parts for copy in self.copies])
        gains = multiple * np.concatenate([copy.gains(copy.plan.benchmarks[index]) for copy in self.copies])
        # The second gain is the odds of the treatment's share, which any positive number can be.
        outcome, odds = gains[:, 0].clip(0, _LARGEST_SHARE), gains[:, 1].clip(0)
        held = bool(np.abs(np.column_stack([outcome, odds]) - gains).max() > 1e-9)
        common_outcome, k = (np.average(np.sqrt(each), weights=parts) for each in (outcome, outcome * odds))
        common_odds = (k / common_outcome) ** 2 if common_outcome > 0 else np.average(odds, weights=parts)
        return Shares(float(common_outcome**2), float(common_odds / (1 + common_odds)), held)
