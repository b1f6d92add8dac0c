"""Adds bounds on unmeasured confounding to the result rows, from the checkpoints of their moments."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from riesz_pipeline.arrays import Array
from riesz_pipeline.graph.tasks import MomentsTask
from riesz_pipeline.inference.intervals import Limits
from riesz_pipeline.inference.result_rows import Result
from riesz_pipeline.notes import warn
from riesz_pipeline.records import Benchmark, RowSensitivity
from riesz_pipeline.results.disagreement import check_disagreement
from riesz_pipeline.results.estimates import Estimates, Finished
from riesz_pipeline.results.names import row_name
from riesz_pipeline.sensitivity.bounds import Bound, Measured, Shares, Unbounded, e_value, robustness_value
from riesz_pipeline.sensitivity.moments import Moment
from riesz_pipeline.study.sensitivity import Sensitivity

_UNADJUSTED = "An unadjusted estimate does not allow even for the measured confounders."
_OUT_OF_REACH = (
    "The confounder can't reach this row: its treatment is randomised, or sensitivity.confounds or "
    "sensitivity.periods leaves it out."
)
_NO_LIMITS = "Confidence limits for a chain of several stages need further fits. Set sensitivity.limits."


class RowBounds:
    """The bounds on one estimator's rows. `records` gathers what the diagnostics keep of each row."""

    def __init__(self, estimates: Estimates, asked: Sensitivity | None) -> None:
        self.estimates, self.asked = estimates, asked
        self.measured = [_measured(copy) for copy in estimates.copies]
        self.records: list[RowSensitivity] = []

    def added_to(self, name: str, made: Sequence[Result]) -> list[Result]:
        """One estimand's rows, each with its bounds or with the reason that it has none."""
        added = []
        for index, result in enumerate(made):
            fields = self._fields(name, index, result)
            if not self.asked:
                fields.pop("bound_note", None)
            added.append(result.but(**fields))
        return added

    def _fields(self, name: str, index: int, result: Result) -> dict[str, Any]:
        if not np.isfinite(result.row.estimate or 0):
            return {}
        if self.estimates.plan.unadjusted:
            return {"bound_note": _UNADJUSTED}
        first = self.estimates.inferences[0]
        fields = _e_values(result) if self.asked and first.is_ratio_of_risks(first.rows[name][index]) else {}
        terms = self.estimates.plan.bounds[name][index]
        if terms is None or terms.why_not:
            return fields | {"bound_note": terms and terms.why_not}
        try:
            bound = self._bound(name, index)
        except Unbounded as fault:
            warn("negative_moment", name=fault.args[0], value=fault.args[1])
            return fields | {"bound_note": _no_root(fault)}

        estimate, interval = _reported(result)
        null = result.null
        if self.asked and self.asked.outcome is not None and self.asked.treatment is not None:
            fields |= bound.fields(estimate, interval, Shares(self.asked.outcome, self.asked.treatment))
            fields |= {} if terms.has_limits else {"bound_note": _NO_LIMITS}
        if not terms.terms:
            fields["bound_note"] = _OUT_OF_REACH
        if bound.scale > 0:
            if error := result.row.interval_std_error or result.row.std_error:
                uses, estimates = first.rows[name][index].smooth.uses, self.estimates
                check_disagreement(estimates.copies[0], estimates.estimator, uses, bound.scale / error)
            if null is not None:
                fields["robustness_value"] = robustness_value(estimate - null, bound.scale)
            multiples = self.asked.multiples if self.asked else ()
            marks = [_benchmark(bound, result, k, m) for k in range(len(terms.benchmarks)) for m in multiples]
            row = row_name(result.row.published())
            self.records.append(
                RowSensitivity(
                    row=row, scale=bound.scale, null=null, benchmarks=marks, confounds=list(terms.confounds)
                )
            )
        return fields

    def _bound(self, name: str, index: int) -> Bound:
        copies = []
        for copy, inference, measured in zip(
            self.estimates.copies, self.estimates.inferences, self.measured, strict=True
        ):
            terms = copy.graph.plan.bounds[name][index]
            assert terms is not None
            copies.append((terms, inference.rows[name][index].smooth, inference, measured))
        return Bound.of(copies)


def _reported(result: Result) -> tuple[float, Limits]:
    row = result.row
    assert row.estimate is not None
    lower = -np.inf if row.ci_lower is None else row.ci_lower
    return row.estimate, Limits(lower, np.inf if row.ci_upper is None else row.ci_upper)


def _no_root(fault: Unbounded) -> str:
    return f"The mean square {fault.args[0]} is estimated as {fault.args[1]:.3g}, and has no root."


def _e_values(result: Result) -> dict[str, Any]:
    """The second is that of the limit nearer to 1, or 1 if the interval covers it."""
    estimate, (lower, upper) = _reported(result)
    return {"e_value": e_value(estimate), "e_value_ci": e_value(float(np.clip(1, lower, upper)))}


def _benchmark(bound: Bound, result: Result, index: int, multiple: float) -> Benchmark:
    comparison = bound.copies[0].plan.benchmarks[index]
    fields: dict[str, Any] = {"columns": list(comparison.columns), "multiple": multiple}
    if comparison.why_not:
        return Benchmark(**fields, bound_note=comparison.why_not)
    try:
        shares = bound.benchmark(index, multiple)
    except Unbounded as fault:
        return Benchmark(**fields, bound_note=f"Without them, t{_no_root(fault)[1:]}")
    fields |= shares._asdict() | bound.fields(*_reported(result), shares)
    return Benchmark(**fields)


def _measured(finished: Finished) -> Measured:
    values: dict[tuple[Moment, bool], list[float]] = {}
    scores: dict[Moment, list[Array]] = {}
    for key, task in finished.graph.tasks.items():
        if isinstance(task, MomentsTask):
            checkpoint = finished.workspace.load(key)
            for position, moment in enumerate(task.moments.moments):
                value = checkpoint.info["values"][position]
                values.setdefault((moment, task.moments.keeps_scores), []).append(
                    np.inf if value is None else value
                )
                if task.moments.keeps_scores:
                    scores.setdefault(moment, []).append(checkpoint.columns[f"moment {position}"])
    # In a two-phase study, a moment's value must be the one that its scores go with.
    means = {
        moment: float(np.mean(splits))
        for (moment, kept), splits in values.items()
        if kept or moment not in scores
    }
    return Measured(
        means, {moment: reduce(np.add, splits) / len(splits) for moment, splits in scores.items()}
    )
