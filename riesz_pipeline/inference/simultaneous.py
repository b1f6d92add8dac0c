"""The largest of several standardised errors, whose law gives bands and adjusted p-values."""

import numpy as np

from riesz_pipeline.arrays import Array
from riesz_pipeline.inference.intervals import critical_value

_DRAWS = 50_000


class LargestError:
    """max_k |Z_k| under the estimates' joint normal law, from seeded draws."""

    def __init__(self, covariance: Array, seed: int) -> None:
        errors = np.sqrt(np.diag(covariance))
        varies = errors > 1e-12 * errors.max()
        # A row without a standard error, such as a risk with no events, may still have a score interval.
        self.count, self.draws = len(errors), np.empty(0)
        if varies.sum() < 2:
            return
        correlation = covariance[np.ix_(varies, varies)] / np.outer(errors[varies], errors[varies])
        values, vectors = np.linalg.eigh(correlation)
        root = (vectors * np.sqrt(values.clip(0))) @ vectors.T
        random = np.random.default_rng(seed)
        largest = []
        for _ in range(10):
            draws = random.standard_normal((_DRAWS // 10, len(root))) @ root
            largest.append(np.abs(draws).max(axis=1))
        self.draws = np.concatenate(largest)

    def critical_value(self, confidence: float) -> float:
        """The z that all the errors stay within, with that probability."""
        pointwise = critical_value(confidence)
        return max(pointwise, float(np.quantile(self.draws, confidence))) if len(self.draws) else pointwise

    def adjusted(self, p_value: float) -> float:
        """The chance that any row has so small a p-value, if all the nulls hold."""
        if len(self.draws) == 0:
            return p_value
        beyond = np.count_nonzero(self.draws >= critical_value(1 - p_value))
        # Too far out for the draws to show, Bonferroni's bound is close and safe.
        bonferroni = min(1.0, self.count * p_value)
        return bonferroni if beyond < 50 else float(np.clip(beyond / len(self.draws), p_value, bonferroni))
