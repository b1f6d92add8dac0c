"""One estimator's solutions on one dataset, to each row's estimate, influence values and variance."""

from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from riesz_pipeline import kernels
from riesz_pipeline.arrays import Array
from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.estimands.chain import Functional
from riesz_pipeline.estimands.estimand import Estimand
from riesz_pipeline.estimands.rows import Fields, Form
from riesz_pipeline.estimators.followers import Counts
from riesz_pipeline.estimators.solved import Solved
from riesz_pipeline.inference import leverage
from riesz_pipeline.inference.delta import Linear
from riesz_pipeline.inference.images import Outer
from riesz_pipeline.inference.linear_row import LinearRow
from riesz_pipeline.inference.lineariser import Lineariser
from riesz_pipeline.inference.variance import Variance
from riesz_pipeline.study.model import Study

# With fewer of the rarer outcome than this among a risk's followers, its error is not yet normal.
FEW_EVENTS = 50


class Imputed(NamedTuple):
    """What a pooled row keeps of its copies, for its covariance with other rows."""

    # Each copy's φ, and its estimate less the pooled one.
    influences: tuple[Array, ...]
    errors: Array
    # The degrees of freedom that the row would have if nothing were missing.
    complete_df: float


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
    imputed: Imputed | None = None

    @property
    def interval_error(self) -> float:
        """The standard error behind the interval."""
        return float(np.sqrt(self.corrected))

    def through(self, value: float, slope: float) -> "Estimated":
        """The delta method, for a function of this number that has the value and the slope."""
        if not np.isfinite(value + slope):
            value = slope = np.nan
        imputed = self.imputed and self.imputed._replace(
            influences=tuple(slope * influence for influence in self.imputed.influences),
            errors=slope * self.imputed.errors,
        )
        return replace(
            self,
            value=value,
            influence=slope * self.influence,
            variance=slope**2 * self.variance,
            corrected=slope**2 * self.corrected,
            by_split=slope * self.by_split,
            counts=None,
            imputed=imputed,
        )


class Reading(NamedTuple):
    """A result row with its uncertainty. The rest is as in `LinearRow`, where its interval may need it."""

    fields: Fields
    form: Form
    whole: Estimated
    parts: tuple["Reading", ...] = ()
    outer: Outer | None = None
    divisors: tuple["Reading", ...] = ()


class Inference:
    """`solutions` has one for each split into folds. Their estimates and influence values are averaged."""

    def __init__(
        self,
        study: Study,
        estimands: dict[str, Estimand],
        data: Dataset,
        solutions: dict[Functional, list[Solved]],
        removed: Dataset | None = None,
    ) -> None:
        self.study, self.data, self.design = study, data, Variance(study, data, removed)
        self.solutions = list(solutions.values())
        self.by_split = np.array([[split.estimate for split in splits] for splits in self.solutions])
        self.splits = self.by_split.shape[1]
        self.hidden = np.mean(
            [[split.hidden_variance for split in splits] for splits in self.solutions], axis=1
        )
        self.lineariser = Lineariser(dict(zip(solutions, self.by_split.mean(axis=1), strict=True)))
        self.rows = {name: self.lineariser.rows(estimand) for name, estimand in estimands.items()}

    def reading(self, row: LinearRow) -> Reading:
        """One row, with the rows that its interval needs."""
        return self._reading(row, {})

    def _reading(self, row: LinearRow, read: dict[int, Reading]) -> Reading:
        """`read` keeps a part that is also a divisor from being worked out twice."""
        if id(row) not in read:
            no_odds = row.form == "odds_ratio" and not all(0 <= part.linear.value <= 1 for part in row.parts)
            whole = self._estimated(row, defined=not no_odds)
            is_plain = row.form == "difference" and not self._any_has_few_events(row.parts)
            parts = () if is_plain else tuple(self._reading(part, read) for part in row.parts)
            divisors = tuple(self._reading(divisor, read) for divisor in row.divisors)
            read[id(row)] = Reading(row.fields, row.form, whole, parts, row.outer, divisors)
        return read[id(row)]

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
        factor, df = self._correction(row, influence, [gradient[j] * each for j, each in followers.items()])
        corrected = factor * (sampling + self._fit_variance(gradient)) + splitting
        corrected += self._hidden_variance(gradient, followers)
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

    def _correction(self, row: LinearRow, influence: Array, followers: list[Array]) -> leverage.Correction:
        parts = row.parts or (row,)
        of_risks = all(map(self._counts, parts))
        if self.data.clusters is None:
            # A score interval takes its variance from the risk itself, and has none to estimate.
            return (
                leverage.Correction() if of_risks else leverage.for_units(self.design, influence, followers)
            )
        counts = [first.counts for _, first in self._used(row.linear) if first.followers is not None]
        if not (of_risks and all(counts) and self._any_has_few_events(parts)):
            return leverage.for_clusters(self.design, influence, followers)
        risks = [(each.events + 0.5) / (each.events + each.others + 1) for each in filter(None, counts)]
        return leverage.for_clusters(self.design, influence, followers, risks)

    def _fit_variance(self, gradient: Array) -> float:
        """What the fits' own noise adds, and φ fails to show, as a mean over the splits."""
        total = 0.0
        for split in range(self.splits):
            errors = {j: self.solutions[j][split].fit_error for j in np.flatnonzero(gradient)}
            if terms := [gradient[j] * error for j, error in errors.items() if error is not None]:
                together = reduce(np.add, terms)
                total += self.design.covariance([together - kernels.mean(together, self.data.weights)])[0, 0]
        return float(total / self.splits)

    def _hidden_variance(self, gradient: Array, followers: dict[int, Array]) -> float:
        """Adds the functionals' hidden variances, less what cancels where they share their extreme units."""
        total = float(gradient**2 @ self.hidden)
        if self.data.clusters is None:
            followers = {j: weights for j, weights in followers.items() if self.hidden[j]}
        if total == 0 or not followers:
            return total
        # Fourth powers see little but the extreme weights.
        weights = [gradient[j] * values for j, values in followers.items()]
        together, apart = np.sum(reduce(np.add, weights) ** 4), sum(np.sum(values**4) for values in weights)
        return total * float(np.sqrt(min(1.0, together / apart)))

    def is_ratio_of_risks(self, row: LinearRow) -> bool:
        """Whether the row divides one mean of an outcome of 0 or 1 by another."""
        return row.form == "ratio" and all(
            counts and not counts.horizon for counts in map(self._counts, row.parts)
        )

    def _counts(self, row: LinearRow) -> Counts | None:
        """The events behind a row that is one risk."""
        counts = [first.counts for _, first in self._used(row.linear) if first.counts]
        return counts[0] if row.form == "mean" and len(counts) == 1 else None

    def _any_has_few_events(self, rows: tuple[LinearRow, ...]) -> bool:
        return any(counts is not None and counts.rarer < FEW_EVENTS for counts in map(self._counts, rows))
