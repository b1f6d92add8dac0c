"""The native estimators as learners under squared error."""

from functools import partial
from typing import ClassVar

import numpy as np
from pydantic import Field, NonNegativeFloat

from riesz_pipeline import _core
from riesz_pipeline.arrays import constant
from riesz_pipeline.errors import Refusal
from riesz_pipeline.learners.design import Predictor
from riesz_pipeline.learners.method import CrossValidated, Method, TrainingSet, Tuned
from riesz_pipeline.learners.methods.log_link import WithLink, log_linear
from riesz_pipeline.learners.methods.rare_indicators import rare_priors
from riesz_pipeline.learners.models.base import Sample
from riesz_pipeline.learners.models.glm import LinearModel
from riesz_pipeline.learners.models.glmnet import NetModel
from riesz_pipeline.learners.models.mars import HingeModel
from riesz_pipeline.learners.offsets import logistic_intercept
from riesz_pipeline.notes import guess


def _sample(training: TrainingSet) -> Sample:
    loss = training.loss
    offset = constant(0, len(loss.y)) if loss.offset is None else loss.offset
    return Sample(training.design, loss.y, loss.weights, offset)


class MainTerms(WithLink):
    """`glm`: main terms, logistic for a probability and otherwise linear or log-linear."""

    ridge: NonNegativeFloat = 0.0
    shrink_rare: bool = True

    def fit(self, training: TrainingSet) -> Predictor:
        if self.takes_log(training.loss):
            return log_linear(training.design, training.loss, self.ridge)
        return self._model(training)._predict

    def cross_validate(self, training: TrainingSet) -> CrossValidated:
        """Each inner fit starts from the fit to all rows, and so needs only a step or two."""
        if self.takes_log(training.loss):
            return super().cross_validate(training)
        whole = self._model(training)
        held_out = np.zeros(len(training.design))
        for kept, held in training.splits():
            held_out[held] = self._model(training.take(kept), whole._coefficients)._predict(
                training.design.take(held)
            )
        return CrossValidated(held_out, lambda: whole._predict)

    def _model(self, training: TrainingSet, start: list[float] | None = None) -> LinearModel:
        fit = partial(
            LinearModel(ridge=self.ridge)._fit,
            _sample(training),
            logistic=training.loss.binomial,
            start=start,
        )
        if not training.loss.binomial:
            return fit()
        if not self.shrink_rare:
            try:
                return fit()
            except _core.KernelError as error:
                raise Refusal(
                    f"glm could not be fitted: {error}. If some indicators are rare, give it the option "
                    "`shrink_rare: true`. Otherwise give it a `ridge`, or use glmnet."
                ) from None
        priors = rare_priors(training.design, training.loss.y, training.treatments)
        if not priors:
            return fit()
        guess(
            "Some indicators are too rare for glm to estimate, so it draws their log odds ratios "
            "towards zero (shrink_rare)."
        )
        return fit(priors=priors)


class ElasticNet(Tuned):
    """`glmnet`: the elastic net. Unless the penalty is given, the stack's inner folds choose it."""

    penalty: NonNegativeFloat | None = None
    l1_ratio: float = Field(1.0, ge=0, le=1)
    interactions: bool = False
    # Whether the columns are known to be nearly collinear, which decides the solver.
    collinear: ClassVar[bool] = False

    def fit(self, training: TrainingSet) -> Predictor:
        if self.penalty is None:
            return super().fit(training)
        model = NetModel(**self.model_dump())
        return model._fit(
            _sample(training), logistic=training.loss.binomial, collinear=self.collinear
        )._predict

    def cross_validate(self, training: TrainingSet) -> CrossValidated:
        if self.penalty is not None:
            return Method.cross_validate(self, training)
        if len(training.design) < 3:
            # Too few rows to choose a penalty, so it is a heavy one.
            return Method.cross_validate(self.model_copy(update={"penalty": 1.0}), training)
        model = NetModel(**self.model_dump(), tol=1e-5)
        model._fit(
            _sample(training),
            logistic=training.loss.binomial,
            folds=training.folds(),
            collinear=self.collinear,
        )
        return CrossValidated(model.held_out_, lambda: model._predict)


class Hinges(Method):
    """`mars`: adaptive hinge functions and their products."""

    degree: int = Field(2, ge=1, le=10)
    max_terms: int | None = Field(None, ge=1, le=1000)
    penalty: NonNegativeFloat = 3.0
    threshold: NonNegativeFloat = 5e-4

    def fit(self, training: TrainingSet) -> Predictor:
        loss, model = training.loss, HingeModel(**self.model_dump())
        if loss.offset is not None:
            # Terms are chosen to explain y − expit(offset), so the offset first gets the right level.
            level = logistic_intercept(loss)
            model._fit(_sample(training)._replace(offset=loss.offset + level), logistic=True)
            model.intercept_ += level
            return model._predict
        model._fit(_sample(training), logistic=loss.binomial)
        # Products of hinges can run far off where data is thin, and that is where weights are large.
        margin = 0.1 * np.ptp(loss.y)
        low, high = loss.y.min() - margin, loss.y.max() + margin
        return lambda design: model._predict(design).clip(low, high)
