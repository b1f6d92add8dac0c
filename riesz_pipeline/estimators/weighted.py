"""The estimator of E[x · ψ(W)], for a baseline feature x.

It is the chain with c_1, and so every ω_t, times x. So each unit's ψ + φ is x times that of the chain itself,
whose fits, targeting and caps are used as they are.
"""

from collections.abc import Iterable

import numpy as np

from riesz_pipeline import kernels
from riesz_pipeline.arrays import Array, multiply
from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.estimators.followers import Followers
from riesz_pipeline.estimators.rules import Assigned
from riesz_pipeline.estimators.solution import Solution
from riesz_pipeline.estimators.target import Target
from riesz_pipeline.nuisances.base import Derived, Need, Predictions


class WeightedTarget(Target):
    """The target for E[x · ψ(W)]. Its chain, models, weighting and fluctuation are those of `inner`."""

    inner: Target
    feature: Derived

    @classmethod
    def of(cls, inner: Target, feature: Derived) -> "WeightedTarget":
        """The inner target, weighted by the feature."""
        return cls(inner.chain, inner.models, inner.weighting, inner.fluctuation, inner, feature)

    def needs(self) -> Iterable[Need]:
        return [*self.inner.needs(), *self.feature.needs()]

    def solve(self, source: Predictions) -> Solution:
        x, inner = self.feature.values(source), self.inner.solve(source)
        uncentred, hidden = multiply(x, inner.uncentred), inner.hidden_variance
        if hidden:
            # It comes from the units with extreme weights, which fourth powers single out.
            hidden *= float(np.average(x**2, weights=inner.stages[-1].omega ** 4))
        stages = tuple(stage._replace(omega=multiply(x, stage.omega)) for stage in inner.stages)
        columns = self.feature.columns(source) if isinstance(self.feature, Assigned) and not stages else {}
        estimate, plug_in = kernels.mean(uncentred, source.weights), multiply(x, inner.plug_in)
        noise = self.feature.noise(source) if isinstance(self.feature, Assigned) and stages else None
        fit_error = None if noise is None else noise * inner.uncentred
        settled = multiply(self.feature.given_history(source), inner.settled)
        return Solution(estimate, uncentred, plug_in, stages, hidden, lambda: columns, fit_error, settled)

    def group(self, source: Predictions) -> Array:
        group = self.inner.group(source)
        return multiply(self.feature.values(source), group) if self.chain.stages else group

    def followers(self, solution: Solution, data: Dataset) -> Followers:
        return self.inner.followers(solution, data)
