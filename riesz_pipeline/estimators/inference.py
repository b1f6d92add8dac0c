"""One estimator's solutions on one dataset, to each row's estimate, influence values and variance."""

from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from riesz_pipeline import kernels
from riesz_pipeline.arrays import Array
from riesz_pipeline.data.dataset import Dataset
from riesz_pipeline.estimands.chain import Functional
from riesz_pipeline.estimands.estimand import Estimand, Fields
from riesz_pipeline.estimators.delta import Linear
from riesz_pipeline.estimators.followers import Counts
from riesz_pipeline.estimators.rows import RATIOS, LinearRow, linearised
from riesz_pipeline.estimators.solved import Solved
from riesz_pipeline.estimators.variance import Variance
from riesz_pipeline.study.model import Study

# With fewer of the rarer outcome than this among a risk's followers, its error is not yet normal.
FEW_EVENTS = 50


@dataclass(frozen=True)
class Estimated:
    """A number with its uncertainty. An undefined one is NaN throughout."""

    value: float
    # φ, centred.
    influence: Array
    # The plain variance, and the one for the interval, with its degrees of freedom.
    variance: float
    corrected: float
    df: float
    # The value in each split.
    by_split: Array
    # If it is a risk, the events behind it.
    counts: Counts | None = None


class Reading(NamedTuple):
    """A result row. `parts` are the two things that it compares, where its interval may need them."""

    fields: Fields
    kind: str
    whole: Estimated
    parts: tuple[Estimated, ...] = ()


class Inference:
    """`solutions` has one for each split into folds. Their estimates and influence values are averaged."""

    def __init__(
        self,
        study: Study,
        estimands: dict[str, Estimand],
        data: Dataset,
        solutions: dict[Functional, list[Solved]],
    ) -> None:
        self.study, self.data, self.design = study, data, Variance(study, data)
        self.solutions = list(solutions.values())
        self.by_split = np.array([[split.estimate for split in splits] for splits in self.solutions])
        self.splits = self.by_split.shape[1]
        self.hidden = np.mean(
            [[split.hidden_variance for split in splits] for splits in self.solutions], axis=1
        )
        self.rows = linearised(
            study, estimands, dict(zip(solutions, self.by_split.mean(axis=1), strict=True))
        )

    def reading(self, row: LinearRow) -> Reading:
        """One row, with the parts that its interval needs."""
        no_odds = row.kind == "odds_ratio" and not all(0 <= part.linear.value <= 1 for part in row.parts)
        whole = self._estimated(row, defined=not no_odds)
        parts = row.parts if row.kind in RATIOS or self._any_has_few_events(row.parts) else ()
        return Reading(row.fields, row.kind, whole, tuple(map(self._estimated, parts)))

    def _estimated(self, row: LinearRow, *, defined: bool = True) -> Estimated:
        value, gradient = row.linear
        if not (defined and np.isfinite(value) and np.isfinite(gradient).all()):
            unknown = np.full(self.data.size, np.nan)
            return Estimated(np.nan, unknown, np.nan, np.nan, np.inf, np.full(self.splits, np.nan))
        influence = self.influence(gradient)
        sampling = float(self.design.covariance([influence])[0, 0])
        # Another set of splits would give another mean of the estimates, which adds to the variance.
        by_split = gradient @ self.by_split
        splitting = float(np.var(by_split, ddof=1)) / self.splits if self.splits > 1 else 0.0
        followers = {j: first.followers for j, first in self._used(row.linear) if first.followers is not None}
        factor, df = self.design.correction(influence, list(followers.values()))
        corrected = factor * sampling + splitting + self._hidden_variance(gradient, followers)
        return Estimated(
            float(value), influence, sampling + splitting, corrected, df, by_split, self._counts(row)
        )

    def influence(self, gradient: Array) -> Array:
        """The delta method: φ = Σ_j gradient_j · φ_j, over the functionals j."""
        total = np.zeros(self.data.size)
        for j in np.flatnonzero(gradient):
            total += (
                gradient[j] / self.splits * reduce(np.add, (split.uncentred for split in self.solutions[j]))
            )
        total -= kernels.mean(total, self.data.weights)
        return total

    def _used(self, linear: Linear) -> list[tuple[int, Solved]]:
        """The functionals that a value depends on: each one's position, and its first split's solution."""
        return [(int(j), self.solutions[j][0]) for j in np.flatnonzero(linear.gradient)]

    def _hidden_variance(self, gradient: Array, followers: dict[int, Array]) -> float:
        """Each functional's, less what cancels where the same units carry the extreme weights of several."""
        total = float(gradient**2 @ self.hidden)
        if total == 0 or not followers:
            return total
        # Fourth powers see little but the extreme weights.
        weights = [gradient[j] * values for j, values in followers.items()]
        together, apart = np.sum(reduce(np.add, weights) ** 4), sum(np.sum(values**4) for values in weights)
        return total * float(np.sqrt(min(1.0, together / apart)))

    def is_ratio_of_risks(self, row: LinearRow) -> bool:
        """Whether the row divides one mean of an outcome of 0 or 1 by another."""
        return row.kind == "ratio" and all(
            counts and not counts.horizon for counts in map(self._counts, row.parts)
        )

    def _counts(self, row: LinearRow) -> Counts | None:
        """The events behind a row that is one risk."""
        counts = [first.counts for _, first in self._used(row.linear) if first.counts]
        return counts[0] if row.kind == "mean" and len(counts) == 1 else None

    def _any_has_few_events(self, rows: tuple[LinearRow, ...]) -> bool:
        return any(counts is not None and counts.rarer < FEW_EVENTS for counts in map(self._counts, rows))
