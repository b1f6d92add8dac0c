"""Riesz regression: a stage's representer, learned from its declaration alone."""

from collections.abc import Iterable
from functools import reduce
from typing import ClassVar

import numpy as np

from riesz_pipeline.arrays import Array, take, times
from riesz_pipeline.data.dataset import Dataset
from riesz_pipeline.data.formulas import OBSERVED, Point
from riesz_pipeline.estimands.chain import Stage, Term
from riesz_pipeline.estimands.support import lands_on_observed
from riesz_pipeline.learners.design import Design
from riesz_pipeline.learners.encoding import Encoder
from riesz_pipeline.learners.losses import Loss, RieszLoss
from riesz_pipeline.learners.stack import fit_stack
from riesz_pipeline.nuisances.base import Fitted, Fold, Need, Nuisance


class RieszRegression(Nuisance):
    """Minimises the mean of ω(X)² − 2 ω_previous Σ c ω(X at the term's point)."""

    # This stage comes last.
    stages: tuple[Stage, ...]
    previous: Nuisance | None
    loss: ClassVar[type[Loss]] = RieszLoss

    def needs(self) -> Iterable[Need]:
        return self.previous.at(OBSERVED) if self.previous else ()

    def fit(self, fold: Fold) -> Fitted:
        stage, data = self.stages[-1], fold.data
        observed = fold.required_rows(stage.rows)
        encoder = Encoder(data, self.given, self.library, observed, take(fold.weights, observed))

        def design(point: Point, rows: Array) -> Design:
            moved = point.apply(data)
            return Design(
                [*encoder.design(moved, rows).columns, support(self.stages, moved).astype(float)], rows
            )

        before = fold.weights
        if self.previous:
            before = before * fold.get(self.previous) * self.stages[-2].rows.holds(data)
        pulls = [times(before, stage.coefficient(term).evaluate(data)) for term in stage.terms]
        blocks = [observed, *(fold.rows(pull != 0) for pull in pulls)]
        rest = sum(map(len, blocks[1:]))
        loss = RieszLoss(
            np.concatenate([take(fold.weights, observed), np.zeros(rest)]),
            np.concatenate([np.zeros(len(observed)), *map(take, pulls, blocks[1:])]),
        )
        stacked = Design.stacked(list(map(design, stage.points, blocks)))
        stack = fit_stack(
            self.library,
            encoder,
            stacked,
            loss,
            fold.groups(np.concatenate(blocks), repeated=True),
            fold.seed,
        )
        fold.reports = stack.report
        return lambda point, rows: stack(design(point, rows))


def support(stages: tuple[Stage, ...], data: Dataset) -> Array:
    """Rows outside which the last stage's representer is zero, as far as the declarations show.

    A term that sets columns from other given columns reaches only rows that already hold those values.
    Earlier stages narrow this further, as long as no later stage changes what they set or read.
    """
    given, changed = set(stages[-1].given), set[str]()
    inside = np.ones(data.size, bool)
    for stage in reversed(stages):
        given &= set(stage.given)
        inside &= reduce(np.logical_or, (_reached(term, given - changed, data) for term in stage.terms))
        changed |= {name for term in stage.terms for name in term.point.columns}
    return inside


def _reached(term: Term, stable: set[str], data: Dataset) -> Array:
    fixed_by = stable - set(term.point.columns)
    settled = tuple(
        (name, new) for name, new in term.point.changes if name in stable and set(new.reads) <= fixed_by
    )
    reached = lands_on_observed(Point(settled), data, data)
    return reached & (term.times.evaluate(data) != 0) if set(term.times.reads) <= fixed_by else reached
