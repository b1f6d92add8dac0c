"""Quantile regression from least-squares learners."""

from dataclasses import replace

import numpy as np

from riesz_pipeline import _core
from riesz_pipeline.arrays import Array, constant, weighted_quantile
from riesz_pipeline.learners.design import Design, Predictor
from riesz_pipeline.learners.losses import Pinball, SquaredError
from riesz_pipeline.learners.method import CrossValidated, Method, TrainingSet


class LinearQuantile(Method):
    """Minimises the pinball loss by reweighted least squares (Hunter and Lange's majorisation).

    With residuals r, each step regresses y + (2τ − 1) s with the weights w / s, where s = |r| + ε.
    The smoothing ε shrinks from step to step.
    """

    def fit(self, training: TrainingSet) -> Predictor:
        design, loss = training.design, training.loss

        def least_squares(y: Array, weights: Array) -> list[float]:
            problem = design.problem(y, weights, constant(0, len(y)), logistic=False)
            return _core.fit_glm(problem, 0.0, None)

        beta = least_squares(loss.y, loss.weights)
        beta[0] += weighted_quantile(loss.y - design.linear(beta), loss.weights, loss.level)
        fitted = design.linear(beta)
        typical = float(np.median(np.abs(loss.y - fitted))) or 1e-300
        previous_risk = np.inf
        for step in range(100):
            smoothing = typical * max(0.1 * 0.6**step, 1e-4)
            sizes = np.abs(loss.y - fitted) + smoothing
            beta = least_squares(loss.y + (2 * loss.level - 1) * sizes, loss.weights * typical / sizes)
            fitted = design.linear(beta)
            risk = loss.of(fitted)
            if step > 8 and risk > previous_risk * (1 - 1e-5):
                break
            previous_risk = risk
        return lambda other: other.linear(beta)


class LocationScale(Method):
    """The quantile a + b μ(x) + c σ(x), where a learner estimates μ = E[y | x] and σ = E[|y − μ| | x].

    A linear quantile regression on their held-out estimates gives a, b and c.
    """

    inner: Method

    def fit(self, training: TrainingSet) -> Predictor:
        return self.cross_validate(training).refit()

    def cross_validate(self, training: TrainingSet) -> CrossValidated:
        loss: Pinball = training.loss

        def regress(y: Array) -> CrossValidated:
            return self.inner.cross_validate(replace(training, loss=SquaredError(loss.weights, y)))

        location = regress(loss.y)
        scale = regress(np.abs(loss.y - location.held_out))
        held_out = _side_by_side(location.held_out, scale.held_out)
        quantile = LinearQuantile().fit(replace(training, design=held_out))

        def refit() -> Predictor:
            location_at, scale_at = location.refit(), scale.refit()
            return lambda design: quantile(_side_by_side(location_at(design), scale_at(design)))

        return CrossValidated(quantile(held_out), refit)


def _side_by_side(location: Array, scale: Array) -> Design:
    return Design([location, scale], np.arange(len(location)))
