"""Riesz regression: a stage's representer, learned from its declaration alone."""

from collections.abc import Iterable
from typing import ClassVar

import numpy as np

from riesz_pipeline.arrays import Array, multiply, take
from riesz_pipeline.dataset.formulas import OBSERVED, Point
from riesz_pipeline.estimands.chain import Stage
from riesz_pipeline.estimands.reachable_rows import support
from riesz_pipeline.learners.design import Design
from riesz_pipeline.learners.encoding import Encoder
from riesz_pipeline.learners.losses import Loss, RieszLoss
from riesz_pipeline.learners.stack import fit_stack
from riesz_pipeline.nuisances.base import Fitted, Fold, Need, Nuisance
from riesz_pipeline.nuisances.maps import coefficient_needs, coefficients


class RieszRegression(Nuisance):
    """ω_t, as the minimiser of the Riesz loss E[ω(X_t)² − 2 ω_{t−1} Σ_j c_tj ω(X_tj)]."""

    # This stage comes last.
    stages: tuple[Stage, ...]
    previous: Nuisance | None
    loss: ClassVar[type[Loss]] = RieszLoss

    def needs(self) -> Iterable[Need]:
        return [*(self.previous.at(OBSERVED) if self.previous else ()), *coefficient_needs(self.stages[-1])]

    def fit(self, fold: Fold) -> Fitted:
        stage, data = self.stages[-1], fold.data
        observed = fold.required_rows(stage.rows)
        encoder = Encoder(data, self.given, self.library, observed, take(fold.weights, observed))

        def design(point: Point, rows: Array) -> Design:
            """The design at a point. Its last column marks where the representer can differ from zero."""
            moved = point.apply(data)
            inside = support(self.stages, moved).astype(float)
            return Design([*encoder.design(moved, rows).columns, inside], rows)

        # The loss has a block of rows for its square, and one for each term, weighted by ω_{t−1} c_tj.
        before = fold.weights
        if self.previous:
            before = before * fold.get(self.previous) * self.stages[-2].rows.holds(data)
        targets = [multiply(before, c) for c in coefficients(stage, fold)]
        at_terms = [fold.rows(target != 0) for target in targets]
        quadratic = np.concatenate([take(fold.weights, observed), np.zeros(sum(map(len, at_terms)))])
        linear = np.concatenate([np.zeros(len(observed)), *map(take, targets, at_terms)])

        blocks = [observed, *at_terms]
        stacked = Design.stacked(list(map(design, stage.points, blocks)))
        units = fold.groups(np.concatenate(blocks), repeated=True)
        stack = fit_stack(self.library, encoder, stacked, RieszLoss(quadratic, linear), units, fold.seed)
        fold.reports = stack.report
        return lambda point, rows: stack(design(point, rows))
