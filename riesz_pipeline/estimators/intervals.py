"""From an estimate and its standard error to limits. Each way of doing that is one `Interval`."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from riesz_pipeline.arrays import Array

_DRAWS = 50_000


class Limits(NamedTuple):
    """The two ends of an interval, or of a band at one point."""

    lower: float
    upper: float


@dataclass(frozen=True)
class Interval:
    """Wald's: ψ ± z · se."""

    estimate: float
    std_error: float

    def at(self, z: float) -> Limits:
        """The limits for a normal critical value, which is larger for a band."""
        return Limits(self.estimate - z * self.std_error, self.estimate + z * self.std_error)


class LogScale(Interval):
    """For a positive ratio: ψ · exp(± z · se / ψ)."""

    def at(self, z: float) -> Limits:
        margins = z * self.std_error * np.array([-1, 1])
        with np.errstate(over="ignore"):
            return Limits(*(self.estimate * np.exp(margins / self.estimate)).tolist())


def critical_value(confidence: float) -> float:
    """The z of a two-sided interval."""
    return float(ndtri(0.5 + confidence / 2))


def band_critical_value(covariance: Array, confidence: float, seed: int) -> float:
    """The quantile of the largest standardised error, under the estimates' joint normal law."""
    pointwise, errors = critical_value(confidence), np.sqrt(np.diag(covariance))
    varies = errors > 1e-12 * errors.max()
    if varies.sum() < 2:
        return pointwise
    correlation = covariance[np.ix_(varies, varies)] / np.outer(errors[varies], errors[varies])
    values, vectors = np.linalg.eigh(correlation)
    root = (vectors * np.sqrt(values.clip(0))) @ vectors.T
    random = np.random.default_rng(seed)
    largest = []
    for _ in range(10):
        draws = random.standard_normal((_DRAWS // 10, len(root))) @ root
        largest.append(np.abs(draws).max(axis=1))
    return max(pointwise, float(np.quantile(largest, confidence)))
