"""A treatment rule that each fold learns from its training rows alone."""

from collections.abc import Iterable
from typing import ClassVar

import numpy as np

from riesz_pipeline.arrays import Array, take, weighted_quantile
from riesz_pipeline.dataset.formulas import OBSERVED
from riesz_pipeline.estimators.target import Target
from riesz_pipeline.learners.losses import SquaredError
from riesz_pipeline.notes import collecting
from riesz_pipeline.nuisances.base import Derived, Fitted, Fold, Need, Nuisance, Predictions


class ConditionalEffect(Nuisance):
    """Regresses the difference of two arms' ψ + φ on `given`, which is doubly robust (the DR-learner).

    Its predictions have two columns: the effect, and the chance that the rule treats.
    """

    arms: tuple[Target, Target]
    share: float | None
    higher_is_better: bool

    is_compared: ClassVar[bool] = True

    def needs(self) -> Iterable[Need]:
        return [need for arm in self.arms for need in arm.needs()]

    def fit(self, fold: Fold) -> Fitted:
        # Without weight, the held-out rows don't reach even a baseline hazard.
        training, rows = (
            Predictions(fold.data, fold.weights * fold.training, fold.read),
            fold.required_rows(self.domain),
        )
        # The arms' own targets give their warnings.
        with collecting():
            treated, control = (arm.solve(training).uncentred for arm in self.arms)
        weights, sign = take(fold.weights, rows), 1 if self.higher_is_better else -1
        effect = fold.regress(
            self.library, self.given, rows, SquaredError(weights, (treated - control)[rows])
        )
        threshold, if_tied = (
            (0.0, 0.0) if self.share is None else _cut(sign * effect(OBSERVED, rows), weights, self.share)
        )

        def predict(point: object, wanted: Array) -> Array:
            predicted = effect(OBSERVED, wanted)
            tied = np.isclose(sign * predicted, threshold, rtol=1e-12, atol=0)
            return np.column_stack([predicted, np.where(tied, if_tied, sign * predicted > threshold)])

        return predict


def _cut(gains: Array, weights: Array, share: float) -> tuple[float, float]:
    """The gain above which units are treated, and the chance for those at it that makes up the share."""
    threshold = float(weighted_quantile(gains, weights, 1 - share))
    tied = np.isclose(gains, threshold, rtol=1e-12, atol=0)
    above, at = (np.average(members, weights=weights) for members in ((gains > threshold) & ~tied, tied))
    return threshold, float(np.clip((share - above) / at, 0, 1))


class Assigned(Derived):
    """d(W), or 1 − d(W) for those whom the rule `spares`."""

    effect: ConditionalEffect
    spares: bool

    def needs(self) -> Iterable[Need]:
        return self.effect.at(OBSERVED)

    def values(self, source: Predictions) -> Array:
        treats = np.ascontiguousarray(source.get(self.effect)[:, 1])
        return 1 - treats if self.spares else treats

    def noise(self, source: Predictions) -> Array | None:
        """s for each unit, such that Var(s · effect) is what the folds' covariances add to a rule's value.

        Each of K folds is judged by a rule that the others' outcomes shaped. Two folds' rules differ by one
        fold of data, so the Efron–Stein inequality bounds those covariances with s² = K · Var(d), over the
        folds' d. For a threshold on a nearly normal score they are half of that bound.
        """
        if source.by_fold is None:
            return None
        treats = np.array([predictions[:, 1] for predictions in source.by_fold(self.effect)])
        return np.asarray(np.sqrt(len(treats) / 2 * treats.var(axis=0)) * (-1 if self.spares else 1))

    def columns(self, source: Predictions) -> dict[str, Array]:
        """The rule's two columns in the table of rows."""
        return dict(zip(("predicted effect", "treated by the rule"), source.get(self.effect).T, strict=True))
