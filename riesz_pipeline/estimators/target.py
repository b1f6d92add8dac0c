"""A functional with an estimator: what it needs, and how pooled held-out predictions solve it."""

from collections.abc import Iterable, Sequence
from functools import partial, reduce

import numpy as np

from riesz_pipeline.arrays import Array, constant
from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.dataset.formulas import Product
from riesz_pipeline.estimands.chain import Chain
from riesz_pipeline.estimators.chain import FittedStage, Fluctuation, StageModel, solve_chain
from riesz_pipeline.estimators.followers import Followers
from riesz_pipeline.estimators.solution import Solution
from riesz_pipeline.nuisances.base import Need, Nuisance, Predictions
from riesz_pipeline.nuisances.maps import coefficients, response_bounds
from riesz_pipeline.nuisances.overlap import stage_weights
from riesz_pipeline.nuisances.weighting import Weighting
from riesz_pipeline.values import Value


class Target(Value):
    """A chain with its nuisances and its estimator. Other functionals override `needs` and `solve`."""

    chain: Chain
    models: tuple[StageModel, ...]
    weighting: Weighting
    # None is the one-step estimator.
    fluctuation: Fluctuation | None

    @property
    def regressions(self) -> list[Nuisance]:
        """The fits of those stages that are one regression."""
        return [model.regression for model in self.models if model.regression]

    def needs(self) -> Iterable[Need]:
        """Each Q_t and ω_t, at the observed rows and at each term's point."""
        for stage, model in zip(self.chain.stages, self.models, strict=True):
            yield from model.needs(stage)
        yield from self.weighting.needs(at_terms=True)

    def solve(self, source: Predictions) -> Solution:
        """Targets once, on the pooled held-out predictions."""
        stages, outcome = self.fitted_stages(source), self.chain.outcome.evaluate(source.data)
        solution = solve_chain(stages, outcome, weights=source.weights, fluctuation=self.fluctuation)
        return solution._replace(per_unit=partial(self.columns, solution, stages))

    def fitted_stages(self, source: Predictions) -> list[FittedStage]:
        """Each stage's held-out fit and weights."""
        bounds, weights = response_bounds(self.chain, source.data), stage_weights(self.weighting, source)
        each = zip(self.models, self.chain.stages, weights, bounds, strict=True)
        return [model.fitted(stage, source, omega, limits) for model, stage, omega, limits in each]

    def columns(self, solution: Solution, stages: Sequence[FittedStage]) -> dict[str, Array]:
        """Each stage's ω_t and fit, for the table of rows."""
        if not stages:
            return {"value": solution.plug_in}
        columns, targeted = dict[str, Array](), self.fluctuation is not None
        for t, (stage, solved) in enumerate(zip(stages, solution.stages, strict=True)):
            prefix = f"{self.chain.stage_name(t)}/" if len(stages) > 1 else ""
            own = {"weight": solved.omega} | stage.columns(solved, targeted=targeted)
            columns |= {prefix + name: values for name, values in own.items()}
        initial = stages[0].map(stages[0].initial_at_terms()) if targeted else solution.plug_in
        return columns | self.under_policy(initial, solution.plug_in)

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
        return self.models[-1].followers(self.chain, solution.stages, data)
