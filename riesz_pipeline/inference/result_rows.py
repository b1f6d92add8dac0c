"""Estimates with their variances, to result rows: intervals, p-values, bands, and families of rows."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from riesz_pipeline.arrays import Array
from riesz_pipeline.estimands.rows import Fields, Form, null_of
from riesz_pipeline.inference.imputation import total_covariance
from riesz_pipeline.inference.interval_choice import divides_by_no_events, interval_of
from riesz_pipeline.inference.intervals import ErrorLaw, Interval, Limits, critical_value
from riesz_pipeline.inference.sequences import sequence_multiplier
from riesz_pipeline.inference.simultaneous import LargestError
from riesz_pipeline.inference.uncertainty import Estimated, Reading
from riesz_pipeline.inference.variance import Variance
from riesz_pipeline.notes import warn
from riesz_pipeline.records import MOST_COVARYING, Estimate, curve_axes
from riesz_pipeline.study.model import Study


class Result(NamedTuple):
    """A result row, with its uncertainty and the way that its limits are made."""

    row: Estimate
    # As in `LinearRow`.
    form: Form
    whole: Estimated
    interval: Interval
    reference: ErrorLaw

    @property
    def influence(self) -> Array:
        """The row's influence values φ, centred."""
        return self.whole.influence

    @property
    def null(self) -> float | None:
        """The value that means no effect, if there is one."""
        return null_of(self.form)

    def limits(self, z: float) -> Limits:
        """The limits that have the tails of the normal z."""
        return _limits(self.interval, self.reference, z)

    def but(self, **fields: Any) -> "Result":
        """A copy whose row has further fields."""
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
            for i, result in zip(members, _family(study, design, [made[i] for i in members]), strict=True):
                made[i] = result.but(family=family)
    return made


def _family(study: Study, design: Variance, members: list[Result]) -> list[Result]:
    """Only a row with a p-value is a hypothesis. Means describe the arms, so their limits are a set apart."""
    members = list(members)
    for of_means in (True, False):
        if alike := [i for i, member in enumerate(members) if (member.form == "mean") == of_means]:
            z = _largest_error(study, design, [members[i] for i in alike]).critical_value(study.confidence)
            for i in alike:
                lower, upper = members[i].limits(z)
                members[i] = members[i].but(family_lower=lower, family_upper=upper)
    tested = {i: p for i, member in enumerate(members) if (p := member.row.p_value) is not None}
    if tested:
        largest = _largest_error(study, design, [members[i] for i in tested])
        for i, p_value in tested.items():
            members[i] = members[i].but(p_adjusted=largest.adjusted(p_value))
    return members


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
    """The rows' standard errors, with their correlations under the design and between imputed copies."""
    errors = np.array([result.row.std_error for result in made], float)
    if len(made) > MOST_COVARYING:
        return None
    matrix, varying = np.outer(errors, errors), np.flatnonzero(errors > 0).tolist()
    if len(varying) > 1:
        sampling = total_covariance(design, [made[i].whole for i in varying])
        scales = np.sqrt(sampling.diagonal()).clip(1e-150)
        correlation = sampling / np.outer(scales, scales)
        np.fill_diagonal(correlation, 1)
        matrix[np.ix_(varying, varying)] *= correlation
    return matrix.tolist()


def _result(study: Study, design: Variance, reading: Reading, labels: Fields) -> Result:
    whole, null, interval = reading.whole, null_of(reading.form), interval_of(design, reading)
    reference = ErrorLaw(_degrees_of_freedom(reading))
    lower, upper = _limits(interval, reference, critical_value(study.confidence))
    numbers: dict[str, Any] = {"estimate": whole.value, "std_error": float(np.sqrt(whole.variance))}
    numbers |= {"ci_lower": lower, "ci_upper": upper}
    if len(whole.by_split) > 1:
        numbers["split_sd"] = float(np.std(whole.by_split, ddof=1))
    if np.isnan(whole.value) or divides_by_no_events(reading):
        numbers |= {"estimate": np.nan, "std_error": np.nan}
        warn("undefined")
    if not np.isnan(lower):
        numbers |= _method(interval, reference, whole)
        if reference.df == 0:
            numbers["std_error"] = np.nan
            warn("unbounded_interval", "one unit")
        elif np.isinf(upper - lower):
            warn("unbounded_interval")
        if null is not None and not np.isnan(p_value := reference.p_value(interval.distance(null))):
            numbers["p_value"] = p_value
    row = Estimate.model_validate(labels | reading.fields | numbers)
    return Result(row, reading.form, whole, interval, reference)


def _degrees_of_freedom(reading: Reading) -> float:
    """A function of one row has that row's, and an undefined ratio has its parts'."""
    if reading.outer or (reading.parts and np.isnan(reading.whole.value)):
        return min(map(_degrees_of_freedom, reading.parts))
    return reading.whole.df


def _limits(interval: Interval, reference: ErrorLaw, z: float) -> Limits:
    c = reference.multiplier(z)
    return interval.at(c) if np.isfinite(c) else Limits(-np.inf, np.inf)


def _method(interval: Interval, reference: ErrorLaw, whole: Estimated) -> dict[str, Any]:
    """How the limits were made, and the standard error behind them if it is not the plain one."""
    fields: dict[str, Any] = {"interval": interval.method}
    if np.isfinite(reference.df):
        fields["df"] = reference.df
    if abs(whole.corrected - whole.variance) > 0:
        fields["interval_std_error"] = interval.std_error
    return fields


def _is_on_a_curve(fields: Fields) -> bool:
    return fields.get("term") != "trend" and bool(curve_axes(fields))


def _largest_error(study: Study, design: Variance, members: list[Result]) -> LargestError:
    return LargestError(total_covariance(design, [member.whole for member in members]), study.seed)
