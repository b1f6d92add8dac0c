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
    if values.strides == (8,) and values.dtype == np.float64 and values.flags.aligned:
        return values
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


class Extent(NamedTuple):
    """A column's least and greatest values, its gaps, and its rows at each of some levels."""

    low: float
    high: float
    gaps: int
    counts: list[int]


def tally(values: Array, levels: Sequence[float] = ()) -> Extent:
    """Goes through the column once. With no values but gaps, `low` is infinite and above `high`."""
    column = compact(values)
    (low, high, gaps), counts = _core.tally(column, levels)
    times = len(values) // max(len(column), 1)
    return Extent(low, high, gaps * times, [count * times for count in counts])


class Sizes(NamedTuple):
    """How large a column x is, under weights w."""

    # The largest |x|, which is NaN if x has gaps, and the number of rows in which x is not zero.
    largest: float
    rows: int
    # Σ w 1(x ≠ 0) / Σ w, Σ |w x|, and Kish's effective sample size, (Σ |w x|)² / Σ (w x)².
    share: float
    total: float
    effective: float


def sizes(values: Array, weights: Array | None = None) -> Sizes:
    """Goes through the column once. The effective size is zero if a weight is not finite."""
    weights = np.ones(1) if weights is None else compact(weights)
    column = compact(values) if len(weights) == 1 else full(values)
    (low, high, gaps), rows, (weight, held, total, squares) = _core.sizes(column, weights)
    times = len(values) // max(len(column), 1)
    share = held / weight if weight else rows / max(len(column), 1)
    effective = total / squares * total if 0 < squares < np.inf else 0.0
    return Sizes(
        np.nan if gaps else max(-low, high, 0), rows * times, share, total * times, effective * times
    )


def effective_size(weights: Array) -> float:
    """Kish's effective sample size, (Σ |w|)² / Σ w²."""
    return sizes(weights).effective


def identity_sums(
    features: Sequence[tuple[list[Array], float]], coefficients: list[Array], weights: Array
) -> Array:
    """Both sides of the Riesz identity E[ω_t f(X_t)] = E[ω_{t−1} Σ_j c_tj f(X_tj)], for each feature f.

    A feature is its values, at the observed rows and then at each term's point, and a centre to take from
    them. `coefficients` holds ω_t and then each ω_{t−1} c_tj. Each feature's row has the weighted sum of the
    left side, that of the right, that of the squared differences, and the left with the sign of ω for ω.
    """
    columns = [(list(map(compact, values)), centre) for values, centre in features]
    sums = _core.identity_sums(columns, list(map(compact, coefficients)), compact(weights), len(weights))
    return np.reshape(sums, (-1, 4))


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


def gather(columns: Sequence[Array], rows: Array) -> Array:
    """The columns' values at `rows`, with one column in each row of the answer."""
    out = np.empty((len(columns), len(rows)))
    if out.size:
        _core.gather(list(map(compact, columns)), np.ascontiguousarray(rows, np.int64), out.ravel())
    return out


def interleave(folds: Array, parts: Sequence[Array]) -> Array:
    """Each row's value from its fold's part, which holds either every row or that fold's rows in order."""
    values = np.empty(len(folds))
    _core.interleave(folds, list(map(full, parts)), values)
    return values


def deal(strata: Array, folds: int, random: np.random.Generator) -> Array:
    """Each row's fold. A stratum gets the folds in turn, from where the last one stopped, and shuffled."""
    dealt, state = np.empty(len(strata), np.int16), random.bit_generator.state["state"]
    _core.deal(np.ascontiguousarray(strata, np.int16), folds, (state["state"], state["inc"]), dealt)
    return dealt


def any_tie(hashes: Array) -> bool:
    """Whether any two of the `fingerprints` are equal."""
    return _core.any_tie(hashes)


def fingerprints(columns: Iterable[Array], size: int) -> Array:
    """A 64-bit hash of each row."""
    hashes = np.empty(size, np.uint64)
    _core.fingerprints(list(map(full, columns)), hashes)
    return hashes
