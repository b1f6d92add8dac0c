"""Gradient-boosted trees under any of the losses, with the number of rounds chosen on the inner folds."""

from collections.abc import Callable
from typing import Any

import lightgbm
import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt
from scipy.special import expit, logit

from riesz_pipeline.arrays import Array
from riesz_pipeline.learners.losses import Loss, Pinball, RieszLoss, SquaredError
from riesz_pipeline.learners.method import Job, Predictor, Tuned

# Rounds between looks at the held-out loss, and looks without a gain before stopping.
_STRIDE, _PATIENCE = 8, 2


class _Run:
    """One booster. It starts from the best constant, and sees a response of unit scale."""

    def __init__(self, matrix: Array, loss: Loss, options: dict[str, Any]) -> None:
        self.logistic = isinstance(loss, SquaredError) and loss.binomial
        self.start, self.scale, self.objective = loss.best_constant(), 1.0, None
        weights = loss.weights / (loss.weights[loss.weights > 0].mean() if loss.weights.any() else 1)
        if isinstance(loss, RieszLoss):
            self.scale = np.abs(loss.pull).sum() / max(loss.weights.sum(), 1e-300) or 1.0
            pull = loss.pull * weights.sum() / max(loss.weights.sum(), 1e-300)
            gradient = (weights * self.start - pull) / self.scale
            # LightGBM estimates a leaf's rows from its Hessian, so that can't be exactly zero.
            self.objective = lambda raw, _: (weights * raw + gradient, weights + 1e-6)
            data = lightgbm.Dataset(matrix, np.zeros(len(matrix)))
            options = options | {"objective": "none", "min_sum_hessian_in_leaf": options["min_data_in_leaf"]}
        elif isinstance(loss, SquaredError) and loss.binomial:
            self.start = logit(np.clip(self.start, 1e-9, 1 - 1e-9))
            data = lightgbm.Dataset(
                matrix, loss.y, weight=weights, init_score=np.full(len(matrix), self.start)
            )
            options = options | {"objective": "cross_entropy"}
        else:
            assert isinstance(loss, SquaredError | Pinball)
            self.scale = float(loss.y.std()) or 1.0
            data = lightgbm.Dataset(matrix, (loss.y - self.start) / self.scale, weight=weights)
            quantile = {"objective": "quantile", "alpha": loss.level} if isinstance(loss, Pinball) else {}
            options = options | {"objective": "regression"} | quantile
        data.params = options
        self.booster = lightgbm.Booster(options, data)
        self.finished = loss.is_trivial() or not np.ptp(matrix, axis=0).any()

    def grow(self, rounds: int) -> None:
        for _ in range(rounds):
            self.finished = self.finished or self.booster.update(fobj=self.objective)

    def raw(self, matrix: Array, since: int = 0) -> Array:
        if self.booster.current_iteration() <= since:
            return np.zeros(len(matrix))
        return np.asarray(self.booster.predict(matrix, start_iteration=since, raw_score=True, num_threads=1))

    def mean(self, raw: Array) -> Array:
        return expit(self.start + raw) if self.logistic else self.start + self.scale * raw


class Boosting(Tuned):
    n_estimators: PositiveInt = 500
    """The most rounds."""
    learning_rate: PositiveFloat = 0.2
    num_leaves: int | None = Field(None, ge=2, le=4096)
    max_depth: PositiveInt | None = None
    min_child_samples: PositiveInt = 20

    def _options(self, job: Job) -> dict[str, Any]:
        information = job.loss.information()
        return {
            "learning_rate": self.learning_rate,
            "num_leaves": self.num_leaves or int(np.clip(information ** (1 / 3) / 2, 4, 31)),
            "max_depth": self.max_depth or -1,
            "min_data_in_leaf": self.min_child_samples,
            "lambda_l2": 5.0,
            "max_bin": 63 if information < 10_000 else 255,
            "seed": job.seed,
            "num_threads": 1,
            "deterministic": True,
            "force_row_wise": True,
            "feature_pre_filter": False,
            "metric": "none",
            "verbosity": -1,
        }

    def cross_validate(self, job: Job) -> tuple[Array, Callable[[], Predictor]]:
        matrix, options, splits = np.ascontiguousarray(job.design.dense()), self._options(job), job.splits()
        runs = [
            (_Run(matrix[rows], job.loss.take(rows), options), held, matrix[held]) for rows, held in splits
        ]
        raw, current = np.zeros(len(matrix)), np.empty(len(matrix))
        best, least, held_out = 0, np.inf, current
        for rounds in [*range(0, self.n_estimators, _STRIDE), self.n_estimators]:
            for run, held, held_matrix in runs:
                done = run.booster.current_iteration()
                run.grow(rounds - done)
                raw[held] += run.raw(held_matrix, done)
                current[held] = run.mean(raw[held])
            if (loss := job.loss.of(current)) < least:
                best, least, held_out = rounds, loss, current.copy()
            if rounds >= best + _STRIDE * _PATIENCE:
                break

        def fit() -> Predictor:
            run = _Run(matrix, job.loss, options)
            run.grow(best)
            return lambda design: run.mean(run.raw(design.dense()))

        return held_out, fit
