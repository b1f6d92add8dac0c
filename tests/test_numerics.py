import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq
from scipy.special import expit

from riesz_pipeline.numerics import falling_roots, natural_splines, newton, truncated_powers


@pytest.mark.parametrize("seed", range(5))
def test_roots_are_brents_even_from_a_start_where_newton_diverges(seed):
    rng = np.random.default_rng(seed)
    offsets, shares = rng.normal(0, 8, (50, 4)), rng.uniform(0.01, 0.99, 4)

    def score(x):
        p = expit(offsets + x)
        return shares - p.mean(axis=0), (p * (1 - p)).mean(axis=0)

    roots = falling_roots(score, np.full(4, 60.0), -np.inf, np.inf)
    expected = [brentq(lambda x, k=k: score(x)[0][k], -99, 99, xtol=1e-13) for k in range(4)]
    assert roots == pytest.approx(expected, abs=1e-9)


def test_newton_says_whether_it_settled():
    def towards_log_five(beta):
        return (5 - np.exp(beta)) / np.exp(beta)

    beta, settled = newton(towards_log_five, np.array([-9.0]), np.eye(1), settled=1e-12, most=30, longest=2)
    assert settled and beta == pytest.approx(np.log(5))
    assert not newton(towards_log_five, np.array([-9.0]), np.eye(1), settled=1e-12, most=3, longest=2)[1]


def test_the_natural_splines_span_scipys():
    rng = np.random.default_rng(0)
    knots, x = np.sort(rng.uniform(0, 5, 6)), np.linspace(0, 5, 200)
    x = x[(knots[0] < x) & (x < knots[-1])]
    curve = CubicSpline(knots, rng.normal(size=6), bc_type="natural")(x)
    basis = np.column_stack([np.ones_like(x), x, (natural_splines(knots) @ truncated_powers(x, knots, 3)).T])
    assert basis.shape[1] == len(knots)
    assert basis @ np.linalg.lstsq(basis, curve)[0] == pytest.approx(curve, abs=1e-7)
