"""Rubin's rules, which pool the analyses of m imputed copies of the data.

ψ = mean of the ψ_k        Cov = mean of the Cov_k + (1 + 1/m) · B,   with B the covariance of the ψ_k
"""

from collections.abc import Sequence

import numpy as np

from riesz_pipeline.arrays import Array
from riesz_pipeline.estimands.rows import RATIOS
from riesz_pipeline.estimators.followers import Counts
from riesz_pipeline.inference.uncertainty import Estimated, Imputed, Reading
from riesz_pipeline.inference.variance import Variance


def pooled(copies: Sequence[Reading], *, units: int) -> Reading:
    """One row from the same row in each copy. A positive ratio is pooled on the log scale."""
    first = copies[0]
    if len(copies) == 1:
        return first

    def each(rows: list[tuple[Reading, ...]]) -> tuple[Reading, ...]:
        if len(set(map(len, rows))) > 1:
            return ()
        return tuple(pooled(same, units=units) for same in zip(*rows, strict=True))

    # Where only some copies need the parts, the pooled row has enough events to do without.
    parts, divisors = each([copy.parts for copy in copies]), each([copy.divisors for copy in copies])
    wholes = [copy.whole for copy in copies]
    if all(copy.outer for copy in copies) and first.outer:
        # The mean of the copies' 1 / x, say, has no meaning near x = 0, so x is pooled first.
        whole = parts[0].whole.through(*first.outer.at(parts[0].whole.value))
        return Reading(first.fields, first.form, whole, parts, first.outer, divisors)
    log_scale = first.form in RATIOS and all(whole.value > 0 for whole in wholes)
    return Reading(
        first.fields, first.form, _rubin(wholes, units, log_scale=log_scale), parts, None, divisors
    )


def total_covariance(design: Variance, rows: Sequence[Estimated]) -> Array:
    """The rows' covariance under the design, within and between any imputed copies. Undefined rows get 0."""
    imputed = [row.imputed for row in rows if row.imputed]
    if not imputed:
        return design.covariance([np.nan_to_num(row.influence) for row in rows])
    by_copy = zip(*(each.influences for each in imputed), strict=True)
    within = np.mean([design.covariance(list(map(np.nan_to_num, copy))) for copy in by_copy], axis=0)
    return np.asarray(within + _between(imputed))


def joint_df(rows: Sequence[Estimated], total: Array) -> float:
    """The degrees of freedom behind `total`, the covariance of several rows.

    For imputed data they come from Λ = (1 + 1/m) B · total⁻¹, the matrix of the shares that are between the
    copies, by matching two moments of a Wishart matrix. So they are the same for any basis of the rows.
    """
    imputed = [row.imputed for row in rows if row.imputed]
    if not imputed:
        return min(row.df for row in rows)
    errors, plain = np.array([row.interval_error for row in rows]), np.sqrt(total.diagonal())
    inverse_correlation = np.linalg.pinv(total / np.outer(plain, plain), hermitian=True, rcond=1e-10)
    shares = _between(imputed) / np.outer(errors, errors) @ inverse_correlation
    q, trace = len(rows), float(np.trace(shares))
    square = (float(np.trace(shares @ shares)) + trace**2) / (q + q * q)
    complete = min(each.complete_df for each in imputed)
    return _barnard_rubin(len(imputed[0].influences), trace / q, square, complete)


def _between(rows: Sequence[Imputed]) -> Array:
    """(1 + 1/m) · B."""
    errors = np.nan_to_num([row.errors for row in rows])
    m = errors.shape[1]
    return np.asarray((1 + 1 / m) * errors @ errors.T / (m - 1))


def _rubin(copies: Sequence[Estimated], units: int, *, log_scale: bool) -> Estimated:
    m, values = len(copies), np.array([copy.value for copy in copies])
    value = float(np.exp(np.log(values).mean()) if log_scale else values.mean())
    # The delta method takes each copy's errors to the log scale, and back at the pooled value.
    if log_scale:
        copies = [copy.through(copy.value, value / copy.value) for copy in copies]
    errors = value * np.log(values / value) if log_scale else values - value
    between = (1 + 1 / m) * float(np.var(errors, ddof=1))
    variance = float(np.mean([copy.variance for copy in copies])) + between
    corrected = float(np.mean([copy.corrected for copy in copies])) + between

    complete = min(units - 1.0, float(np.mean([copy.df for copy in copies])))
    missing = between / corrected if corrected > 0 else 0.0
    df = _barnard_rubin(m, missing, missing**2, complete)
    influences = tuple(copy.influence for copy in copies)
    by_split = np.mean([copy.by_split for copy in copies], axis=0)
    known = [copy.counts for copy in copies if copy.counts]
    counts = Counts(*np.mean(known, axis=0).tolist()) if len(known) == m else None
    imputed = Imputed(influences, errors, complete)
    return Estimated(
        value, np.asarray(sum(influences) / m), variance, corrected, df, by_split, counts, imputed
    )


def _barnard_rubin(m: int, missing: float, square: float, complete: float) -> float:
    """The degrees of freedom, from the share of the variance that is between the copies, and its square."""
    if complete == 0:
        return 0.0
    observed = (complete + 1) / (complete + 3) * complete * (1 - missing)
    return max(1.0, 1 / (square / (m - 1) + 1 / observed)) if observed > 0 else m - 1.0
