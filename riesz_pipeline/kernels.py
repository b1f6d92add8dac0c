"""NumPy-facing calls of the Rust kernels. NumPy allocates each result and Rust fills it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from riesz_pipeline import _core
from riesz_pipeline.arrays import Array, is_constant


def full(values: Array) -> Array:
    values = np.ascontiguousarray(values, np.float64)
    return values if values.flags.aligned else values.copy()


def compact(values: Array) -> Array:
    """For arguments where one value may stand for every row."""
    return full(values[:1] if is_constant(values) else values)


def running_products(factors: Sequence[Array]) -> list[Array]:
    products = list(np.empty((len(factors), len(factors[0]))))
    _core.running_products([full(factor) for factor in factors], products)
    return products


def influence_values(maps: Sequence[Array], omegas: Sequence[Array], fitted: Sequence[Array]) -> Array:
    """`h_1 + Σ ω_t (h_{t+1} − Q_t)`, where `maps` ends with the outcome."""
    out = np.empty(len(maps[0]))
    _core.influence_values(list(map(full, maps)), list(map(full, omegas)), list(map(full, fitted)), out)
    return out


def mean(values: Array, weights: Array) -> float:
    return _core.means([full(values)], compact(weights))[0]


def covariance(columns: Sequence[Array], weights: Array, clusters: Array | None) -> Array:
    """The covariance of the columns' weighted means."""
    flat = _core.covariance([full(column) for column in columns], compact(weights), clusters)
    return np.reshape(flat, (len(columns), len(columns)))


def identity_sums(
    values: list[Array], coefficients: list[Array], weights: Array, centre: float
) -> list[float]:
    columns, scales = list(map(compact, values)), list(map(compact, coefficients))
    return _core.identity_sums(columns, scales, compact(weights), centre, len(weights))


class Submodel(NamedTuple):
    """A fluctuation: logistic within `bounds`, or linear without them."""

    bounds: tuple[float, float] | None
    weighted: bool

    def solve(self, response: Array, fitted: Array, omega: Array, weights: Array) -> float:
        return _core.fluctuate(self, full(response), full(fitted), full(omega), compact(weights))

    def update(self, fitted: Array, omega: Array, epsilon: float) -> Array:
        out = np.empty(len(fitted))
        _core.update(self, full(fitted), full(omega), epsilon, out)
        return out
