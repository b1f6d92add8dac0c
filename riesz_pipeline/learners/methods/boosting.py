"""Gradient-boosted trees under any of the losses, with the number of rounds chosen on the inner folds."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt

from riesz_pipeline import _core
from riesz_pipeline.arrays import Array, constant, expit, logit
from riesz_pipeline.learners.design import Design, Predictor
from riesz_pipeline.learners.losses import Loss, Pinball, RieszLoss, SquaredError
from riesz_pipeline.learners.method import CrossValidated, TrainingSet, Tuned
from riesz_pipeline.learners.offsets import LARGEST_OFFSET, logistic_intercept

# Rounds between looks at the held-out loss, and looks without a gain before stopping.
_STRIDE, _PATIENCE = 8, 2


class Settings(NamedTuple):
    """How each tree is grown, in the order in which Rust takes them."""

    learning_rate: float
    most_bins: int
    most_leaves: int
    most_depth: int
    least_rows: int
    least_hessian: float = 1e-3
    # λ in a leaf's value, −Σ gradients / (Σ Hessians + λ).
    ridge: float = 5.0


class _Booster:
    """One sum of trees, grown a few rounds at a time.

    Its prediction on the link scale is start + scale · trees(x), where `start` is the best constant. The
    trees thus see a response of unit scale, whatever its units.
    """

    def __init__(self, design: Design, loss: Loss, settings: Settings) -> None:
        self.logistic = isinstance(loss, SquaredError) and loss.binomial
        self.start, self.scale = loss.best_constant(), 1.0
        self.trivial = loss.is_trivial()
        typical_weight = loss.weights[loss.weights > 0].mean() if loss.weights.any() else 1
        weights, offset = loss.weights / typical_weight, constant(0, len(design))
        if isinstance(loss, RieszLoss):
            response = self._riesz_response(loss, weights)
            # A leaf's rows are reckoned from its Hessian, so that can't be exactly zero.
            weights, settings = weights + 1e-6, settings._replace(least_hessian=settings.least_rows)
        elif isinstance(loss, SquaredError) and loss.binomial:
            response, offset = loss.y, self._logistic_offset(loss)
        else:
            assert isinstance(loss, SquaredError | Pinball)
            self.scale = float(loss.y.std()) or 1.0
            response = (loss.y - self.start) / self.scale
            # The kernel's quadratic loss is weights · f² / 2 − response · f.
            response = response if isinstance(loss, Pinball) else weights * response
        problem = design.problem(response, weights, offset, logistic=self.logistic)
        self.model = _core.Booster(problem, loss.level if isinstance(loss, Pinball) else None, settings)

    def _riesz_response(self, loss: RieszLoss, weights: Array) -> Array:
        """Half the Riesz loss is weights · ω² / 2 − target_weights · ω, where ω = start + scale · f."""
        mass = max(loss.weights.sum(), 1e-300)
        self.scale = np.abs(loss.target_weights).sum() / mass or 1.0
        target_weights = loss.target_weights * weights.sum() / mass
        return (target_weights - weights * self.start) / self.scale

    def _logistic_offset(self, loss: SquaredError) -> Array:
        if loss.offset is None:
            self.start = logit(np.clip(self.start, 1e-9, 1 - 1e-9))
            return constant(self.start, len(loss.y))
        self.start = float(np.clip(logistic_intercept(loss), -2 * LARGEST_OFFSET, 2 * LARGEST_OFFSET))
        return loss.offset + self.start

    def grow(self, rounds: int) -> None:
        """Adds trees until there are this many, or no split is left to make."""
        self.model.grow(0 if self.trivial else rounds)

    def trees(self, design: Design, since: int, until: int) -> Array:
        """The sum of the trees from the round `since` up to `until`."""
        sums = np.empty(len(design))
        self.model.predict(design.borrowed, design.rows, since, until, sums)
        return sums

    def predictor(self, rounds: int) -> Predictor:
        """The fit as it stood after a number of rounds."""
        return lambda design: self.prediction(self.trees(design, 0, rounds), design)

    def prediction(self, trees: Array, design: Design) -> Array:
        """Takes the sum of the trees at a design's rows to the scale of the response."""
        if design.offset is not None:
            return design.mean_at(self.start + trees)
        return expit(self.start + trees) if self.logistic else self.start + self.scale * trees


class Boosting(Tuned):
    """`gbm`: boosted trees that grow with the information in the rows."""

    n_estimators: PositiveInt = 500
    """The largest number of rounds to try."""
    learning_rate: PositiveFloat = 0.2
    num_leaves: int | None = Field(None, ge=2, le=4096)
    max_depth: PositiveInt | None = None
    min_child_samples: PositiveInt = 20

    def _settings(self, training: TrainingSet) -> Settings:
        information = training.loss.information()
        leaves = self.num_leaves or int(np.clip(information ** (1 / 3) / 2, 4, 31))
        return Settings(
            learning_rate=self.learning_rate,
            most_bins=63 if information < 10_000 else 255,
            most_leaves=leaves,
            most_depth=min(self.max_depth or leaves, leaves),
            least_rows=min(self.min_child_samples, len(training.design)),
        )

    def cross_validate(self, training: TrainingSet) -> CrossValidated:
        """Grows a model for each inner fold in step, until their pooled held-out loss stops falling."""
        design, settings = training.design, self._settings(training)
        splits, (scored, loss) = training.splits(), training.scored()
        boosters = [_Booster(design.take(kept), training.loss.take(kept), settings) for kept, _ in splits]
        held_out_parts = [(held, design.take(held), np.zeros(len(held))) for _, held in splits]
        current = np.zeros(len(design))
        best_rounds, least, held_out = 0, np.inf, current
        for done, rounds in pairwise([0, *range(0, self.n_estimators, _STRIDE), self.n_estimators]):
            for booster, (held, held_design, trees) in zip(boosters, held_out_parts, strict=True):
                booster.grow(rounds)
                trees += booster.trees(held_design, done, rounds)
                current[held] = booster.prediction(trees, held_design)
            risk = loss.of(current[scored])
            if risk < least:
                best_rounds, least, held_out = rounds, risk, current.copy()
            if rounds >= best_rounds + _STRIDE * _PATIENCE:
                break

        def refit() -> Predictor:
            booster = _Booster(design, training.loss, settings)
            booster.grow(best_rounds)
            return booster.predictor(best_rounds)

        return CrossValidated(
            held_out, refit, boosters[0].predictor(best_rounds) if training.one_split else None
        )
