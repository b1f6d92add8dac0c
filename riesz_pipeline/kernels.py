"""NumPy-facing calls of the Rust kernels. NumPy allocates each result and Rust fills it."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from riesz_pipeline import _core
from riesz_pipeline.arrays import Array, is_constant


def full(values: Array) -> Array:
    """A contiguous, aligned float64 column, which Rust can borrow. It copies only if it must."""
    values = np.ascontiguousarray(values, np.float64)
    return values if values.flags.aligned else values.copy()


def compact(values: Array) -> Array:
    """Shortens a constant column to one value, for arguments where that may stand for every row."""
    return full(values[:1] if is_constant(values) else values)


def running_products(factors: Sequence[Array]) -> list[Array]:
    """ω_t = α_1 · … · α_t for each t. A factor of zero wins over infinity and NaN."""
    products = list(np.empty((len(factors), len(factors[0]))))
    _core.running_products([full(factor) for factor in factors], products)
    return products


def influence_values(maps: Sequence[Array], omegas: Sequence[Array], fitted: Sequence[Array]) -> Array:
    """φ + ψ = h_1 + Σ_t ω_t (h_{t+1} − Q_t) for each unit, where `maps` ends with the outcome."""
    out = np.empty(len(maps[0]))
    _core.influence_values(list(map(full, maps)), list(map(full, omegas)), list(map(full, fitted)), out)
    return out


def mean(values: Array, weights: Array) -> float:
    """Σ w x / Σ w, with the same bits for any number of threads."""
    return _core.means([full(values)], compact(weights))[0]


def covariance(columns: Sequence[Array], weights: Array, clusters: Array | None) -> Array:
    """The covariance of the columns' weighted means, over G clusters or else G = n units.

    With each column φ centred, a variance is G / (G − 1) · Σ_g (Σ_{i∈g} w_i φ_i)² / (Σ w)².
    """
    flat = _core.covariance([full(column) for column in columns], compact(weights), clusters)
    return np.reshape(flat, (len(columns), len(columns)))


def identity_sums(
    values: list[Array], coefficients: list[Array], weights: Array, centre: float
) -> list[float]:
    """Both sides of the Riesz identity E[ω_t f(X_t)] = E[ω_{t−1} Σ_j c_tj f(X_tj)], for one function f.

    `values` holds f at the observed rows and then at each term's point, and `coefficients` holds ω_t and
    then each ω_{t−1} c_tj. With `centre` taken from f, it gives the weighted sum of the left side, that of
    the right, and the sum of the units' squared weighted differences.
    """
    columns, scales = list(map(compact, values)), list(map(compact, coefficients))
    return _core.identity_sums(columns, scales, compact(weights), centre, len(weights))


class Submodel(NamedTuple):
    """TMLE's one-parameter model through a fit Q: link(Q_ε) = link(Q) + ε H.

    The link is the logit of Q scaled to `bounds`, or the identity without them. The clever covariate H is
    ω. If `weighted`, it is the sign of ω, and |ω| joins the weights.
    """

    bounds: tuple[float, float] | None
    weighted: bool

    def solve(self, response: Array, fitted: Array, omega: Array, weights: Array) -> float:
        """The ε at which the score Σ w ω (response − Q_ε) is zero."""
        return _core.fluctuate(self, full(response), full(fitted), full(omega), compact(weights))

    def update(self, fitted: Array, omega: Array, epsilon: float) -> Array:
        """Q_ε, from Q and ω at the same points."""
        out = np.empty(len(fitted))
        _core.update(self, full(fitted), full(omega), epsilon, out)
        return out


class Hazard(NamedTuple):
    """λ(t | unit) = baseline[t] · relative[interval[t]][unit]."""

    baseline: Array
    interval: Array
    relative: list[Array]


class Measure(NamedTuple):
    """What a unit collects: `reward` at the event, and `gains[t]` for being event-free until each time."""

    event: Hazard
    competing: Hazard
    reward: float
    gains: Array


class Observed(NamedTuple):
    """Each unit is at risk from position `start` to just before `stop`, with 1 / G held to its `cap`."""

    start: Array
    stop: Array
    cause: Array
    cap: Array
    censoring: Hazard
    entry: Hazard | None

    def arrays(self) -> "_core._Observed":
        """The arrays in the form that Rust takes."""
        return (
            [full(column) for column in (self.start, self.stop, self.cause, self.cap)],
            self.censoring,
            self.entry,
        )


def hazard_values(measure: Measure, epsilon: float) -> Array:
    """Each unit's risk or restricted mean, with its hazards fluctuated by ε."""
    out = np.empty(len(measure.event.relative[0]))
    _core.hazard_values(measure, epsilon, out)
    return out


def hazard_residuals(measure: Measure, seen: Observed, epsilon: float) -> Array:
    """Σ_t 1(at risk at t) / G(t−) · Σ_j H_j(t) · (dN_j(t) − λ_j(t)), with the hazards fluctuated by ε."""
    out = np.empty(len(seen.start))
    _core.hazard_residuals(measure, seen.arrays(), epsilon, out)
    return out


def least_chances(measure: Measure, seen: Observed) -> tuple[Array, Array]:
    """Each unit's least G(t−): at any time up to the horizon, and at those at which it is at risk."""
    ever, at_risk = np.empty(len(seen.start)), np.empty(len(seen.start))
    _core.least_chances(measure, seen.arrays(), ever, at_risk)
    return ever, at_risk


def interleave(folds: Array, parts: Sequence[Array]) -> Array:
    """Each row's value from its fold's part, which holds either every row or that fold's rows in order."""
    values = np.empty(len(folds))
    _core.interleave(folds, list(map(full, parts)), values)
    return values


def fingerprints(columns: Iterable[Array], size: int) -> Array:
    """A 64-bit hash of each row."""
    hashes = np.empty(size, np.uint64)
    _core.fingerprints(list(map(full, columns)), hashes)
    return hashes
