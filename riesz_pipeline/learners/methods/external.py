"""Any scikit-learn regressor or classifier as a learner of a conditional mean."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt

from riesz_pipeline.arrays import Array
from riesz_pipeline.deferred import imported
from riesz_pipeline.errors import Problem, Refusal
from riesz_pipeline.learners.design import Design, Predictor
from riesz_pipeline.learners.losses import SquaredError
from riesz_pipeline.learners.method import Method, TrainingSet, always
from riesz_pipeline.learners.methods.inspection import classifies, declared_kind, weight_keyword
from riesz_pipeline.learners.offsets import InterceptFit

# Single precision leaves probabilities this far from adding up to one, at the very most.
_ROUNDING = 1e-4


class Forest(Method):
    """scikit-learn's random forest, with leaves that grow with the square root of the rows."""

    n_estimators: PositiveInt = 200
    min_samples_leaf: PositiveInt | None = None
    max_features: PositiveFloat = Field(0.5, le=1)
    max_depth: PositiveInt | None = None

    def fit(self, training: TrainingSet) -> Predictor:
        # Small leaves give probabilities near 0 and 1, whose inverses ruin the weights.
        divisor = 2 if training.loss.binomial else 8
        leaf = self.min_samples_leaf or max(5, round(len(training.design) ** 0.5 / divisor))
        options = self.model_dump() | {"min_samples_leaf": leaf}
        return Wrapped(estimator=imported("sklearn.ensemble").RandomForestRegressor(**options)).fit(training)


class Wrapped(Method):
    """A user's estimator. The mean is a regressor's `predict`, or a classifier's `predict_proba`."""

    estimator: Any

    @property
    def name(self) -> str:
        """The estimator's class, which the results show."""
        return type(self.estimator).__name__

    def fit(self, training: TrainingSet) -> Predictor:
        loss: SquaredError = training.loss
        classifier = classifies(self.estimator)
        if loss.offset is None:
            return self._classify(training) if classifier else self._regress(training)

        def learn(absorbed: SquaredError) -> Predictor:
            return self.fit_unless_trivial(replace(training, loss=absorbed))

        # No estimator takes an offset, so it goes into the response and the weights.
        start = InterceptFit.of(loss)
        return start.tilted_classes(learn) if classifier else start.newton_step(learn)

    def _regress(self, training: TrainingSet) -> Predictor:
        loss: SquaredError = training.loss
        X = training.design.dense()
        model = self._fitted(X, loss.y, loss.weights / loss.weights.mean(), training.seed)
        if classifies(model):
            # Some wrappers show what they are only once they are fitted.
            return self._classify(training)
        if declared_kind(model) is None and self._gives_only_labels(model, X, training):
            raise Refusal(
                f"{self.name} predicts only labels, where the mean of the response is needed. "
                "Give it a predict_proba method, or use a regressor."
            )

        def predict(design: Design) -> Array:
            means = self._predictions(model, design.dense())
            return means.clip(0, 1) if loss.binomial else means

        return predict

    def _gives_only_labels(self, model: Any, X: Array, training: TrainingSet) -> bool:
        """Whether an estimator of no declared kind picks one of the response's values and never averages.

        A regressor may fit the training rows exactly too. But given copies of a row that disagree, it
        predicts something between them.
        """
        y = training.loss.y
        labels = np.union1d(y, [0, 1]) if training.loss.binomial else np.unique(y)
        predicted = self._predictions(model, X)
        if not np.isin(predicted, labels).all():
            return False
        next_label = np.roll(labels, -1)[np.searchsorted(labels, y)]
        disagreeing = np.concatenate([y, next_label, next_label])
        probe = self._fitted(np.vstack([X, X, X]), disagreeing, np.ones(len(disagreeing)), training.seed)
        both = np.concatenate([predicted, self._predictions(probe, X)])
        # A constant that ignores the response is a poor regressor, but no classifier.
        return bool(np.isin(both, labels).all() and np.ptp(both) > 0)

    def _classify(self, training: TrainingSet) -> Predictor:
        loss: SquaredError = training.loss
        if not loss.binomial or loss.y.min() < 0 or loss.y.max() > 1:
            raise Refusal(
                f"{self.name} is a classifier, and this response is not a probability. Use a regressor."
            )
        X, y, weights = training.design.dense(), loss.y, loss.weights / loss.weights.mean()
        if not np.isin(y, (0, 1)).all():
            # A fraction y is a success of weight y and a failure of weight 1 − y.
            X = np.vstack([X, X])
            weights = np.concatenate([weights * y, weights * (1 - y)])
            y = np.repeat([1, 0], len(y))
        classes = np.unique(y[weights > 0])
        if len(classes) == 1:
            return always(float(classes[0]))
        model = self._fitted(X, y.astype(int), weights, training.seed)
        if not hasattr(model, "predict_proba"):
            raise Refusal(
                f"{self.name} is a classifier with no predict_proba, and labels are not probabilities. "
                "Turn its probabilities on, or wrap it in sklearn.calibration.CalibratedClassifierCV."
            )
        return lambda design: self._probabilities(model, design.dense())

    def _fitted(self, X: Array, y: Array, weights: Array, seed: int) -> Any:
        """A fitted copy of the estimator, with `seed` wherever the user left a random state open."""
        with self._blamed():
            model = imported("sklearn.base").clone(self.estimator)
            parameters = model.get_params()
            unseeded = [key for key in parameters if key.endswith("random_state") and parameters[key] is None]
            if unseeded:
                model.set_params(**dict.fromkeys(unseeded, seed))
        keywords = {weight_keyword(model, self.name): weights} if np.ptp(weights) > 0 else {}
        with self._blamed():
            model.fit(X, y, **keywords)
        return model

    def _predictions(self, model: Any, X: Array) -> Array:
        with self._blamed():
            values = np.asarray(model.predict(X), float).reshape(len(X))
        return self._finite(values)

    def _probabilities(self, model: Any, X: Array) -> Array:
        """P(y = 1). Two columns follow the order of `classes_`, and a single one is that of class 1."""
        with self._blamed():
            table = np.asarray(model.predict_proba(X), float).reshape(len(X), -1)
            classes = np.asarray(getattr(model, "classes_", (0, 1)), float).ravel().tolist()
        self._finite(table)
        in_range = table.min() >= -_ROUNDING and table.max() <= 1 + _ROUNDING
        if in_range and table.shape[1] == 1 and classes == [0, 1]:
            return table[:, 0].clip(0, 1)
        adds_up = np.abs(table.sum(axis=1) - 1).max() <= _ROUNDING
        if in_range and adds_up and table.shape[1] == 2 and sorted(classes) == [0, 1]:
            return table[:, classes.index(1)].clip(0, 1)
        raise Refusal(
            f"{self.name}'s predict_proba must give the probabilities of the classes 0 and 1, "
            "a column for each in the order of classes_."
        )

    def _finite(self, values: Array) -> Array:
        if not np.isfinite(values).all():
            raise Refusal(f"{self.name} predicted a missing or infinite value.")
        return values

    @contextmanager
    def _blamed(self) -> Iterator[None]:
        """Reports the estimator's own complaints as faults of the study."""
        try:
            yield
        except (Refusal, MemoryError, OSError):
            # The machine's faults may pass, and are no fault of the study.
            raise
        except Exception as error:
            raise Refusal(Problem(f"the learner {self.name} failed.", str(error))) from error
