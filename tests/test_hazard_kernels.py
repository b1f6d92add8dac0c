"""The hazards' kernels against a plain loop over each unit's times."""

import numpy as np
import pytest

from riesz_pipeline import kernels
from riesz_pipeline.kernels import Hazard, Measure, Observed

UNITS, TIMES = 70, 90


def hazard(random, size):
    relative = list(random.uniform(0.5, 2, (2, UNITS)))
    return Hazard(size * random.random(TIMES), np.arange(TIMES) // 50, relative)


def of_unit(hazard, unit, most=1):
    return np.minimum(hazard.baseline * np.array(hazard.relative)[hazard.interval, unit], most)


def by_loop(measure, seen, epsilon, unit):
    """The unit's value, its residual, and its least chance of being observed while it is at risk."""
    event, competing = of_unit(measure.event, unit), of_unit(measure.competing, unit)
    stays = np.cumprod(np.append(1, 1 - of_unit(seen.censoring, unit, 0.9999)))
    ahead, residual = measure.gains[-1], 0
    for t in reversed(range(TIMES)):
        brackets = np.array([measure.reward - ahead, -ahead])
        odds = np.array([event[t], competing[t]]) * (1 + np.abs(epsilon * brackets)) ** np.sign(
            epsilon * brackets
        )
        moved = odds / (odds.sum() + 1 - event[t] - competing[t])
        if t < seen.stop[unit]:
            happens = (t + 1 == seen.stop[unit]) * (seen.cause[unit] == np.array([1, 2]))
            residual += brackets @ (happens - moved) / max(stays[t], 1 / seen.cap[unit])
        ahead += measure.gains[t] + brackets @ moved
    return ahead, residual, stays[seen.stop[unit] - 1]


@pytest.mark.parametrize("epsilon", [0, -0.4])
@pytest.mark.parametrize("competes", [False, True])
@pytest.mark.parametrize("censoring", [0.03, 1000], ids=["mild", "so heavy that G underflows"])
def test_values_residuals_and_chances(epsilon, competes, censoring):
    random = np.random.default_rng(0)
    measure = Measure(
        hazard(random, 0.02), hazard(random, 0.01 * competes), 0.7, random.random(TIMES + 1) / TIMES
    )
    stop, cause = random.integers(1, TIMES + 1, UNITS), random.integers(0, 2 + competes, UNITS)
    seen = Observed(np.zeros(UNITS), stop, cause, np.full(UNITS, 4.0), hazard(random, censoring), None)
    values, residuals, chances = np.transpose([by_loop(measure, seen, epsilon, i) for i in range(UNITS)])
    np.testing.assert_allclose(kernels.hazard_values(measure, epsilon), values, rtol=1e-12)
    np.testing.assert_allclose(kernels.hazard_residuals(measure, seen, epsilon), residuals, atol=1e-11)
    np.testing.assert_allclose(kernels.least_chances(measure, seen)[1], chances, rtol=1e-12, atol=1e-300)
