"""The interface that the super learner sees, and the two learners that work under every loss."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict

from riesz_pipeline.arrays import Array, constant
from riesz_pipeline.dataset.folds import deal
from riesz_pipeline.learners.design import Design, Predictor
from riesz_pipeline.learners.losses import Loss, Pinball, RieszLoss, SquaredError
from riesz_pipeline.learners.offsets import logistic_intercept, logistic_intercepts
from riesz_pipeline.notes import warn


@dataclass
class InnerFolds:
    """The folds that tune and compare learners, dealt on first use. Rows of one group stay together."""

    loss: Loss
    groups: Array | None
    seed: int

    @cached_property
    def folds(self) -> Array:
        """Each row's fold. The less information there is, the more folds, so that each fit loses little."""
        information = self.loss.information()
        if information < 30:
            count = 10
        elif information < 250:
            count = 5
        else:
            count = 3
        return deal(self.loss.strata(), self.groups, count, self.seed)


@dataclass(frozen=True)
class TrainingSet:
    """All that a learner is given: the inputs, the loss on the same rows, a seed and the inner folds.

    If the loss has an offset, it is on the logit scale, and the design has it too.
    """

    design: Design
    loss: Any
    seed: int
    folds: Callable[[], Array]
    # The positions of the design's columns that hold the treatment.
    treatments: tuple[int, ...] = ()
    # Whether the first inner fold alone is held out, since it has rows enough to compare fits on.
    one_split: bool = False

    def take(self, positions: Array) -> "TrainingSet":
        """Some of the rows, which keep their inner folds."""
        design, loss = self.design.take(positions), self.loss.take(positions)
        return replace(self, design=design, loss=loss, folds=lambda: self.folds()[positions], one_split=False)

    def splits(self) -> list[tuple[Array, Array]]:
        """The positions to fit on and the positions held out, for each inner fold that has rows."""
        folds = self.folds()
        present = np.flatnonzero(np.bincount(folds))
        chosen = present[:1] if self.one_split else present
        return [(np.flatnonzero(folds != k), np.flatnonzero(folds == k)) for k in chosen]

    @property
    def can_validate(self) -> bool:
        """Whether the rows fall in two inner folds or more."""
        return bool(np.count_nonzero(np.bincount(self.folds())) > 1)

    def scored(self) -> tuple[Array | slice, Loss]:
        """The positions that some split holds out, and the loss on them."""
        if not self.one_split:
            return slice(None), self.loss
        ((_, held),) = self.splits()
        return held, self.loss.take(held)

    @property
    def trivial(self) -> bool:
        """Whether there is nothing to learn but an intercept."""
        return self.loss.is_trivial() or not self.design.columns


class CrossValidated(NamedTuple):
    """What cross-validating a learner gives."""

    # Each row's prediction by the fit that left its inner fold out. Only scored rows need one.
    held_out: Array
    # Makes the fit to all rows, which costs nothing unless the stack wants it.
    refit: Callable[[], Predictor]
    # With one split, its fit, if that is at hand and a refit is costly.
    inner: Predictor | None = None


def always(value: float) -> Predictor:
    """The constant function."""
    return lambda design: constant(value, len(design))


def intercept_only(loss: Loss) -> Predictor:
    """The best fit that reads no input: a constant, or the offset plus a constant on the logit scale."""
    if not isinstance(loss, SquaredError) or loss.offset is None:
        return always(loss.best_constant())
    intercept = logistic_intercept(loss)
    return lambda design: design.mean_at(intercept)


class Method(BaseModel):
    """A learner's options, and how it fits. Fields are the options that a study may give."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    def fit(self, training: TrainingSet) -> Predictor:
        """Minimises the loss on all the rows."""
        raise NotImplementedError

    def cross_validate(self, training: TrainingSet) -> CrossValidated:
        """Fits without each inner fold in turn, and predicts for it."""
        held_out = np.zeros(len(training.design))
        for kept, held in training.splits():
            fitted = self.fit_unless_trivial(training.take(kept))
            held_out[held] = fitted(training.design.take(held))
        return CrossValidated(held_out, lambda: self.fit(training))

    def remark(self, training: TrainingSet) -> None:
        """Says where an option can't apply to these rows. A stack keeps no notes from its inner folds."""

    def fit_unless_trivial(self, training: TrainingSet) -> Predictor:
        """A constant response has one right answer, whatever the learner."""
        return intercept_only(training.loss) if training.trivial else self.fit(training)


class Tuned(Method):
    """A learner that tunes itself on the inner folds, so one cross-validation serves both ends."""

    def fit(self, training: TrainingSet) -> Predictor:
        if not training.can_validate:
            warn("too_few_units", "tune")
            return intercept_only(training.loss)
        return self.cross_validate(training).refit()

    def cross_validate(self, training: TrainingSet) -> CrossValidated:
        raise NotImplementedError


class Intercept(Method):
    """The best constant."""

    def fit(self, training: TrainingSet) -> Predictor:
        return intercept_only(training.loss)


class Cells(Method):
    """The best constant within each distinct row of the inputs: the saturated model."""

    def fit(self, training: TrainingSet) -> Predictor:
        loss = training.loss
        cells, cell_of_row = np.unique(_cell_keys(training.design), return_inverse=True)
        if training.design.offset is None:
            values, overall = _best_constants(loss, cell_of_row), loss.best_constant()
        else:
            values, overall = logistic_intercepts(loss, cell_of_row), logistic_intercept(loss)

        def predict(design: Design) -> Array:
            wanted = _cell_keys(design)
            places = np.minimum(np.searchsorted(cells, wanted), len(cells) - 1)
            seen = cells[places] == wanted
            if not seen.all():
                warn("unseen_cells")
            found = np.where(seen, values[places], overall)
            return found if design.offset is None else design.mean_at(found)

        return predict


def _cell_keys(design: Design) -> Array:
    """Each row's bytes as one value, which can be sorted and searched."""
    # Adding zero turns −0.0 into 0.0, whose bytes differ.
    matrix = np.ascontiguousarray(design.dense() + 0.0)
    if matrix.shape[1] == 1:
        return matrix[:, 0]
    return matrix.view(f"V{8 * matrix.shape[1]}").ravel()


def _best_constants(loss: Loss, cell_of_row: Array) -> Array:
    """The loss's minimiser in each cell: a quantile, a mean, or a ratio of target to observed weight."""
    if isinstance(loss, Pinball):
        ends = np.cumsum(np.bincount(cell_of_row))
        rows_by_cell = np.split(np.argsort(cell_of_row, kind="stable"), ends[:-1])
        return np.array([loss.take(rows).best_constant() for rows in rows_by_cell])
    assert isinstance(loss, SquaredError | RieszLoss)
    numerators = loss.target_weights if isinstance(loss, RieszLoss) else loss.weights * loss.y
    totals = np.bincount(cell_of_row, numerators)
    mass = np.bincount(cell_of_row, loss.weights)
    unreached = np.abs(totals[mass == 0]).sum()
    if unreached > 0.01 * np.abs(totals).sum():
        warn("poor_overlap", "cells", share=unreached / np.abs(totals).sum())
    return np.divide(totals, mass, out=np.zeros(len(mass)), where=mass > 0)
