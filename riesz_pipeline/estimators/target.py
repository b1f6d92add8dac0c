"""A functional with an estimator: what it needs, and how pooled held-out predictions solve it."""

from collections.abc import Iterable
from functools import partial, reduce

import numpy as np

from riesz_pipeline.arrays import Array, constant, only_on
from riesz_pipeline.data.dataset import Dataset
from riesz_pipeline.data.formulas import Product
from riesz_pipeline.errors import Refusal
from riesz_pipeline.estimands.chain import Chain
from riesz_pipeline.estimators.chain import Fluctuation, StageArrays, one_step, tmle
from riesz_pipeline.estimators.followers import Followers
from riesz_pipeline.estimators.solution import Solution
from riesz_pipeline.nuisances.base import Need, Nuisance, Predictions
from riesz_pipeline.nuisances.maps import apply_map, coefficients, map_given_history, response_bounds
from riesz_pipeline.nuisances.overlap import StageWeights, stage_weights
from riesz_pipeline.nuisances.weighting import Weighting
from riesz_pipeline.values import Value


class Target(Value):
    """A chain with its nuisances and its estimator. Other functionals override `needs` and `solve`."""

    chain: Chain
    regressions: tuple[Nuisance, ...]
    weighting: Weighting
    # None is the one-step estimator.
    fluctuation: Fluctuation | None

    def needs(self) -> Iterable[Need]:
        """Each Q_t and ω_t, at the observed rows and at each term's point."""
        for stage, regression in zip(self.chain.stages, self.regressions, strict=True):
            yield from regression.at(*stage.points)
        yield from self.weighting.needs(at_terms=True)

    def solve(self, source: Predictions) -> Solution:
        """Targets once, on the pooled held-out predictions."""
        stages = self.arrays(source)
        solution = self.apply(stages, self.chain.outcome.evaluate(source.data), source.weights)
        return self.with_columns(solution, stages, source.data)

    def with_columns(self, solution: Solution, stages: list[StageArrays], data: Dataset) -> Solution:
        """The solution, able to give each stage's ω_t, response and Q_t for the table of rows."""
        if not stages:
            return solution._replace(per_unit=lambda: {"value": solution.plug_in})
        first_map = partial(stages[0].map, stages[0].fitted_at_terms)

        def per_unit() -> dict[str, Array]:
            columns = {}
            for t, solved in enumerate(solution.stages):
                prefix = f"{self.chain.stage_name(t)}/" if len(stages) > 1 else ""
                columns[f"{prefix}weight"] = solved.omega
                fitted = {"response": solved.response, "initial": solved.initial}
                fitted |= {"targeted": solved.fitted} if self.fluctuation else {}
                rows = self.chain.stages[t].rows.holds(data)
                columns |= {prefix + name: only_on(rows, values) for name, values in fitted.items()}
            return columns | self.under_policy(first_map(), solution.plug_in)

        return solution._replace(per_unit=per_unit)

    def under_policy(self, initial: Array, targeted: Array) -> dict[str, Array]:
        """The columns of h_1(Q_1), before and after targeting."""
        return {"initial under policy": initial} | (
            {"targeted under policy": targeted} if self.fluctuation else {}
        )

    def group(self, source: Predictions) -> Array:
        """Σ_j c_1j: what each unit's h_1 gains if 1 is added to Q_1. For a subgroup, its indicator."""
        if self.chain.stages:
            return reduce(np.add, coefficients(self.chain.stages[0], source))
        # A plain mean within a group has the group's indicator as the first factor of its outcome.
        outcome = self.chain.outcome
        return (
            outcome.factors[0].evaluate(source.data)
            if isinstance(outcome, Product)
            else constant(1, source.data.size)
        )

    def followers(self, solution: Solution, data: Dataset) -> Followers:
        """The units whose outcomes the estimate rests on. The chain must have a stage."""
        return Followers.of(self.chain, solution.stages, data)

    def apply(self, stages: list[StageArrays], outcome: Array, weights: Array) -> Solution:
        """This target's estimator, for any outcome."""
        if self.fluctuation is None:
            return one_step(stages, outcome, weights=weights)
        return tmle(stages, outcome, weights=weights, fluctuation=self.fluctuation)

    def arrays(self, source: Predictions) -> list[StageArrays]:
        """All that the estimators need of each stage."""
        bounds = response_bounds(self.chain, source.data)
        arrays = []
        for t, weights in enumerate(stage_weights(self.weighting, source)):
            stage = self.chain.stages[t]
            fitted, *at_terms = (source.get(self.regressions[t], point) for point in stage.points)
            arrays.append(
                StageArrays(
                    fitted=fitted,
                    omega=weights.omega,
                    fitted_at_terms=at_terms,
                    omega_at_terms=self._at_terms(weights),
                    map=partial(apply_map, stage, source),
                    bounds=bounds[t],
                    inflation=weights.inflation,
                    expected_map=partial(map_given_history, stage, source),
                )
            )
        return arrays

    def _at_terms(self, found: StageWeights) -> list[Array]:
        """Only the `covariate` form reads the size of ω at a term's point, so only it needs the cap there."""
        if self.fluctuation is None or self.fluctuation.weighted:
            return found.at_terms
        omegas = [omega.clip(-found.cap, found.cap) for omega in found.at_terms]
        if any(np.isinf(omega).any() for omega in omegas):
            raise Refusal(
                "the policy gives some units a treatment whose fitted probability is zero, so "
                "`form: covariate` has an infinite covariate. Use `form: weight`, or set max_weight."
            )
        return omegas
