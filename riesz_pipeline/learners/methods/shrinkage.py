"""Ridge regression whose many penalties are chosen by the marginal likelihood, as in a mixed model."""

from typing import NamedTuple

import numpy as np

from riesz_pipeline import _core
from riesz_pipeline.arrays import Array

# Prior variances, on the scale of standardised columns and a standardised response or a logit.
_FIRST, _LEAST, _MOST = 0.05, 1e-10, 100.0
# How many degrees of freedom of evidence a family's typical variance is worth to each of its terms.
_POOLING = 0.5
# The family of the terms that are as good as unpenalised.
FREE = 0


class Terms(NamedTuple):
    """Which coefficients share a penalty. Those of term k are independent N(0, v_k).

    A family holds terms of one kind, such as all the slopes, whose variances are drawn towards each other.
    """

    term_of_column: Array
    family_of_term: Array

    def first_variances(self) -> Array:
        """The v_k that tuning starts from."""
        return np.where(self.family_of_term == FREE, _MOST, _FIRST)


class CrossProducts(NamedTuple):
    """All that weighted least squares needs of the basis B and the response z."""

    gram: Array  # BᵀWB
    cross: Array  # BᵀWz
    square: float  # zᵀWz
    mass: float  # Σ w, with the weights scaled so that this is the effective number of rows

    @classmethod
    def of(cls, basis: Array, response: Array, weights: Array) -> "CrossProducts":
        """The moments of these rows."""
        root = np.sqrt(weights)
        scaled, z = basis * root[:, None], response * root
        return cls(scaled.T @ scaled, z @ scaled, float(z @ z), float(weights.sum()))

    def without(self, part: "CrossProducts") -> "CrossProducts":
        """The moments of the rows that are not in `part`."""
        return CrossProducts(*(whole - some for whole, some in zip(self, part, strict=True)))  # type: ignore[operator]


class Shrunk(NamedTuple):
    """The coefficients β, the prior variances v that further tuning would start from, and σ²."""

    coefficients: Array
    variances: Array
    noise: float


def shrink(
    moments: CrossProducts, terms: Terms, variances: Array, *, steps: int, noise: float | None
) -> Shrunk:
    """Alternates β = (BᵀWB + σ² V⁻¹)⁻¹ BᵀWz with MacKay's updates of V and, unless it is given, of σ²."""
    estimated = noise is None
    sigma2 = max(moments.square / max(moments.mass, 1) / 2, 1e-8) if noise is None else noise
    # Keeps the matrix positive definite in floating point, when columns repeat and there is no noise.
    jitter = 1e-10 * moments.gram.diagonal().max()
    for _ in range(steps):
        penalties = sigma2 / variances[terms.term_of_column] + jitter
        beta, inverse_diagonal = map(np.array, _core.ridge(moments.gram.ravel(), penalties, moments.cross))
        # Each coefficient's degrees of freedom: the diagonal of (BᵀWB + Λ)⁻¹ BᵀWB.
        freedom = (1 - penalties * inverse_diagonal).clip(0)
        variances = _updated_variances(terms, beta, freedom)
        if estimated:
            residual_squares = moments.square - beta @ moments.cross - penalties @ beta**2
            sigma2 = max(residual_squares / max(moments.mass - freedom.sum(), 1), 1e-8)
    return Shrunk(beta, variances, sigma2)


def _updated_variances(terms: Terms, beta: Array, freedom: Array) -> Array:
    """v_k = (|β_k|² + a τ) / (df_k + a), where τ is the geometric mean of |β|² / df in the term's family."""
    family = terms.family_of_term
    squares = np.bincount(terms.term_of_column, beta**2)
    degrees = np.bincount(terms.term_of_column, freedom)
    own = (squares / (degrees + 1e-12)).clip(_LEAST, _MOST)
    typical = np.exp(np.bincount(family, np.log(own))[family] / np.bincount(family)[family])
    pooled = (squares + _POOLING * typical) / (degrees + _POOLING)
    return np.where(family == FREE, _MOST, pooled.clip(_LEAST, _MOST))
