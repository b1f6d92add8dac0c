"""Rubin's rules, which pool the analyses of m imputed copies of the data.

ψ = mean of the ψ_k        Var = mean of the Var_k + (1 + 1/m) · B,   with B the variance of the ψ_k
"""

from collections.abc import Sequence

import numpy as np

from riesz_pipeline.estimators.followers import Counts
from riesz_pipeline.estimators.inference import Estimated, Reading
from riesz_pipeline.estimators.rows import RATIOS


def pooled(copies: Sequence[Reading], *, units: int) -> Reading:
    """One row from the same row in each copy. A positive ratio is pooled on the log scale."""
    if len(copies) == 1:
        return copies[0]
    wholes = [copy.whole for copy in copies]
    log_scale = copies[0].kind in RATIOS and all(whole.value > 0 for whole in wholes)
    all_have_parts = all(copy.parts for copy in copies)
    parts = zip(*(copy.parts for copy in copies), strict=True) if all_have_parts else iter(())
    whole = _rubin(wholes, units, log_scale=log_scale)
    return Reading(
        copies[0].fields, copies[0].kind, whole, tuple(_rubin(part, units, log_scale=False) for part in parts)
    )


def _rubin(copies: Sequence[Estimated], units: int, *, log_scale: bool) -> Estimated:
    m, values = len(copies), np.array([copy.value for copy in copies])
    value = float(np.exp(np.log(values).mean()) if log_scale else values.mean())
    # The delta method takes each copy's errors to the log scale, and back at the pooled value.
    slopes = value / values if log_scale else np.ones(m)
    between = (1 + 1 / m) * float(np.var(value * np.log(values) if log_scale else values, ddof=1))
    variance = float(np.mean(slopes**2 * [copy.variance for copy in copies])) + between
    corrected = float(np.mean(slopes**2 * [copy.corrected for copy in copies])) + between
    complete = min(units - 1.0, float(np.mean([copy.df for copy in copies])))
    df = _barnard_rubin(m, between / corrected if corrected > 0 else 0.0, complete)
    influence = sum(slope * copy.influence for slope, copy in zip(slopes, copies, strict=True)) / m
    by_split = np.mean([copy.by_split for copy in copies], axis=0)
    known = [copy.counts for copy in copies if copy.counts]
    counts = Counts(*np.mean(known, axis=0).tolist()) if len(known) == m else None
    return Estimated(value, np.asarray(influence), variance, corrected, df, by_split, counts)


def _barnard_rubin(m: int, missing: float, complete: float) -> float:
    """The degrees of freedom, when the share `missing` of the variance is between the copies."""
    observed = (complete + 1) / (complete + 3) * complete * (1 - missing)
    return max(1.0, 1 / (missing**2 / (m - 1) + 1 / observed)) if observed > 0 else m - 1.0
