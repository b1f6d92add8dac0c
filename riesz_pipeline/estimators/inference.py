"""One estimator's solutions to result rows, with standard errors, intervals and bands.

With weights w of mean 1 and G clusters, the variance is G/(G − 1) · Σ_g (Σ_{i∈g} w_i φ_i)² / n².
"""

from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from riesz_pipeline import kernels
from riesz_pipeline.arrays import Array
from riesz_pipeline.data.dataset import Dataset
from riesz_pipeline.estimands.chain import Functional
from riesz_pipeline.estimands.estimand import Estimand
from riesz_pipeline.estimators.intervals import Interval, LogScale, band_critical_value, critical_value
from riesz_pipeline.estimators.rows import LinearRow, linearised
from riesz_pipeline.estimators.solution import Solution
from riesz_pipeline.notes import warn
from riesz_pipeline.records import Estimate
from riesz_pipeline.study.model import Study

# Rows that differ in one of these form a curve, and share a simultaneous band.
CURVE_FIELDS = ("period", "shift", "level", "time")


class Result(NamedTuple):
    """A result row, and its centred influence values φ."""

    row: Estimate
    influence: Array


class Inference:
    """`solutions` has one for each split. Splits are averaged, and their spread adds to the variance."""

    def __init__(
        self,
        study: Study,
        estimands: dict[str, Estimand],
        data: Dataset,
        estimator: str,
        solutions: dict[Functional, list[Solution]],
    ) -> None:
        self.study, self.estimands, self.data, self.estimator = study, estimands, data, estimator
        self.solutions = list(solutions.values())
        self.by_split = np.array([[split.estimate for split in splits] for splits in self.solutions])
        self.splits = self.by_split.shape[1]
        self.rows = linearised(
            study, estimands, dict(zip(solutions, self.by_split.mean(axis=1), strict=True))
        )

    def results(self, name: str) -> list[Result]:
        """One estimand's rows."""
        rows, study = self.rows[name], self.study
        defined = np.array([self._is_defined(name, row) for row in rows])
        gradients = np.where(defined[:, None], [row.linear.gradient for row in rows], 0.0)
        influences = [self._influence(gradient) for gradient in gradients]
        covariance = kernels.covariance(influences, self.data.weights, self.data.clusters)
        if self.splits > 1:
            covariance += np.atleast_2d(np.cov(gradients @ self.by_split)) / self.splits

        curve = [i for i, row in enumerate(rows) if not row.is_trend and set(row.fields) & set(CURVE_FIELDS)]
        band = None
        if len(curve) > 1:
            band = band_critical_value(covariance[np.ix_(curve, curve)], study.confidence, study.seed)

        results = []
        for i, row in enumerate(rows):
            if defined[i]:
                interval = self._interval(name, row, float(np.sqrt(covariance[i, i])))
            else:
                interval, influences[i] = Interval(np.nan, np.nan), np.full(self.data.size, np.nan)
            numbers: dict[str, Any] = {"estimate": interval.estimate, "std_error": interval.std_error}
            numbers["ci_lower"], numbers["ci_upper"] = interval.at(critical_value(study.confidence))
            if band is not None and i in curve:
                numbers["band_lower"], numbers["band_upper"] = interval.at(band)
            if self.splits > 1:
                numbers["split_sd"] = float(np.std(gradients[i] @ self.by_split, ddof=1))
            labels = self.estimands[name].labels if name in self.estimands else {}
            fields = {"estimand": name, "estimator": self.estimator} | row.fields | numbers | labels
            results.append(Result(Estimate.model_validate(fields), influences[i]))
        return results

    def _is_defined(self, name: str, row: LinearRow) -> bool:
        defined = np.isfinite(row.linear.value) and np.isfinite(row.linear.gradient).all()
        if self.study.estimands[name].kind == "odds_ratio":
            defined = defined and all(0 <= part.value <= 1 for part in row.parts)
        if not defined:
            warn("undefined")
        return bool(defined)

    def _interval(self, name: str, row: LinearRow, std_error: float) -> Interval:
        """The one place that chooses how a row's limits are made."""
        estimate = float(row.linear.value)
        if self.study.estimands[name].kind not in ("ratio", "odds_ratio") or row.is_trend:
            return Interval(estimate, std_error)
        if estimate > 0:
            return LogScale(estimate, std_error)
        warn("ratio_not_positive")
        return Interval(estimate, std_error)

    def _influence(self, gradient: Array) -> Array:
        """The delta method: φ = Σ_j gradient_j · φ_j, with each φ_j averaged over the splits."""
        total = np.zeros(self.data.size)
        for j in np.flatnonzero(gradient):
            total += (
                gradient[j] / self.splits * reduce(np.add, (split.uncentred for split in self.solutions[j]))
            )
        total -= kernels.mean(total, self.data.weights)
        return total
