"""Solved functionals to result rows: monotone curves, contrasts, intervals, bands and trends."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.special import ndtri

from riesz_pipeline import kernels
from riesz_pipeline.arrays import Array
from riesz_pipeline.data.dataset import Dataset
from riesz_pipeline.errors import Refusal
from riesz_pipeline.estimands.chain import Functional
from riesz_pipeline.estimands.estimand import Estimand, Fields, Part
from riesz_pipeline.estimators.chain import Solution
from riesz_pipeline.estimators.delta import Linear, propagate
from riesz_pipeline.notes import note
from riesz_pipeline.study.expression import names_in
from riesz_pipeline.study.model import Study, derived_order

CURVE_FIELDS = ("period", "shift", "level")
_DRAWS = 50_000
Rows = list[tuple[Fields, Linear]]


@dataclass(frozen=True)
class Estimate:
    row: dict[str, Any]
    influence: Array


def linearised(
    study: Study, estimands: dict[str, Estimand], values: dict[Functional, float]
) -> dict[str, Rows]:
    """Each estimand's rows, with gradients in the order of `values`."""
    unit = dict(zip(values, np.eye(len(values)), strict=True))

    def part(part: Part) -> Linear:
        curve = [values[functional] for functional in part.curve]
        # Projecting on to increasing curves in [0, 1] can only help, and changes no asymptotics.
        curve = isotonic_regression(curve).x.clip(0, 1) if part.risk else curve
        return Linear(curve[part.index], unit[part.curve[part.index]])

    rows = {
        name: [
            (row.fields, propagate(row.expression, {k: part(p) for k, p in row.parts.items()}))
            for row in estimand.rows
        ]
        for name, estimand in estimands.items()
    }
    for name in derived_order(study):
        text = study.estimands[name].expression  # type: ignore[union-attr]
        rows[name] = [(fields, propagate(text, parts)) for fields, parts in _matched(name, text, rows)]
    return {name: rows[name] + list(_trends(rows[name])) for name in study.estimands}


def _matched(name: str, text: str, rows: dict[str, Rows]) -> list[tuple[Fields, dict[str, Linear]]]:
    """The combinations of the parts' rows that agree on every field that they share."""
    matched: list[tuple[Fields, dict[str, Linear]]] = [({}, {})]
    for part in names_in(text):
        matched = [
            (fields | own, parts | {part: value})
            for fields, parts in matched
            for own, value in rows[part]
            if all(fields.get(key, level) == level for key, level in own.items())
        ]
    if not matched:
        raise Refusal(f"estimands.{name}: its parts have no subgroup, shift or level in common.")
    return matched


def _trends(rows: Rows) -> Iterator[tuple[Fields, Linear]]:
    """The least-squares slope of each shift curve."""
    curves: dict[tuple[Any, ...], list[tuple[float, Linear]]] = {}
    for fields, value in rows:
        if "shift" in fields and "term" not in fields:
            others = tuple((key, level) for key, level in fields.items() if key != "shift")
            curves.setdefault(others, []).append((fields["shift"], value))
    for others, points in curves.items():
        if len(points) > 1:
            shifts = np.array([shift for shift, _ in points], float)
            slope = (shifts - shifts.mean()) / (shifts.var() * len(shifts))
            values, gradients = zip(*(value for _, value in points), strict=True)
            yield dict(others) | {"term": "trend"}, Linear(slope @ values, slope @ np.array(gradients))


class Inference:
    """One estimator's results. Repeated splits are averaged, and their spread adds to the variance."""

    def __init__(
        self,
        study: Study,
        estimands: dict[str, Estimand],
        data: Dataset,
        solutions: dict[Functional, list[Solution]],
    ) -> None:
        self.study, self.data = study, data
        self.uncentred = [[s.uncentred for s in repeats] for repeats in solutions.values()]
        self.by_split = np.array([[s.estimate for s in repeats] for repeats in solutions.values()])
        self.rows = linearised(
            study, estimands, dict(zip(solutions, self.by_split.mean(axis=1), strict=True))
        )

    def estimates(self, name: str) -> list[Estimate]:
        rows = self.rows[name]
        defined = [bool(np.isfinite(value.value) and np.isfinite(value.gradient).all()) for _, value in rows]
        gradients = np.array(
            [
                value.gradient if ok else np.zeros(len(self.by_split))
                for (_, value), ok in zip(rows, defined, strict=True)
            ]
        )
        influences = [self._influence(gradient) for gradient in gradients]
        covariance = kernels.covariance(influences, self.data.weights, self.data.clusters)
        if (splits := self.by_split.shape[1]) > 1:
            covariance += np.atleast_2d(np.cov(gradients @ self.by_split)) / splits
        curve = [
            i
            for i, (fields, _) in enumerate(rows)
            if fields.get("term") != "trend" and {*fields} & {*CURVE_FIELDS}
        ]
        band = _band_multiplier(covariance[np.ix_(curve, curve)], self.study) if len(curve) > 1 else None
        estimates = []
        for i, (fields, value) in enumerate(rows):
            as_ratio = (
                self.study.estimands[name].kind in ("ratio", "odds_ratio") and fields.get("term") != "trend"
            )
            centre, error = float(value.value) if defined[i] else np.nan, float(np.sqrt(covariance[i, i]))
            row = fields | _interval_fields(
                centre, error, as_ratio, self.study.confidence, band if i in curve else None
            )
            if splits > 1:
                row["split_sd"] = float(np.std(gradients[i] @ self.by_split, ddof=1))
            estimates.append(Estimate(row, influences[i] if defined[i] else np.full(self.data.size, np.nan)))
        return estimates

    def _influence(self, gradient: Array) -> Array:
        splits, total = self.by_split.shape[1], np.zeros(self.data.size)
        for j in np.flatnonzero(gradient):
            total += gradient[j] / splits * reduce(np.add, self.uncentred[j])
        total -= kernels.mean(total, self.data.weights)
        return total


def _interval_fields(
    centre: float, error: float, as_ratio: bool, confidence: float, band: float | None
) -> Fields:
    if np.isnan(centre):
        note("undefined", "An estimate is undefined, as when a ratio divides by zero, and is left empty.")
        error = np.nan
    elif as_ratio and centre <= 0:
        note("ratio_not_positive", "A ratio is not positive, so its interval is not taken on the log scale.")

    def interval(multiplier: float) -> list[float]:
        margins = multiplier * error * np.array([-1, 1])
        with np.errstate(over="ignore"):
            return (
                centre * np.exp(margins / centre) if as_ratio and centre > 0 else centre + margins
            ).tolist()

    fields = dict(
        zip(
            ("estimate", "std_error", "ci_lower", "ci_upper"),
            (centre, error, *interval(ndtri(0.5 + confidence / 2))),
            strict=True,
        )
    )
    return (
        fields
        if band is None
        else fields | dict(zip(("band_lower", "band_upper"), interval(band), strict=True))
    )


def _band_multiplier(covariance: Array, study: Study) -> float:
    """The quantile of the largest standardised error, under the estimates' joint normal law."""
    pointwise, errors = float(ndtri(0.5 + study.confidence / 2)), np.sqrt(np.diag(covariance))
    varies = errors > 1e-12 * errors.max()
    if varies.sum() < 2:
        return pointwise
    values, vectors = np.linalg.eigh(
        covariance[np.ix_(varies, varies)] / np.outer(errors[varies], errors[varies])
    )
    root = (vectors * np.sqrt(values.clip(0))) @ vectors.T
    random = np.random.default_rng(study.seed)
    largest = [
        np.abs(random.standard_normal((_DRAWS // 10, len(root))) @ root).max(axis=1) for _ in range(10)
    ]
    return max(pointwise, float(np.quantile(largest, study.confidence)))
