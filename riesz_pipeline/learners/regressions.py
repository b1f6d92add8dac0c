"""The native estimators and any scikit-learn estimator, as methods under squared error."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt
from sklearn.base import clone, is_classifier
from sklearn.utils.validation import has_fit_parameter

from riesz_pipeline.arrays import Array, constant
from riesz_pipeline.errors import Refusal
from riesz_pipeline.learners.design import Design
from riesz_pipeline.learners.glm import GLM
from riesz_pipeline.learners.glmnet import GLMNet
from riesz_pipeline.learners.mars import MARS
from riesz_pipeline.learners.method import Job, Method, Predictor, Tuned
from riesz_pipeline.learners.native import Sample


def _sample(job: Job) -> Sample:
    return Sample(job.design, job.loss.y, job.loss.weights, constant(0, len(job.design)))


class Linear(Method):
    ridge: NonNegativeFloat = 0.0

    def fit(self, job: Job) -> Predictor:
        return GLM(ridge=self.ridge)._fit(_sample(job), job.loss.binomial)._predict

    def cross_validate(self, job: Job) -> tuple[Array, Callable[[], Predictor]]:
        sample, logistic = _sample(job), job.loss.binomial
        whole = GLM(ridge=self.ridge)._fit(sample, logistic)
        held_out = np.empty(len(job.design))
        for training, held in job.splits():
            model = GLM(ridge=self.ridge)._fit(sample.take(training), logistic, whole._coefficients)
            held_out[held] = model._predict(job.design.take(held))
        return held_out, lambda: whole._predict


class ElasticNet(Tuned):
    penalty: NonNegativeFloat | None = None
    l1_ratio: float = Field(1.0, ge=0, le=1)
    interactions: bool = False

    def fit(self, job: Job) -> Predictor:
        if self.penalty is None:
            return super().fit(job)
        return GLMNet(**self.model_dump())._fit(_sample(job), job.loss.binomial)._predict

    def cross_validate(self, job: Job) -> tuple[Array, Callable[[], Predictor]]:
        if self.penalty is not None or len(job.design) < 3:
            return Method.cross_validate(self.model_copy(update={"penalty": self.penalty or 1.0}), job)
        model = GLMNet(**self.model_dump(), tol=1e-5)._fit(_sample(job), job.loss.binomial, job.folds())
        return model.held_out_, lambda: model._predict


class Hinges(Method):
    degree: int = Field(2, ge=1, le=10)
    max_terms: int | None = Field(None, ge=1, le=1000)
    penalty: NonNegativeFloat = 3.0
    threshold: NonNegativeFloat = 5e-4

    def fit(self, job: Job) -> Predictor:
        model, y = MARS(**self.model_dump())._fit(_sample(job), job.loss.binomial), job.loss.y
        # Products of hinges can run far off where data is thin, and that is where weights are large.
        low, high = y.min() - 0.1 * np.ptp(y), y.max() + 0.1 * np.ptp(y)
        return lambda design: model._predict(design).clip(low, high)


class Forest(Method):
    n_estimators: PositiveInt = 200
    min_samples_leaf: PositiveInt | None = None
    max_features: PositiveFloat = Field(0.5, le=1)
    max_depth: PositiveInt | None = None

    def fit(self, job: Job) -> Predictor:
        from sklearn.ensemble import RandomForestRegressor

        # Small leaves give probabilities near 0 and 1, whose inverses ruin the weights.
        leaf = self.min_samples_leaf or max(
            5, round(len(job.design) ** 0.5 / (2 if job.loss.binomial else 8))
        )
        return Wrapped(estimator=RandomForestRegressor(**self.model_dump() | {"min_samples_leaf": leaf})).fit(
            job
        )


class Wrapped(Method):
    estimator: Any

    def fit(self, job: Job) -> Predictor:
        model, name = clone(self.estimator), type(self.estimator).__name__
        unseeded = [
            key for key, value in model.get_params().items() if key.endswith("random_state") and value is None
        ]
        model.set_params(**dict.fromkeys(unseeded, job.seed))
        X, y, weights = job.design.dense(), job.loss.y, job.loss.weights / job.loss.weights.mean()
        classifies = is_classifier(model)
        if classifies and not job.loss.binomial:
            raise Refusal(f"{name} is a classifier, and this response is not a probability. Use a regressor.")
        if classifies and not np.isin(y, (0, 1)).all():
            # A fraction y is a success of weight y and a failure of weight 1 − y.
            X, y, weights = (
                np.vstack([X, X]),
                np.repeat([1, 0], len(y)),
                np.concatenate([weights * y, weights * (1 - y)]),
            )
        extra = {_weight_key(model, name): weights} if np.ptp(weights) > 0 else {}
        _explained(name, lambda: model.fit(X, y.astype(int) if classifies else y, **extra))

        def predict(design: Design) -> Array:
            X = design.dense()
            values = _explained(
                name, lambda: model.predict_proba(X)[:, 1] if classifies else model.predict(X)
            )
            if not np.isfinite(values := np.asarray(values, float).reshape(len(design))).all():
                raise Refusal(f"{name} predicted a missing or infinite value.")
            return values.clip(0, 1) if job.loss.binomial else values

        return predict


def _weight_key(model: Any, name: str) -> str:
    if steps := getattr(model, "steps", None):
        return f"{steps[-1][0]}__{_weight_key(steps[-1][1], name)}"
    # Searches and ensembles hand their keywords on to the estimator inside.
    inner = getattr(model, "estimator", None)
    if has_fit_parameter(model, "sample_weight"):
        return "sample_weight"
    if inner is not None and (has_fit_parameter(model, "params") or has_fit_parameter(model, "fit_params")):
        return _weight_key(inner, name)
    raise Refusal(f"{name} takes no sample_weight, and this fit is weighted. Choose a learner that does.")


def _explained(name: str, call: Callable[[], Any]) -> Any:
    try:
        return call()
    except (ValueError, TypeError, AttributeError) as error:
        raise Refusal(f"the learner {name} failed: {error}") from error
