"""Holds a study to the same inference with other labels, in other units, and with its ratios inverted."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from flows.simulation.design import targets
from flows.simulation.generator.case import PLAIN, Case
from flows.simulation.generator.questions import Coding
from riesz_pipeline import estimate

CODINGS = {
    "relabelling the arms": Coding(arms_reversed=True),
    "relabelling the subgroups": Coding(groups_reversed=True),
    "changing the units": Coding(unit=8),
}
# Numbers are in standard errors, and fits stop a little short of convergence.
_TOLERANCE = 0.01
Readings = dict[tuple[str, str], list[float]]


def invariance(case: Case) -> Iterator[str]:
    """Compares each coding with the plain one, on the same folds, and each ratio with its inverse."""
    rows, tests = _run(case, PLAIN)
    yield from _inverted(rows, tests)
    for change, coding in CODINGS.items():
        other_rows, other_tests = _run(case, coding)
        yield from _differences(change, _unit_free(rows) | tests, _unit_free(other_rows) | other_tests)


def _run(case: Case, coding: Coding) -> tuple[dict[tuple[str, str], dict[str, Any]], Readings]:
    """The rows, and the joint tests' statistics, under the names that the plain coding gives them."""
    results = estimate(
        case.study(coding) | {"folds": "fold"}, coding.write(case.model, case.data()), threads=1
    )
    rows = [coding.read(case.model, row) for row in results.estimates]
    tests = {}
    for test in results.tests:
        within = coding.read(case.model, test["within"])
        name = "/".join(
            [test["estimand"], "joint test", *(f"{axis}={level}" for axis, level in within.items())]
        )
        tests[name, test["estimator"]] = [np.sqrt(test["statistic"] or 0)]
    return {(name, row["estimator"]): row for name, row in zip(targets(rows), rows, strict=True)}, tests


def _unit_free(rows: dict[tuple[str, str], dict[str, Any]]) -> Readings:
    """Each row's estimate and limits in its own standard errors, relative to their size, and its p-value."""
    readings = {}
    for key, row in rows.items():
        value, error, lower, upper = (
            _number(row, f) for f in ("estimate", "std_error", "ci_lower", "ci_upper")
        )
        if error > 1e-9:
            ends = [(lower - value) / error, (upper - value) / error]
            readings[key] = [value / error, *ends, _number(row, "p_value")]
    return readings


def _inverted(rows: dict[tuple[str, str], dict[str, Any]], tests: Readings) -> Iterator[str]:
    def logs(row: dict[str, Any], sign: int) -> list[float]:
        with np.errstate(divide="ignore", invalid="ignore"):
            lower, upper = sorted(
                sign * np.log([_number(row, "ci_lower", 0), _number(row, "ci_upper", np.inf)])
            )
            return [sign * np.log(_number(row, "estimate")), lower, upper, _number(row, "p_value")]

    def named(prefixes: tuple[str, ...], sign: int) -> Readings:
        found = tests | {key: logs(row, sign) for key, row in rows.items() if row.get("estimate")}
        own = {key: numbers for key, numbers in found.items() if key[0].split("/")[0] in prefixes}
        return {("ratio/" + name.partition("/")[2], by): numbers for (name, by), numbers in own.items()}

    ratios, inverses = named(("ratio", "odds_ratio"), 1), named(("inverse_ratio",), -1)
    yield from _differences(
        "inverting the ratio", {key: ratios[key] for key in ratios.keys() & inverses}, inverses
    )


def _differences(change: str, before: Readings, after: Readings) -> Iterator[str]:
    for (name, estimator), numbers in before.items():
        other = after.get((name, estimator))
        if other is None or not np.allclose(numbers, other, rtol=1e-3, atol=_TOLERANCE, equal_nan=True):
            shown = [None if each is None else np.round(each, 3).tolist() for each in (numbers, other)]
            yield f"{change} moves {name} by {estimator} from {shown[0]} to {shown[1]}"


def _number(row: dict[str, Any], field: str, otherwise: float = np.nan) -> float:
    return otherwise if row.get(field) is None else float(row[field])
