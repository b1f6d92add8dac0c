"""Estimates with their variances, to result rows: intervals, p-values, bands, and families of rows."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from riesz_pipeline.arrays import Array
from riesz_pipeline.estimands.estimand import Fields
from riesz_pipeline.estimators.inference import FEW_EVENTS, Estimated, Reading
from riesz_pipeline.estimators.intervals import (
    Fieller,
    Interval,
    Limits,
    LogScale,
    Newcombe,
    Odds,
    Reference,
    Wilson,
    critical_value,
)
from riesz_pipeline.estimators.rows import RATIOS, null_of
from riesz_pipeline.estimators.sequences import sequence_multiplier
from riesz_pipeline.estimators.simultaneous import LargestError
from riesz_pipeline.estimators.variance import Variance
from riesz_pipeline.notes import warn
from riesz_pipeline.records import MOST_COVARYING, Estimate
from riesz_pipeline.study.model import Study

# Rows that differ in one of these form a curve, and share a simultaneous band.
CURVE_FIELDS = ("period", "shift", "level", "time", "odds", "dose", "at")
# A ratio's logarithm is near enough to normal if both parts are this many standard errors from zero.
_CLEAR_OF_ZERO = 5
# Risks that rest on the same units have errors that cancel, which their separate limits don't show.
_MOST_CORRELATED = 0.5


class Result(NamedTuple):
    """A result row, with its centred influence values φ and the way that its limits are made."""

    row: Estimate
    influence: Array
    interval: Interval
    reference: Reference
    # The value that means no effect, if there is one.
    null: float | None

    def limits(self, z: float) -> Limits:
        """The limits that have the tails of the normal z."""
        return self.interval.at(self.reference.multiplier(z))

    def but(self, **fields: Any) -> "Result":
        """With further fields in its row."""
        return self._replace(row=self.row.model_copy(update=fields))


def results(
    study: Study, design: Variance, name: str, readings: Sequence[Reading], labels: Fields
) -> list[Result]:
    """One estimand's rows. `labels` are the fields that they all have, such as the estimator."""
    made = [_result(study, design, reading, {"estimand": name} | labels) for reading in readings]
    # A spline's curve has a band of its own, apart from the coefficients.
    curves: dict[object, list[int]] = {}
    for i, (fields, *_) in enumerate(readings):
        if _is_on_a_curve(fields):
            curves.setdefault("at" in fields and fields["term"], []).append(i)
    for curve in (curve for curve in curves.values() if len(curve) > 1):
        z = _largest_error(study, design, [made[i] for i in curve]).critical_value(study.confidence)
        for i in curve:
            lower, upper = made[i].limits(z)
            made[i] = made[i].but(band_lower=lower, band_upper=upper)
    return made


def with_families(study: Study, design: Variance, made: list[Result]) -> list[Result]:
    """Adds simultaneous limits and adjusted p-values, over each family's rows under each estimator."""
    made = list(made)
    for family, names in study.families.items():
        for estimator in study.estimators:
            members = [
                i for i, r in enumerate(made) if r.row.estimand in names and r.row.estimator == estimator
            ]
            if not members:
                continue
            largest = _largest_error(study, design, [made[i] for i in members])
            z = largest.critical_value(study.confidence)
            for i in members:
                lower, upper = made[i].limits(z)
                made[i] = made[i].but(family=family, family_lower=lower, family_upper=upper)
                p_value = made[i].row.p_value
                if p_value is not None:
                    made[i] = made[i].but(p_adjusted=largest.adjusted(p_value))
    return made


def with_sequences(study: Study, units: int, made: list[Result]) -> list[Result]:
    """Adds each row's confidence sequence, if the study asks for it."""
    if study.confidence_sequence is None:
        return made
    z = sequence_multiplier(units, study.confidence_sequence.tightest_at, study.confidence)
    limits = [result.limits(z) for result in made]
    return [
        result.but(sequence_lower=lower, sequence_upper=upper)
        for result, (lower, upper) in zip(made, limits, strict=True)
    ]


def covariance(design: Variance, made: Sequence[Result]) -> list[list[float]] | None:
    """The rows' standard errors, with the correlations of their influence values under the design."""
    errors = np.array([result.row.std_error for result in made], float)
    if len(made) > MOST_COVARYING:
        return None
    matrix, varying = np.outer(errors, errors), np.flatnonzero(errors > 0).tolist()
    if len(varying) > 1:
        sampling = design.covariance([made[i].influence for i in varying])
        scales = np.sqrt(sampling.diagonal()).clip(1e-150)
        correlation = sampling / np.outer(scales, scales)
        np.fill_diagonal(correlation, 1)
        matrix[np.ix_(varying, varying)] *= correlation
    return matrix.tolist()


def _result(study: Study, design: Variance, reading: Reading, labels: Fields) -> Result:
    whole, null = reading.whole, null_of(reading.kind)
    interval = _interval(design, reading)
    reference = Reference(whole.df)
    lower, upper = interval.at(reference.multiplier(critical_value(study.confidence)))
    numbers: dict[str, Any] = {"estimate": whole.value, "std_error": float(np.sqrt(whole.variance))}
    numbers |= {"ci_lower": lower, "ci_upper": upper}
    if len(whole.by_split) > 1:
        numbers["split_sd"] = float(np.std(whole.by_split, ddof=1))
    if np.isnan(whole.value):
        warn("undefined")
    else:
        numbers |= _method(interval, whole)
        if _divides_by_no_events(reading):
            # A fit only approaches a risk of 0, so the ratio would be a large number that means nothing.
            numbers |= {"estimate": np.nan, "std_error": np.nan}
            warn("undefined")
        if np.isinf(upper - lower):
            warn("unbounded_interval")
        if null is not None:
            numbers["p_value"] = reference.p_value(interval.distance(null))
    return Result(
        Estimate.model_validate(labels | reading.fields | numbers), whole.influence, interval, reference, null
    )


def _divides_by_no_events(reading: Reading) -> bool:
    if reading.kind not in RATIOS or len(reading.parts) != 2:
        return False
    numerator, denominator = (part.counts for part in reading.parts)
    infinite_odds = reading.kind == "odds_ratio" and numerator is not None and numerator.others == 0
    return infinite_odds or (denominator is not None and denominator.events == denominator.horizon == 0)


def _interval(design: Variance, reading: Reading) -> Interval:
    """The one place that chooses how a row's limits are made."""
    _, kind, whole, parts = reading
    value, error = whole.value, float(np.sqrt(whole.corrected))
    if np.isnan(value):
        return Interval(value, error)
    if len(parts) != 2:
        return _of_one(whole)
    first, second = map(_of_one, parts)
    correlation = _correlation(design, *parts)
    few_events = isinstance(first, Wilson) or isinstance(second, Wilson)
    no_events = any(part.counts is not None and part.counts.rarer == 0 for part in parts)
    scored = few_events and (no_events or correlation < _MOST_CORRELATED)
    if kind == "difference":
        both_are_risks = all(part.counts for part in parts)
        return (
            Newcombe(value, error, first, second, correlation)
            if scored and both_are_risks
            else _of_one(whole)
        )
    if kind == "odds_ratio" and scored:
        return Fieller(value, error, Odds.of(first), Odds.of(second), correlation)
    if scored:
        return Fieller(value, error, first, second, correlation)
    clear = all(part.value**2 >= _CLEAR_OF_ZERO**2 * part.corrected for part in parts)
    if value > 0 and (clear or few_events or kind == "odds_ratio"):
        return LogScale(value, error)
    first, second = (Interval(part.value, float(np.sqrt(part.corrected))) for part in parts)
    return Fieller(value, error, first, second, correlation) if kind == "ratio" else Interval(value, error)


def _of_one(estimated: Estimated) -> Interval:
    """Wilson's interval for a risk with few events, or too near to 0 or 1 for Wald's. Otherwise Wald's."""
    value, counts, error = estimated.value, estimated.counts, float(np.sqrt(estimated.corrected))
    if counts is None:
        return Interval(value, error)
    scale = counts.horizon or 1.0
    p = value / scale
    if counts.rarer >= FEW_EVENTS and scale * min(p, 1 - p) > _CLEAR_OF_ZERO * error:
        return Interval(value, error)
    # The design effect is the variance over a binomial's. With no events to show it, it is taken to be 1.
    binomial = p * (1 - p) / counts.size
    seen = estimated.corrected / scale**2 / binomial if binomial > 0 else 1.0
    design_effect = (counts.rarer * seen + 2) / (counts.rarer + 2)
    return Wilson(value, error, counts.size / design_effect, scale)


def _correlation(design: Variance, first: Estimated, second: Estimated) -> float:
    if np.isnan(first.value + second.value) or any(p.counts and p.counts.rarer == 0 for p in (first, second)):
        return 0.0
    (one, shared), (_, other) = design.covariance([first.influence, second.influence])
    return float(np.clip(shared / np.sqrt(one * other), -1, 1)) if one * other > 0 else 0.0


def _method(interval: Interval, whole: Estimated) -> dict[str, Any]:
    """How the limits were made, and the standard error behind them if it is not the plain one."""
    fields: dict[str, Any] = {"interval": interval.name}
    if np.isfinite(whole.df):
        fields["df"] = whole.df
    if whole.corrected != whole.variance:
        fields["interval_std_error"] = interval.std_error
    return fields


def _is_on_a_curve(fields: Fields) -> bool:
    return fields.get("term") != "trend" and any(key in fields for key in CURVE_FIELDS)


def _largest_error(study: Study, design: Variance, members: list[Result]) -> LargestError:
    influences = [np.nan_to_num(member.influence) for member in members]
    return LargestError(design.covariance(influences), study.seed)
