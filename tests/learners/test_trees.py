"""The boosted trees against LightGBM's, and a quantile's against a stump that is worked out by hand."""

import lightgbm
import numpy as np
import pytest

from riesz_pipeline import _core
from riesz_pipeline.arrays import weighted_quantile
from riesz_pipeline.learners.methods.boosting import Settings


def columns(random, n):
    """Continuous, rounded, heaped, rare, signed and constant."""
    return [
        random.normal(size=n),
        random.normal(40, 30, n).round(),
        random.exponential(size=n) * (random.random(n) < 0.4),
        np.where(random.random(n) < 0.3, 5, random.uniform(1, 9, n)),
        (random.random(n) < 0.1).astype(float),
        -random.poisson(3, n).astype(float),
        np.full(n, 2.0),
    ]


def grown(x, y, weights, offset, settings, rounds, *, logistic=False, level=None):
    booster = _core.Booster((x, np.arange(len(y)), y, weights, offset, logistic), level, settings)
    booster.grow(rounds)

    def predict(new, since=0, until=rounds):
        sums = np.empty(len(new[0]))
        booster.predict(new, np.arange(len(sums)), since, until, sums)
        return sums

    return predict


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("logistic", [False, True])
def test_they_are_lightgbms(seed, logistic):
    random = np.random.default_rng(seed)
    n = [90, 700, 3000][seed % 3]
    x, new = columns(random, n), columns(random, 500)
    signal = np.sin(2 * x[0]) + x[1] * x[4] / 30 + (x[3] > 6) - x[2] + x[5] / 4 + random.logistic(size=n)
    # LightGBM keeps these in single precision.
    y = (signal > 0 if logistic else signal).astype(np.float32).astype(float)
    weights = random.uniform(0.2, 2, n).astype(np.float32).astype(float) if seed % 2 else np.ones(n)
    offset = random.normal(size=n) / 3
    settings = Settings(0.2, [63, 255][seed // 4], most_leaves=4 + seed, most_depth=2 + seed, least_rows=20)
    ours = grown(x, y if logistic else weights * y, weights, offset, settings, 12, logistic=logistic)
    options = {
        "objective": "cross_entropy" if logistic else "regression",
        "learning_rate": settings.learning_rate,
        "max_bin": settings.most_bins,
        "num_leaves": settings.most_leaves,
        "max_depth": settings.most_depth,
        "min_data_in_leaf": settings.least_rows,
        "lambda_l2": settings.ridge,
        "feature_pre_filter": False,
        "num_threads": 1,
        "verbosity": -1,
    }
    data = lightgbm.Dataset(np.column_stack(x), y, weight=weights, init_score=offset, params=options)
    theirs = lightgbm.train(options, data, 12)
    for since in (0, 5):
        expected = theirs.predict(np.column_stack(new), start_iteration=since, raw_score=True)
        assert np.ptp(expected) > 0.1
        assert ours(new, since) == pytest.approx(expected, abs=1e-6)


def test_a_quantiles_leaves_are_weighted_quantiles():
    random = np.random.default_rng(0)
    group, weights = random.integers(2, size=400).astype(float), random.uniform(0.2, 2, 400)
    y = random.exponential(size=400) + 4 * group - 3
    predict = grown([group], y, weights, np.zeros(1), Settings(1.0, 63, 2, 1, 20), 1, level=0.8)
    expected = [weighted_quantile(y[group == g], weights[group == g], 0.8) for g in (0, 1)]
    assert predict([np.array([0.0, 1.0])]).tolist() == expected


def test_a_large_file_that_alternates_is_binned_on_both_kinds_of_row():
    x = np.tile([1.0, 2.0], 200_000)
    predict = grown([x], x, np.ones(1), np.zeros(1), Settings(1.0, 63, 2, 1, 20, ridge=0), 1)
    assert predict([x[:2]]) == pytest.approx([1, 2])


def test_constant_columns_grow_nothing_and_a_gap_is_refused():
    y, settings = np.arange(100.0), Settings(0.2, 63, 4, 4, 5)
    assert not grown([np.ones(100)], y, np.ones(1), np.zeros(1), settings, 3)([y]).any()
    with pytest.raises(_core.KernelError, match="the features hold a missing"):
        grown([np.where(y == 7, np.nan, y)], y, np.ones(1), np.zeros(1), settings, 3)
