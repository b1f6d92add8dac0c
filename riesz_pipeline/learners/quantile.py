"""Quantile regression from least-squares learners."""

from collections.abc import Callable

import numpy as np

from riesz_pipeline import _core
from riesz_pipeline.arrays import Array, constant, weighted_quantile
from riesz_pipeline.learners.design import Design
from riesz_pipeline.learners.losses import Pinball, SquaredError
from riesz_pipeline.learners.method import Job, Method, Predictor


class LinearQuantile(Method):
    """Minimises the pinball loss by reweighted least squares (Hunter and Lange's majorisation)."""

    def fit(self, job: Job) -> Predictor:
        design, loss = job.design, job.loss

        def least_squares(y: Array, weights: Array) -> list[float]:
            return _core.fit_glm(design.problem(y, weights, constant(0, len(y)), False), 0.0, None)

        beta = least_squares(loss.y, loss.weights)
        beta[0] += weighted_quantile(loss.y - design.linear(beta), loss.weights, loss.level)
        residuals = loss.y - design.linear(beta)
        typical, least = float(np.median(np.abs(residuals))) or 1e-300, np.inf
        for step in range(100):
            sizes = np.abs(residuals) + typical * max(0.1 * 0.6**step, 1e-4)
            beta = least_squares(loss.y + (2 * loss.level - 1) * sizes, loss.weights * typical / sizes)
            residuals = loss.y - (fitted := design.linear(beta))
            if (current := loss.of(fitted)) > least * (1 - 1e-5) and step > 8:
                break
            least = current
        return lambda other: other.linear(beta)


class LocationScale(Method):
    """A linear quantile regression on a learner's held-out estimates of the mean and of the spread."""

    inner: Method

    def fit(self, job: Job) -> Predictor:
        return self.cross_validate(job)[1]()

    def cross_validate(self, job: Job) -> tuple[Array, Callable[[], Predictor]]:
        loss: Pinball = job.loss

        def regress(y: Array) -> tuple[Array, Callable[[], Predictor]]:
            return self.inner.cross_validate(
                Job(job.design, SquaredError(loss.weights, y), job.seed, job.folds)
            )

        location, fit_location = regress(loss.y)
        scale, fit_scale = regress(np.abs(loss.y - location))
        summary = Design([location, scale], np.arange(len(location)))
        combine = LinearQuantile().fit(Job(summary, loss, job.seed, job.folds))

        def fit() -> Predictor:
            parts = fit_location(), fit_scale()
            return lambda design: combine(Design([part(design) for part in parts], np.arange(len(design))))

        return combine(summary), fit
