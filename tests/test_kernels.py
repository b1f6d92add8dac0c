import os
import shutil
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.optimize import brentq

from riesz_pipeline import _core, kernels
from riesz_pipeline.arrays import constant
from riesz_pipeline.kernels import Submodel
from riesz_pipeline.learners import GLM, MARS, GLMNet
from tests import twins
from tests.processes import DEADLINE, ROOT

# The sizes straddle a vector, a block and a chunk.
SIZES = st.sampled_from([2, 3, 17, 255, 257, 1000, 8193, 20_000])
RANDOM = st.integers(0, 2**32).map(np.random.default_rng)


@given(RANDOM, SIZES, st.integers(1, 12))
def test_products_and_influence_values(random, n, periods):
    factors = list(random.normal(size=(periods, n)) * random.binomial(1, 0.8, (periods, n)))
    omegas = kernels.running_products(factors)
    np.testing.assert_array_equal(omegas, twins.running_products(factors))
    maps, fitted = list(random.normal(size=(periods + 1, n))), list(random.normal(size=(periods, n)))
    np.testing.assert_array_equal(
        kernels.influence_values(maps, omegas, fitted), twins.influence_values(maps, omegas, fitted)
    )


def test_zero_wins_over_infinity_and_gaps():
    factors = [np.array([0, np.inf, 1e200]), np.array([np.inf, 0, 1e200])]
    assert kernels.running_products(factors)[1].tolist() == [0, 0, np.inf]
    assert kernels.influence_values(
        [np.ones(2), np.array([np.nan, 3])], [np.array([0.0, 2])], [np.ones(2)]
    ).tolist() == [1, 5]


@given(RANDOM, SIZES, st.integers(1, 5), st.booleans())
def test_means_and_covariance(random, n, width, clustered):
    columns, weights = list(random.normal(1e3, 1, (width, n))), random.exponential(size=n)
    clusters = random.permutation(np.arange(n) % max(2, n // 7)) if clustered else None
    assert kernels.mean(columns[0], weights) == pytest.approx(
        np.average(columns[0], weights=weights), rel=1e-13
    )
    np.testing.assert_allclose(
        kernels.covariance(columns, weights, clusters),
        twins.covariance(columns, weights, clusters),
        rtol=1e-7,
        atol=1e-13,
    )


@given(RANDOM, SIZES, st.integers(2, 4))
def test_identity_sums(random, n, points):
    (values, coefficients), weights = random.normal(size=(2, points, n)), random.exponential(size=n)
    terms = coefficients * (values - 0.3) * weights
    expected = [terms[0].sum(), terms[1:].sum(), ((terms[0] - terms[1:].sum(axis=0)) ** 2).sum()]
    expected.append((terms[0] / np.abs(coefficients[0])).sum())
    # The second feature is one column at every point, and its gaps count as its centre.
    gappy = np.where(values[0] > 1, np.nan, values[0])
    features = [(list(values), 0.3), ([gappy] * points, 0.1)]
    features.append(([np.nan_to_num(gappy, nan=0.1) for _ in range(points)], 0.1))
    first, second, third = kernels.identity_sums(features, list(coefficients), weights)
    np.testing.assert_allclose(first, expected, rtol=1e-8)
    np.testing.assert_array_equal(second, third)


@given(RANDOM, SIZES)
def test_tally_and_sizes(random, n):
    x, weights = random.integers(-3, 3, n) / 2, random.exponential(size=n)
    gappy = np.where(random.random(n) < 0.2, np.nan, x)
    seen = gappy[~np.isnan(gappy)]
    extremes = seen.min(initial=np.inf), seen.max(initial=-np.inf)
    assert kernels.tally(gappy, [0.5, 7]) == (*extremes, n - len(seen), [np.sum(seen == 0.5), 0])
    sizes = np.abs(weights * x)
    effective = sizes.sum() ** 2 / np.sum(sizes**2) if x.any() else 0
    expected = (
        np.abs(x).max(),
        np.count_nonzero(x),
        np.average(x != 0, weights=weights),
        sizes.sum(),
        effective,
    )
    assert kernels.sizes(x, weights) == pytest.approx(expected, rel=1e-12)
    for w in (None, weights):
        assert kernels.sizes(constant(-2, n), w) == pytest.approx(
            kernels.sizes(np.full(n, -2.0), w), rel=1e-12
        )
    assert kernels.tally(constant(2, n), [2]) == (2, 2, 0, [n])


@given(RANDOM, SIZES, st.integers(1, 12))
def test_folds_are_dealt_as_numpy_would_shuffle_them(random, n, folds):
    strata, seed = 2 * random.integers(0, 4, n), random.integers(10**9)
    expected, shuffler, start = np.empty(n), np.random.default_rng(seed), 0
    for stratum in np.unique(strata):
        hand = (start + np.arange(np.sum(strata == stratum))) % folds
        shuffler.shuffle(hand)
        expected[strata == stratum], start = hand, start + len(hand)
    np.testing.assert_array_equal(kernels.deal(strata, folds, np.random.default_rng(seed)), expected)


@given(RANDOM, SIZES)
def test_a_tie_is_found_wherever_it_is(random, n):
    hashes = kernels.fingerprints([random.permutation(n + 1).astype(float)], n + 1)
    assert not kernels.any_tie(hashes)
    first, second = random.choice(n + 1, 2, replace=False)
    hashes[first] = hashes[second]
    assert kernels.any_tie(hashes)


@given(RANDOM, SIZES)
def test_gathered_rows(random, n):
    columns, rows = [*random.normal(size=(4, n + 1)), constant(3, n + 1)], random.integers(0, n + 1, n)
    np.testing.assert_array_equal(kernels.gather(columns, rows), np.array(columns)[:, rows])


@given(
    RANDOM,
    SIZES,
    st.sampled_from([None, (0.0, 1.0), (-3.0, 40.0)]),
    st.booleans(),
    st.sampled_from([1e-6, 1, 1e6]),
)
def test_the_fluctuation_finds_the_root_of_the_score(random, n, bounds, weighted, scale):
    low, high = bounds or (0, 1)
    response, fitted = low + (high - low) * random.uniform(0.01, 0.99, (2, n))
    omega, weights, model = (
        scale * random.standard_t(3, n),
        random.exponential(size=n),
        Submodel(bounds, weighted),
    )
    unit = 1 if weighted else 1 / scale

    def score(epsilon):
        return (weights * omega) @ (response - twins.moved(fitted, omega, epsilon * unit, bounds, weighted))

    epsilon = model.solve(response, fitted, omega, weights)
    assert epsilon / unit == pytest.approx(brentq(score, -1e4, 1e4, xtol=1e-13), rel=1e-7, abs=1e-9)
    np.testing.assert_allclose(
        model.update(fitted, omega, epsilon),
        twins.moved(fitted, omega, epsilon, bounds, weighted),
        rtol=1e-9,
        atol=1e-12,
    )


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(
    ("response", "fitted", "omega"),
    [
        ([1, 1, 1], [0.5, 0.2, 0.9], [1, 2, 3]),
        ([1, 0, 1], [0.5, 0.5, 0.5], [1, -1, 1e-3]),
        ([1, 0, 1], [0, 0, 0], [1, 1, 1]),
        ([1, 0, 1], [0.5, 0.5, 0.5], [1e12, 1, 1e-12]),
        ([0, 1, 0.3], [1, 0, 0.5], [1e6, 1e6, 1]),
        ([1, 0, 1], [0.5, 0.5, 0.5], [0, 0, 0]),
    ],
)
def test_hard_fluctuations_are_solved(response, fitted, omega, weighted):
    response, fitted, omega = (np.array(values, float) for values in (response, fitted, omega))
    model = Submodel((0.0, 1.0), weighted)
    updated = model.update(fitted, omega, model.solve(response, fitted, omega, np.ones(3)))
    assert abs(omega @ (response - updated)) <= 1e-9 * np.abs(omega).sum()


@given(arrays(float, (4, 5), elements=st.floats() | st.floats(0, 1)), st.booleans(), st.booleans())
@example(np.full((4, 5), 1e-289), False, False)
def test_any_input_gives_a_finite_answer_or_a_named_error(values, logit, weighted):
    rows = np.arange(5)
    problem = ([values[0]], rows, values[1], values[2], values[3], logit)
    calls = [
        lambda: Submodel((0.0, 1.0) if logit else None, weighted).solve(*values),
        lambda: kernels.covariance(list(values[:2]), np.abs(values[2]), None),
        lambda: _core.fit_glm(problem, 0.0, None),
        lambda: _core.glmnet_path(problem, [0.1], 1.0, 1e-7, None),
        lambda: [knot for term in _core.mars_terms(problem, 2, 21, 3.0, 1e-3) for _, knot, _ in term],
    ]
    for call in calls:
        try:
            assert np.isfinite(call()).all()
        except _core.KernelError as error:
            assert str(error)


def test_misshapen_input_is_named():
    with pytest.raises(_core.KernelError, match="length"):
        kernels.influence_values([np.ones(3), np.ones(2)], [np.ones(3)], [np.ones(3)])
    with pytest.raises(_core.KernelError, match="numbered"):
        kernels.covariance([np.ones(2)], np.ones(2), np.array([0, -1]))
    with pytest.raises(_core.KernelError, match="outside"):
        _core.predict([np.ones(3)], np.array([3]), [0, 1], False, np.empty(1))


def test_every_thread_count_gives_the_same_bits(monkeypatch):
    random = np.random.default_rng(0)
    X, (fitted, omega, weights) = random.normal(size=(70_001, 3)), random.random((3, 70_001))
    y = (X[:, 0] * X[:, 1] + X[:, 2] > random.logistic(size=len(X))).astype(float)

    def everything(threads):
        monkeypatch.setenv("RIESZ_THREADS", str(threads))
        _core.set_threads(threads)
        parts = [
            Submodel((0.0, 1.0), False).solve(y, fitted, omega, weights),
            kernels.covariance([y, omega], weights, None),
            kernels.mean(omega, weights),
        ]
        parts += [model.fit(X, y, weights).predict(X) for model in (GLM(), GLMNet(penalty=0.01), MARS())]
        return b"".join(np.asarray(part).tobytes() for part in parts)

    assert everything(1) == everything(2) == everything(7)


def test_kernels_borrow_arrays_and_release_the_gil():
    values = np.ones(10)
    assert kernels.full(values) is values
    X = np.random.default_rng(0).normal(size=(30, 60_000))
    problem, ticks, busy = (
        (list(X), np.arange(60_000), X[0] * X[1], np.ones(60_000), np.zeros(1), False),
        [],
        [],
    )
    interval = sys.getswitchinterval()
    # With no forced switches, the other thread can see `busy` only if the kernel lets go.
    sys.setswitchinterval(1000)
    try:
        go = threading.Event()
        watcher = threading.Thread(target=lambda: (go.wait(), ticks.extend(busy)))
        watcher.start()
        go.set()
        busy.append(True)
        deadline = time.monotonic() + DEADLINE
        while not ticks and time.monotonic() < deadline:
            _core.mars_terms(problem, 2, 21, 3.0, 0.0)
        busy.clear()
        watcher.join()
    finally:
        sys.setswitchinterval(interval)
    assert ticks == [True]


@pytest.mark.slow
def test_the_stub_matches_the_extension(tmp_path):
    # Left in its package, the stub would have mypy read all that the package imports.
    package = tmp_path / "stubs" / "riesz_pipeline"
    package.mkdir(parents=True)
    (package / "__init__.pyi").touch()
    shutil.copy(ROOT / "riesz_pipeline" / "_core.pyi", package)
    run = subprocess.run(
        [sys.executable, "-m", "mypy.stubtest", "riesz_pipeline._core"],
        cwd=tmp_path,
        env=os.environ | {"MYPYPATH": str(package.parent)},
        capture_output=True,
        text=True,
        timeout=DEADLINE,
    )
    assert run.returncode == 0, run.stdout


@pytest.mark.parametrize("size", [1, 15, 16, 17, 70])
def test_ridge_against_numpys_inverse(size):
    random = np.random.default_rng(size)
    x, penalties, right = (
        random.normal(size=(40, size)),
        random.uniform(0.1, 2, size),
        random.normal(size=size),
    )
    inverse = np.linalg.inv(x.T @ x + np.diag(penalties))
    solution, diagonal = _core.ridge((x.T @ x).ravel(), penalties, right)
    assert solution == pytest.approx(inverse @ right, rel=1e-9)
    assert diagonal == pytest.approx(inverse.diagonal(), rel=1e-9)
    with pytest.raises(_core.KernelError, match="too extreme"):
        _core.ridge(np.zeros(size * size), -penalties, right)


def test_each_row_takes_its_own_folds_value():
    random = np.random.default_rng(0)
    folds, whole = random.integers(3, size=50).astype(np.int16), random.normal(size=(3, 50))
    parts = [whole[0], whole[1][folds == 1], whole[2][folds == 2]]
    assert kernels.interleave(folds, parts).tolist() == whole[folds, np.arange(50)].tolist()
    for wrong in (parts[:2], [*parts[:2], parts[2][1:]], [*parts[:2], np.append(parts[2], 0)]):
        with pytest.raises(_core.KernelError, match="differ in length"):
            kernels.interleave(folds, wrong)
