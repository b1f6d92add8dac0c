"""Wald's test that several rows are all at their null."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from riesz_pipeline.deferred import chdtrc, fdtrc
from riesz_pipeline.inference.imputation import joint_df, total_covariance
from riesz_pipeline.inference.result_rows import Result
from riesz_pipeline.inference.variance import Variance


class Wald(NamedTuple):
    """The statistic z′ R⁻¹ z, for the rows' standardised distances from the null and their correlation."""

    statistic: float
    df: int
    p_value: float


def joint_test(design: Variance, rows: Sequence[Result]) -> Wald | None:
    """Tests the rows together, unless one is undefined. Each z has its row's p-value, and so its scale.

    With d degrees of freedom behind q rows, the reference is Hotelling's: (d − q + 1) / (d q) · W is F.
    """
    if any(result.row.p_value is None or not np.isfinite(result.row.estimate or 0) for result in rows):
        return None
    covariance = total_covariance(design, [result.whole for result in rows])
    errors = np.sqrt(np.diag(covariance))
    z = np.array([_distance(result) for result in rows])
    if not (errors > 0).all() or not np.isfinite(z).all():
        return None
    correlation = covariance / np.outer(errors, errors)
    q = int(np.linalg.matrix_rank(correlation, hermitian=True, tol=1e-10))
    statistic = float(z @ np.linalg.pinv(correlation, hermitian=True, rcond=1e-10) @ z)
    d = joint_df([result.whole for result in rows], covariance)
    if np.isinf(d):
        return Wald(statistic, q, float(chdtrc(q, statistic)))
    left = max(d - q + 1, 1.0)
    return Wald(statistic, q, float(fdtrc(q, left, statistic * left / (d * q))))


def _distance(result: Result) -> float:
    assert result.null is not None
    return float(np.sign(result.interval.estimate - result.null) * result.interval.distance(result.null))
