"""A functional with an estimator: what it needs, and how pooled held-out predictions solve it."""

from collections.abc import Iterable
from functools import partial

import numpy as np

from riesz_pipeline.arrays import Array
from riesz_pipeline.errors import Refusal
from riesz_pipeline.estimands.chain import Chain
from riesz_pipeline.estimators.chain import Solution, StageArrays, one_step, tmle
from riesz_pipeline.nuisances.base import Need, Nuisance, Predictions
from riesz_pipeline.nuisances.overlap import StageWeights, stage_weights
from riesz_pipeline.nuisances.regression import apply_map, response_bounds
from riesz_pipeline.nuisances.weighting import Weighting
from riesz_pipeline.values import Value


class Fluctuation(Value):
    logit: bool
    weighted: bool


class Target(Value):
    chain: Chain
    regressions: tuple[Nuisance, ...]
    weighting: Weighting
    # None is the one-step estimator.
    fluctuation: Fluctuation | None

    def needs(self) -> Iterable[Need]:
        for stage, regression in zip(self.chain.stages, self.regressions, strict=True):
            yield from regression.at(*stage.points)
        yield from self.weighting.needs(at_terms=True)

    def solve(self, source: Predictions) -> Solution:
        return self.apply(self.arrays(source), self.chain.outcome.evaluate(source.data), source.weights)

    def apply(self, stages: list[StageArrays], outcome: Array, weights: Array) -> Solution:
        if self.fluctuation is None:
            return one_step(stages, outcome, weights)
        return tmle(stages, outcome, weights, self.fluctuation.logit, self.fluctuation.weighted)

    def arrays(self, source: Predictions) -> list[StageArrays]:
        data, arrays = source.data, []
        bounds = response_bounds(self.chain, data)
        for t, found in enumerate(stage_weights(self.weighting, source)):
            stage = self.chain.stages[t]
            fitted, *at_terms = (source.get(self.regressions[t], point) for point in stage.points)
            omegas, h = self._at_terms(found), partial(apply_map, stage, data)
            arrays.append(StageArrays(fitted, found.omega, at_terms, omegas, h, bounds[t], found.stretch))
        return arrays

    def _at_terms(self, found: StageWeights) -> list[Array]:
        if self.fluctuation is None or self.fluctuation.weighted:
            return found.at_terms
        omegas = [omega.clip(-found.cap, found.cap) for omega in found.at_terms]
        if any(np.isinf(omega).any() for omega in omegas):
            raise Refusal(
                "the policy gives some units a treatment whose fitted probability is zero, so "
                "`form: covariate` has an infinite covariate. Use `form: weight`, or set max_weight."
            )
        return omegas
