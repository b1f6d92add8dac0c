"""Gradient-boosted trees under any of the losses, with the number of rounds chosen on the inner folds."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt

from riesz_pipeline.arrays import Array
from riesz_pipeline.deferred import expit, logit
from riesz_pipeline.learners.design import Design, Predictor
from riesz_pipeline.learners.losses import Loss, Pinball, RieszLoss, SquaredError
from riesz_pipeline.learners.method import TrainingSet, Tuned, Validated
from riesz_pipeline.learners.offsets import LARGEST_OFFSET, logistic_intercept
from riesz_pipeline.learners.trees import Trees

# Rounds between looks at the held-out loss, and looks without a gain before stopping.
_STRIDE, _PATIENCE = 8, 2


class _Booster:
    """One LightGBM model, grown a few rounds at a time.

    Its prediction on the link scale is start + scale · trees(x), where `start` is the best constant. The
    trees thus see a response of unit scale, whatever its units.
    """

    def __init__(self, matrix: Array, loss: Loss, options: dict[str, Any]) -> None:
        self.logistic = isinstance(loss, SquaredError) and loss.binomial
        self.start = loss.best_constant()
        self.scale = 1.0
        # Gives the gradient and Hessian of a loss that LightGBM doesn't have.
        self.objective: Callable[[Array], tuple[Array, Array]] | None = None
        typical_weight = loss.weights[loss.weights > 0].mean() if loss.weights.any() else 1
        weights = loss.weights / typical_weight
        if isinstance(loss, RieszLoss):
            fields = self._riesz_fields(loss, weights)
            options = options | {"objective": "none", "min_sum_hessian_in_leaf": options["min_data_in_leaf"]}
        elif isinstance(loss, SquaredError) and loss.binomial:
            fields = self._logistic_fields(loss, weights)
            options = options | {"objective": "cross_entropy"}
        else:
            assert isinstance(loss, SquaredError | Pinball)
            self.scale = float(loss.y.std()) or 1.0
            fields = {"label": (loss.y - self.start) / self.scale, "weight": weights}
            options = options | {"objective": "regression"}
            if isinstance(loss, Pinball):
                options |= {"objective": "quantile", "alpha": loss.level}
        self.model = Trees(matrix, options, **fields)
        self.finished = loss.is_trivial() or not np.ptp(matrix, axis=0).any()

    def _riesz_fields(self, loss: RieszLoss, weights: Array) -> dict[str, Array]:
        """Half the Riesz loss has the gradient weights · ω − target_weights, and the Hessian weights."""
        mass = max(loss.weights.sum(), 1e-300)
        self.scale = np.abs(loss.target_weights).sum() / mass or 1.0
        target_weights = loss.target_weights * weights.sum() / mass
        gradient_at_start = (weights * self.start - target_weights) / self.scale
        # LightGBM estimates a leaf's rows from its Hessian, so that can't be exactly zero.
        self.objective = lambda trees: (weights * trees + gradient_at_start, weights + 1e-6)
        return {"label": np.zeros(len(weights))}

    def _logistic_fields(self, loss: SquaredError, weights: Array) -> dict[str, Array]:
        if loss.offset is None:
            self.start = logit(np.clip(self.start, 1e-9, 1 - 1e-9))
            initial = np.full(len(weights), self.start)
        else:
            self.start = float(np.clip(logistic_intercept(loss), -2 * LARGEST_OFFSET, 2 * LARGEST_OFFSET))
            initial = loss.offset + self.start
        return {"label": loss.y, "weight": weights, "init_score": initial}

    @property
    def rounds(self) -> int:
        return self.model.rounds

    def grow(self, rounds: int) -> None:
        """Adds this many trees, or fewer if no split is left to make."""
        for _ in range(rounds):
            if not self.finished:
                self.finished = self.model.add(
                    *(self.objective(self.model.fitted()) if self.objective else ())
                )

    def trees(self, matrix: Array, since: int = 0, until: int | None = None) -> Array:
        """The sum of the trees from the round `since` on."""
        until = self.rounds if until is None else min(until, self.rounds)
        return self.model.predict(matrix, since, until) if until > since else np.zeros(len(matrix))

    def predictor(self, rounds: int) -> Predictor:
        """The fit after that many."""
        return lambda design: self.prediction(self.trees(design.dense(), until=rounds), design)

    def prediction(self, trees: Array, design: Design) -> Array:
        """From the sum of the trees at a design's rows to the scale of the response."""
        if design.offset is not None:
            return design.mean_at(self.start + trees)
        return expit(self.start + trees) if self.logistic else self.start + self.scale * trees


class Boosting(Tuned):
    """`gbm`: LightGBM, with trees that grow with the information in the rows."""

    n_estimators: PositiveInt = 500
    """The most rounds."""
    learning_rate: PositiveFloat = 0.2
    num_leaves: int | None = Field(None, ge=2, le=4096)
    max_depth: PositiveInt | None = None
    min_child_samples: PositiveInt = 20

    def _options(self, training: TrainingSet) -> dict[str, Any]:
        information = training.loss.information()
        return {
            "learning_rate": self.learning_rate,
            "num_leaves": self.num_leaves or int(np.clip(information ** (1 / 3) / 2, 4, 31)),
            "max_depth": self.max_depth or -1,
            "min_data_in_leaf": self.min_child_samples,
            "lambda_l2": 5.0,
            "max_bin": 63 if information < 10_000 else 255,
            "seed": training.seed,
            "num_threads": 1,
            "deterministic": True,
            "force_row_wise": True,
            "feature_pre_filter": False,
            "metric": "none",
            "verbosity": -1,
        }

    def cross_validate(self, training: TrainingSet) -> Validated:
        """Grows a model for each inner fold in step, until their pooled held-out loss stops falling."""
        matrix, options = np.ascontiguousarray(training.design.dense()), self._options(training)
        splits, (scored, loss) = training.splits(), training.scored()
        boosters = [_Booster(matrix[kept], training.loss.take(kept), options) for kept, _ in splits]
        held_out_parts = [(held, matrix[held], training.design.take(held)) for _, held in splits]
        trees, current = np.zeros(len(matrix)), np.zeros(len(matrix))
        best_rounds, least, held_out = 0, np.inf, current
        for rounds in [*range(0, self.n_estimators, _STRIDE), self.n_estimators]:
            for booster, (held, held_matrix, held_design) in zip(boosters, held_out_parts, strict=True):
                done = booster.rounds
                booster.grow(rounds - done)
                trees[held] += booster.trees(held_matrix, since=done)
                current[held] = booster.prediction(trees[held], held_design)
            risk = loss.of(current[scored])
            if risk < least:
                best_rounds, least, held_out = rounds, risk, current.copy()
            if rounds >= best_rounds + _STRIDE * _PATIENCE:
                break

        def refit() -> Predictor:
            booster = _Booster(matrix, training.loss, options)
            booster.grow(best_rounds)
            return booster.predictor(best_rounds)

        return Validated(held_out, refit, boosters[0].predictor(best_rounds) if training.one_split else None)
