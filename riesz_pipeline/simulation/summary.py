"""Replications to bias, coverage, power and width, each with its Monte Carlo error."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from riesz_pipeline.arrays import Array
from riesz_pipeline.errors import alike
from riesz_pipeline.records import Published, axes_of

# What is kept of a result row in one replication. An infinite limit is one that the interval lacks.
NUMBERS = ("truth", "estimate", "std_error", "ci_lower", "ci_upper", "p_value")


class Condition(NamedTuple):
    """One scenario at one size and effect."""

    scenario: str
    size: int
    effect: float


class Remark(NamedTuple):
    """A refusal, or a warning with its code, and in how many of a condition's replications it came."""

    condition: Condition
    code: str
    message: str
    replications: int


def identity_of(row: Published) -> Published:
    """The fields that say which result row this is."""
    return {key: row[key] for key in ("estimand", "estimator", *axes_of(row))}


def numbers_of(row: Published, truth: float) -> list[float]:
    """A result row's `NUMBERS`, with NaN for what it lacks."""
    limits = [row["ci_lower"], row["ci_upper"]]
    if row.get("interval") or any(limit is not None for limit in limits):
        limits = [
            far if limit is None else limit for limit, far in zip(limits, (-np.inf, np.inf), strict=True)
        ]
    numbers = (truth, row["estimate"], row["std_error"], *limits, row.get("p_value"))
    return [np.nan if number is None else number for number in numbers]


def performance(numbers: Array, replications: int, level: float, *, is_tested: bool) -> dict[str, Any]:
    """One row's measures, from its `NUMBERS` in the replications that had it. `level` is the tests'."""
    truth, estimate, std_error, lower, upper, p_value = numbers.T
    answered = ~np.isnan(lower)
    judged, bounded = answered & np.isfinite(truth), np.isfinite(upper - lower)
    errors = (estimate - truth)[np.isfinite(estimate - truth)]
    # An interval of no width can miss its truth by rounding error alone.
    slack = 1e-12 * np.abs(truth)
    covers = (lower - slack <= truth) & (truth <= upper + slack)
    measures = {
        "bias": _mean(errors),
        "coverage": _share(np.count_nonzero(covers), np.count_nonzero(judged)),
        # A replication that was refused found no effect.
        "power": _share(np.count_nonzero(p_value < level), replications if is_tested else 0),
        "width": _mean((upper - lower)[bounded]),
    }
    line: dict[str, Any] = {"truth": _mean(truth[np.isfinite(truth)])[0]}
    for name, (value, error) in measures.items():
        line |= {name: value, f"{name}_error": error}
    return line | {
        "rmse": float(np.sqrt(_mean(errors**2)[0])),
        "spread": float(np.std(errors, ddof=1)) if len(errors) > 1 else np.nan,
        "std_error": _mean(std_error[np.isfinite(std_error)])[0],
        "replications": replications,
        "refused": replications - int(np.count_nonzero(answered)),
        "unbounded": int(np.count_nonzero(answered & ~bounded)),
    }


def _mean(values: Array) -> tuple[float, float]:
    """The mean, and its error s / √R."""
    if len(values) < 2:
        return float(values[0]) if len(values) else np.nan, np.nan
    # Measured from the first value, so that the mean of one repeated number is that number.
    mean = values[0] + np.mean(values - values[0])
    return float(mean), float(np.std(values, ddof=1) / np.sqrt(len(values)))


def _share(count: int | np.integer, total: int | np.integer) -> tuple[float, float]:
    """The share p, and its error √(p (1 − p) / R)."""
    if not total:
        return np.nan, np.nan
    share = float(count / total)
    return share, float(np.sqrt(share * (1 - share) / total))


def remarks(condition: Condition, counts: Mapping[tuple[str, str], int]) -> Iterator[Remark]:
    """The counts of each code and message, with like refusals, and each code's warnings, added together."""
    refusals: Sequence[tuple[str, str]] = [key for key in counts if not key[0]]
    groups = [[refusals[i] for i in group] for group in alike([message for _, message in refusals])]
    groups += [
        [key for key in counts if key[0] == code] for code in sorted({code for code, _ in counts} - {""})
    ]
    for keys in groups:
        yield Remark(condition, *keys[0], sum(counts[key] for key in keys))
