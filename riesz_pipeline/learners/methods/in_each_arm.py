"""A separate fit in each arm of a discrete treatment."""

import numpy as np

from riesz_pipeline.arrays import Array
from riesz_pipeline.learners.design import Design, Predictor
from riesz_pipeline.learners.method import Method, TrainingSet, intercept_only


class InEachArm(Method):
    """Fits `inner` to each arm's rows alone, so that the effect may vary with every covariate."""

    inner: Method

    def fit(self, training: TrainingSet) -> Predictor:
        treatments = training.treatments
        received = training.design.select(treatments)
        arms = arm_of_row(received)
        fits: list[tuple[Array, Predictor]] = []
        for arm in range(arms.max() + 1):
            rows = np.flatnonzero(arms == arm)
            fitted = self.inner.fit_unless_trivial(training.take(rows))
            fits.append((received.take(rows[:1]).dense(), fitted))
        elsewhere = intercept_only(training.loss)

        def predict(design: Design) -> Array:
            assigned, predictions = design.select(treatments).dense(), np.array(elsewhere(design))
            for levels, fitted in fits:
                rows = np.flatnonzero((assigned == levels).all(axis=1))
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
