"""Stored rows' limits at any level, and their covariance, in the shapes that statsmodels gives them."""

import warnings

import numpy as np
import pandas as pd

from riesz_pipeline.errors import Refusal
from riesz_pipeline.inference.intervals import ErrorLaw, Interval, LogScale, critical_value
from riesz_pipeline.records import MOST_COVARYING, Published, is_function
from riesz_pipeline.records.older import described
from riesz_pipeline.results.names import row_name
from riesz_pipeline.results.run import RunResults, answered, record_of
from riesz_pipeline.study.coherence import MAIN


def conf_int(results: RunResults, alpha: float | None) -> pd.DataFrame:
    """The rows' own limits at the study's level, and at another the same kind of limits."""
    if alpha is not None and not 0 < alpha < 1:
        raise Refusal(f"alpha must lie between 0 and 1, and is {alpha}.")
    scenarios, limits = answered(results), []
    for row in results.estimates:
        own = scenarios[row.get("scenario", MAIN)]
        if alpha is None or np.isclose(1 - alpha, own.provenance["study"]["confidence"], rtol=0, atol=1e-12):
            limits.append(_own_limits(row))
        else:
            limits.append(_limits_at(row, 1 - alpha, own))
    return pd.DataFrame(limits, list(map(row_name, results.estimates)), dtype=float)


def _own_limits(row: Published) -> list[float]:
    """Beside a named method, an empty limit is infinite."""
    ends = {"ci_lower": -np.inf, "ci_upper": np.inf}
    return [
        row[key] if row.get(key) is not None else end if "interval" in row else np.nan
        for key, end in ends.items()
    ]


def _limits_at(row: Published, confidence: float, results: RunResults) -> list[float]:
    if row["estimate"] is None and "interval" not in row:
        return [np.nan, np.nan]
    if row.get("df") == 0:
        return [-np.inf, np.inf]
    own_level = results.provenance["study"]["confidence"]
    # A function may carry the limits of the row that it reads, under that row's name for them.
    own, wanted = _from_the_error(row, own_level), _from_the_error(row, confidence)
    if own and wanted and np.allclose(own, _own_limits(row), rtol=0, atol=1e-9 * (own[1] - own[0])):
        return wanted
    reason = (
        f"the interval of {row_name(row)} does not follow from its standard error. "
        f"Run the study with `confidence: {confidence:g}`, which reuses its checkpoints."
    )
    if not is_function(described(record_of(results))[row["estimand"]]):
        raise Refusal(reason)
    warnings.warn(f"These limits are only the delta method's, since {reason}", stacklevel=4)
    if np.isinf(_own_limits(row)).any():
        return [-np.inf, np.inf]
    return _from_the_error(row | {"interval": "wald"}, confidence) or [np.nan, np.nan]


def _from_the_error(row: Published, confidence: float) -> list[float] | None:
    kind = {"wald": Interval, "log": LogScale}.get(row.get("interval", ""))
    error = row.get("interval_std_error", row["std_error"])
    if kind is None or row["estimate"] is None or error is None:
        return None
    multiplier = ErrorLaw(row.get("df", np.inf)).multiplier(critical_value(confidence))
    return list(kind(row["estimate"], error).at(multiplier))


def cov_params(results: RunResults) -> pd.DataFrame:
    """The estimates' covariance matrix, in which rows of different scenarios have NaN."""
    names = list(map(row_name, results.estimates))
    matrix = np.full((len(names), len(names)), np.nan)
    for scenario, own in answered(results).items():
        if "covariance" not in own.diagnostics:
            raise Refusal(
                "these results hold no covariance matrix. A new run keeps one, for up to "
                f"{MOST_COVARYING} rows a scenario."
            )
        inside = [k for k, row in enumerate(results.estimates) if row.get("scenario", MAIN) == scenario]
        matrix[np.ix_(inside, inside)] = np.array(own.diagnostics["covariance"], float)
    return pd.DataFrame(matrix, names, names)
