"""The interface that the super learner sees, and the two learners that work under every loss."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict

from riesz_pipeline.arrays import Array, constant
from riesz_pipeline.data.folds import deal
from riesz_pipeline.learners.design import Design
from riesz_pipeline.learners.losses import Loss, Pinball, RieszLoss, SquaredError
from riesz_pipeline.notes import note

Predictor = Callable[[Design], Array]


@dataclass
class Split:
    """The inner folds, dealt on first use. Rows that share a group stay together."""

    loss: Loss
    groups: Array | None
    seed: int

    @cached_property
    def folds(self) -> Array:
        information = self.loss.information()
        count = 10 if information < 30 else 5 if information < 250 else 3
        return deal(self.loss.strata(), self.groups, count, self.seed)


@dataclass(frozen=True)
class Job:
    design: Design
    loss: Any
    seed: int
    folds: Callable[[], Array]

    def take(self, positions: Array) -> "Job":
        return Job(
            self.design.take(positions), self.loss.take(positions), self.seed, lambda: self.folds()[positions]
        )

    def splits(self) -> list[tuple[Array, Array]]:
        """The training and held-out positions of each inner fold."""
        folds = self.folds()
        return [
            (np.flatnonzero(folds != k), np.flatnonzero(folds == k))
            for k in np.flatnonzero(np.bincount(folds))
        ]

    @property
    def trivial(self) -> bool:
        return self.loss.is_trivial() or not self.design.columns


def always(value: float) -> Predictor:
    return lambda design: constant(value, len(design))


class Method(BaseModel):
    """A learner's options, and how it fits. Fields are the options that a study may give."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    def fit(self, job: Job) -> Predictor:
        raise NotImplementedError

    def cross_validate(self, job: Job) -> tuple[Array, Callable[[], Predictor]]:
        """Held-out predictions, and the fit to all rows, which is made only if it is wanted."""
        held_out = np.empty(len(job.design))
        for training, held in job.splits():
            held_out[held] = self.fit_unless_trivial(job.take(training))(job.design.take(held))
        return held_out, lambda: self.fit(job)

    def fit_unless_trivial(self, job: Job) -> Predictor:
        """A constant response has one right answer, whatever the learner."""
        return always(job.loss.best_constant()) if job.trivial else self.fit(job)


class Tuned(Method):
    """A learner that tunes itself on the inner folds, so one cross-validation serves both ends."""

    def fit(self, job: Job) -> Predictor:
        if len(job.splits()) < 2:
            note("too_few_units", "There are too few units to tune a learner, so it predicts a constant.")
            return always(job.loss.best_constant())
        return self.cross_validate(job)[1]()

    def cross_validate(self, job: Job) -> tuple[Array, Callable[[], Predictor]]:
        raise NotImplementedError


class Mean(Method):
    def fit(self, job: Job) -> Predictor:
        return always(job.loss.best_constant())


def _cell_keys(design: Design) -> Array:
    # Adding zero turns −0.0 into 0.0, whose bytes differ.
    matrix = np.ascontiguousarray(design.dense() + 0.0)
    return matrix.view(f"V{8 * matrix.shape[1]}").ravel()


class Cells(Method):
    """The best constant within each distinct row of the inputs."""

    def fit(self, job: Job) -> Predictor:
        loss, keys = job.loss, _cell_keys(job.design)
        cells, cell = np.unique(keys, return_inverse=True)
        mass, overall = np.bincount(cell, loss.weights), loss.best_constant()
        if isinstance(loss, Pinball):
            members = np.split(np.argsort(cell, kind="stable"), np.cumsum(np.bincount(cell))[:-1])
            values = np.array([loss.take(rows).best_constant() for rows in members])
        else:
            assert isinstance(loss, SquaredError | RieszLoss)
            totals = np.bincount(cell, loss.pull if isinstance(loss, RieszLoss) else loss.weights * loss.y)
            values = np.divide(totals, mass, out=np.zeros(len(cells)), where=mass > 0)
            if totals[mass == 0].any():
                note("poor_overlap", "The estimand evaluates cells that no training row is in.")

        def predict(design: Design) -> Array:
            wanted = _cell_keys(design)
            places = np.minimum(np.searchsorted(cells, wanted), len(cells) - 1)
            seen = cells[places] == wanted
            if not seen.all():
                note(
                    "unseen_cells",
                    "`cells` met inputs that no training row has, and gave them the overall value.",
                )
            return np.where(seen, values[places], overall)

        return predict
