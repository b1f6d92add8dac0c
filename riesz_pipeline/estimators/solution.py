"""What every estimator returns: an estimate, its influence values, and each stage as it was solved."""

from collections.abc import Callable
from typing import NamedTuple

from riesz_pipeline import kernels
from riesz_pipeline.arrays import Array, multiply


class SolvedStage(NamedTuple):
    """One stage of a solution, at the observed rows."""

    # h_{t+1}, Q_t as the estimator left it, and ω_t.
    response: Array
    fitted: Array
    omega: Array

    @property
    def residual(self) -> Array:
        """r_t = h_{t+1} − Q_t. It means nothing off the stage's rows, where ω_t is zero."""
        return self.response - self.fitted

    @property
    def term(self) -> Array:
        """The stage's term of φ, ω_t r_t."""
        return multiply(self.omega, self.residual)


class Solution(NamedTuple):
    """ψ, and ψ + φ for each unit."""

    estimate: float
    uncentred: Array
    # h_1(Q_1).
    plug_in: Array
    stages: tuple[SolvedStage, ...] = ()
    # Under poor overlap, the variance that the rare units with extreme weights add, and that φ fails to show.
    hidden_variance: float = 0.0
    # Makes the columns that this solution adds to the table of rows.
    per_unit: Callable[[], dict[str, Array]] = dict
    # Values whose variance is what a fit's own noise adds to the estimate's, where φ fails to show that.
    fit_error: Array | None = None
    # E[h_1 | W], where that is not h_1 because h_1 also holds the error of a fitted propensity.
    expected_plug_in: Array | None = None

    @property
    def settled(self) -> Array:
        """The part of ψ + φ that the unit's covariates settle."""
        return self.plug_in if self.expected_plug_in is None else self.expected_plug_in


def hidden_variance(term: Array, inflation: float, weights: Array) -> float:
    """What one term of φ would add to the variance of ψ, if it were `inflation` times as large."""
    if inflation == 1:
        return 0.0
    return (inflation**2 - 1) * float(kernels.covariance([term], weights, None)[0, 0])
