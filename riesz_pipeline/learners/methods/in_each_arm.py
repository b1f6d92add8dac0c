"""A separate fit in each arm of a discrete treatment."""

import numpy as np

from riesz_pipeline.arrays import Array
from riesz_pipeline.dataset.dataset import MAX_DISCRETE
from riesz_pipeline.errors import Refusal
from riesz_pipeline.learners.design import Design, Predictor
from riesz_pipeline.learners.method import CrossValidated, Method, TrainingSet, intercept_only
from riesz_pipeline.notes import guess


class InEachArm(Method):
    """Fits `inner` to each arm's rows alone, so that the effect may vary with every covariate."""

    inner: Method

    def remark(self, training: TrainingSet) -> None:
        if not training.treatments:
            guess(
                "Some fits, such as hazards and propensities, have no arms, and are made once (in_each_arm)."
            )
        for part in map(training.take, _arms(training)):
            if not part.trivial:
                self.inner.remark(part)

    def fit(self, training: TrainingSet) -> Predictor:
        arms = _arms(training)
        return _by_arm(training, arms, [self.inner.fit_unless_trivial(training.take(rows)) for rows in arms])

    def cross_validate(self, training: TrainingSet) -> CrossValidated:
        arms, held_out = _arms(training), np.zeros(len(training.design))
        parts = [training.take(rows) for rows in arms]
        if not all(part.can_validate and not part.trivial for part in parts):
            return super().cross_validate(training)
        validated = [self.inner.cross_validate(part) for part in parts]
        for rows, own in zip(arms, validated, strict=True):
            held_out[rows] = own.held_out
        return CrossValidated(held_out, lambda: _by_arm(training, arms, [own.refit() for own in validated]))


def _arms(training: TrainingSet) -> list[Array]:
    """The positions of each arm's rows."""
    arms = arm_of_row(training.design.select(training.treatments))
    if arms.max() >= MAX_DISCRETE:
        raise Refusal(f"learners: in_each_arm needs a treatment with at most {MAX_DISCRETE} levels.")
    return [np.flatnonzero(arms == arm) for arm in range(arms.max() + 1)]


def _by_arm(training: TrainingSet, arms: list[Array], fits: list[Predictor]) -> Predictor:
    """Predicts with the fit of each row's own arm. An arm that an inner fold hides gets the mean."""
    treatments, elsewhere = training.treatments, intercept_only(training.loss)
    levels = training.design.select(treatments).take(np.array([rows[0] for rows in arms])).dense()

    def predict(design: Design) -> Array:
        assigned, predictions = design.select(treatments).dense(), np.array(elsewhere(design))
        for level, fitted in zip(levels, fits, strict=True):
            rows = np.flatnonzero((assigned == level).all(axis=1))
            if len(rows):
                predictions[rows] = fitted(design.take(rows))
        return predictions

    return predict


def arm_of_row(received: Design) -> Array:
    """Numbers the distinct rows of the treatment's columns from 0."""
    arms = np.zeros(len(received), int)
    for column in received.dense_columns():
        levels, level_of_row = np.unique(column, return_inverse=True)
        arms = np.unique(arms * len(levels) + level_of_row, return_inverse=True)[1]
    return arms
