"""Power, coverage and sizes against closed forms."""

import numpy as np
import pytest
from scipy import stats

from riesz_pipeline import simulate
from riesz_pipeline.simulation.sample_size import size_for
from riesz_pipeline.simulation.summary import performance
from tests.simulation.studies import study

TRIAL = {"propensity": 0.5, "randomisation": {}}


def line_of(**simulation):
    (line,) = simulate(study([], keys=TRIAL, **simulation), threads=1).to_pandas().itertuples()
    return line


@pytest.mark.slow
def test_power_is_that_of_a_t_test():
    line = line_of(outcome={"kind": "continuous", "sd": 2}, effects=1, sizes=80, replications=400)
    critical, law = stats.t.ppf(0.975, 78), stats.nct(78, 0.5 * np.sqrt(80 / 4))
    assert line.power == pytest.approx(law.sf(critical) + law.cdf(-critical), abs=3 * line.power_error)
    assert line.coverage == pytest.approx(0.95, abs=3 * line.coverage_error)
    assert line.bias == pytest.approx(0, abs=3 * line.bias_error)
    assert line.width == pytest.approx(2 * critical * 2 * np.sqrt(4 / 80), rel=0.03)


@pytest.mark.slow
def test_power_is_that_of_two_proportions():
    line = line_of(outcome={"kind": "binary", "risk": 0.3}, effects=0.15, sizes=240, replications=400)
    pooled, apart = np.sqrt(2 * 0.375 * 0.625 / 120), np.sqrt((0.3 * 0.7 + 0.45 * 0.55) / 120)
    assert line.power == pytest.approx(
        stats.norm.cdf((0.15 - 1.96 * pooled) / apart), abs=3 * line.power_error
    )
    assert line.coverage == pytest.approx(0.95, abs=3 * line.coverage_error)


@pytest.mark.parametrize("sizes", [[200, 800], [100, 200], [600], [100, 400, 9000]])
def test_the_size_for_a_power_is_that_of_a_z_test(sizes):
    sizes = np.array(sizes)
    powers = stats.norm.cdf(0.25 * np.sqrt(sizes / 4) - 1.96)
    found = size_for(sizes, powers, 2000, wanted=0.8, level=0.05)
    assert found["size"] == pytest.approx(4 * (1.96 + 0.8416) ** 2 / 0.25**2, rel=0.02)
    assert found["size_lower"] <= found["size"] <= found["size_upper"]
    assert found["extrapolated"] == (not sizes[0] < 502 < sizes[-1])


@pytest.mark.parametrize(("power", "bound"), [(1.0, "size_upper"), (0.06, "size_lower")])
def test_a_power_at_either_end_gives_only_a_bound(power, bound):
    found = size_for(np.array([100]), np.array([power]), 200, wanted=0.8, level=0.05)
    assert np.isnan(found["size"]) and found[bound] == 100


def test_refused_and_unbounded_replications_are_counted():
    numbers = np.array([[1, 2, 1, 0, 4, 0.01], [1, 4, 1, 3, 5, 0.01], [1, 3, 1, 0, np.inf, 0.5]])
    line = performance(numbers, 4, 0.05, is_tested=True)
    expected = {"bias": 2, "bias_error": 3**-0.5, "coverage": 2 / 3, "power": 0.5, "power_error": 0.25}
    expected |= {"width": 3, "width_error": 1, "refused": 1, "unbounded": 1}
    assert {key: line[key] for key in expected} == pytest.approx(expected)
