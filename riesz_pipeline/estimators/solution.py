"""What every estimator returns: an estimate, its influence values, and each stage as it was solved."""

from typing import NamedTuple

from riesz_pipeline import kernels
from riesz_pipeline.arrays import Array, times


class SolvedStage(NamedTuple):
    """One stage of a solution, at the observed rows."""

    # h_{t+1}, Q_t as it was fitted, Q_t as the estimator left it, and ω_t.
    response: Array
    initial: Array
    fitted: Array
    omega: Array

    @property
    def residual(self) -> Array:
        """r_t = h_{t+1} − Q_t. It means nothing off the stage's rows, where ω_t is zero."""
        return self.response - self.fitted

    @property
    def term(self) -> Array:
        """The stage's term of φ, ω_t r_t."""
        return times(self.omega, self.residual)


class Solution(NamedTuple):
    """ψ, and ψ + φ for each unit."""

    estimate: float
    uncentred: Array
    # The same before poor overlap widened it, if it did.
    unwidened: Array | None = None
    stages: tuple[SolvedStage, ...] = ()

    def widened(self, term: Array, inflation: float, weights: Array) -> "Solution":
        """Inflates one term of φ about its mean, which leaves the estimate and the score alone."""
        if inflation == 1:
            return self
        extra = (inflation - 1) * (term - kernels.mean(term, weights))
        plain = self.uncentred if self.unwidened is None else self.unwidened
        return self._replace(uncentred=self.uncentred + extra, unwidened=plain)
