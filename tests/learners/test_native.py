import doctest
import inspect
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit
from sklearn.linear_model import ElasticNet, LinearRegression, LogisticRegression
from sklearn.utils.estimator_checks import parametrize_with_checks

from riesz_pipeline.learners import GLM, MARS, GLMNet

_WEIGHTS = {"check_sample_weight_equivalence_on_dense_data": "folds, knots and spans count rows, not weights"}


def sample(n, seed=0, columns=4):
    random = np.random.default_rng(seed)
    X = random.normal(size=(n, columns)) @ (np.eye(columns) + 0.3)
    linear = 0.3 + X[:, 0] - 0.5 * X[:, 1]
    return X, linear + random.normal(size=n), random.binomial(1, expit(linear)), random.exponential(size=n)


def coefficients(model):
    return np.append(model.intercept_, model.coef_)


def exact_logistic():
    return LogisticRegression(C=np.inf, solver="newton-cholesky", tol=1e-12)


@parametrize_with_checks(
    [GLM(), GLMNet(), MARS()], expected_failed_checks=lambda model: {} if isinstance(model, GLM) else _WEIGHTS
)
def test_they_are_ordinary_estimators(estimator, check):
    check(estimator)


@given(st.integers(0, 1000), st.sampled_from([150, 3000, 50_000]))
def test_glm_matches_scikit_learn(seed, n):
    X, y, events, w = sample(n, seed)
    np.testing.assert_allclose(
        coefficients(GLM().fit(X, y, w)), coefficients(LinearRegression().fit(X, y, w)), atol=1e-9
    )
    np.testing.assert_allclose(
        coefficients(GLM().fit(X, events, w)),
        coefficients(exact_logistic().fit(X, events, w)),
        atol=1e-5 if n > 3000 else 1e-8,
    )


@pytest.mark.parametrize("l1_ratio", [1, 0.5])
@pytest.mark.parametrize("n", [150, 900])
def test_the_net_on_many_columns_matches_scikit_learn(n, l1_ratio):
    random = np.random.default_rng(n)
    X = random.normal(size=(n, 200)) + random.normal(size=(n, 1))
    w, signal = random.exponential(size=n), X[:, 0] - X[:, 1] + 0.5 * X[:, 2]
    y, events = random.normal(signal), random.binomial(1, expit(signal))
    centred = X - np.average(X, axis=0, weights=w)
    Z = centred / np.sqrt(np.average(centred**2, axis=0, weights=w))
    ours = GLMNet(penalty=0.03, l1_ratio=l1_ratio, tol=1e-14)
    theirs = ElasticNet(alpha=0.03, l1_ratio=l1_ratio, tol=1e-10, max_iter=10**5).fit(Z, y, w)
    np.testing.assert_allclose(ours.fit(X, y, w).predict(X), theirs.predict(Z), atol=1e-4)
    # The logistic fit meets the conditions for a minimum: each score is within the penalty, or on it.
    scores = Z.T @ (w * (events - ours.fit(X, events, w).predict(X))) / w.sum()
    slopes = ours.coef_ * (centred / Z)[0]
    lasso = (scores - 0.03 * (1 - l1_ratio) * slopes) / (0.03 * l1_ratio)
    assert (slopes != 0).sum() > 3 and np.abs(lasso).max() < 1.001
    np.testing.assert_allclose(lasso[slopes != 0], np.sign(slopes[slopes != 0]), atol=1e-3)


@pytest.mark.parametrize("binary", [False, True])
def test_both_solvers_give_the_net_the_same_held_out_predictions(binary, monkeypatch):
    """They differ a little, since one standardises in each inner fold and the other once."""
    random = np.random.default_rng(0)
    X = random.normal(size=(600, 300))
    y = random.binomial(1, expit(2 * X[:, 7])) if binary else random.normal(2 * X[:, 7])
    by_residuals = GLMNet().fit(X, y)
    monkeypatch.setattr("riesz_pipeline.learners.models.glmnet._WIDE", 300)
    by_gram = GLMNet().fit(X, y)
    assert by_residuals.penalty_ == pytest.approx(by_gram.penalty_)
    np.testing.assert_allclose(by_residuals.held_out_, by_gram.held_out_, atol=0.05)
    np.testing.assert_allclose(by_residuals.predict(X), by_gram.predict(X), atol=5e-3)


def test_mars_finds_an_interaction_among_many_columns():
    random = np.random.default_rng(0)
    X = random.normal(size=(3000, 60))
    truth = np.maximum(X[:, 3], 0) * (1 + 2 * X[:, 40]) + X[:, 9]
    model = MARS().fit(X[:2000], random.normal(truth)[:2000])
    assert np.mean((model.predict(X) - truth)[2000:] ** 2) < 0.1


def test_mars_keeps_little_of_many_columns_of_noise():
    random = np.random.default_rng(0)
    X = random.normal(size=(2400, 200))
    model = MARS().fit(X[:400], random.normal(X[:400, 0]))
    assert np.mean((model.predict(X) - X[:, 0])[400:] ** 2) < 0.25


@pytest.mark.parametrize("odd", ["normal", "skewed", "in one stretch", "in a few rows"])
def test_a_large_logistic_fit_is_as_exact_as_a_small_one(odd):
    """Its last step comes from an eighth of the rows, unless those are unlike the rest."""
    X, _, events, _ = sample(600_000)
    place = np.arange(len(X))
    rare = {"in one stretch": place < 9000, "in a few rows": place % 37_377 < 2}
    X[:, 3] = rare.get(odd, np.exp(2 * X[:, 3]) if odd == "skewed" else X[:, 3])
    gaps = coefficients(GLM().fit(X, events)) - coefficients(exact_logistic().fit(X, events))
    assert np.abs(gaps * [1, *X.std(axis=0)]).max() < 1e-5


def test_fractions_and_offsets_solve_the_score():
    X, offset, _, w = sample(500)
    y = np.random.default_rng(1).random(500)
    residuals = y - GLM("binomial").fit(X, y, w, offset).predict(X, offset)
    np.testing.assert_allclose(np.c_[np.ones(500), X].T @ (w * residuals), 0, atol=1e-7)


@pytest.mark.parametrize("n", [300, 60_000])
@pytest.mark.parametrize("binary", [False, True])
def test_collinear_constant_rare_and_badly_scaled_columns(n, binary):
    X, y, events, _ = sample(n)
    y = events if binary else y
    X[:, 3] = (np.arange(n) >= n - 20) * 1.0
    awkward = np.c_[X * [1e-8, 1e9, 1, 1] + [0, 0, 1e7, 0], X[:, 0] - X[:, 1], np.full(n, 0.1), X[:, 3]]
    reference = (
        exact_logistic().fit(X, y).predict_proba(X)[:, 1]
        if binary
        else LinearRegression().fit(X, y).predict(X)
    )
    np.testing.assert_allclose(GLM().fit(awkward, y).predict(awkward), reference, atol=1e-5)


@pytest.mark.parametrize("n", [200, 60_000])
@pytest.mark.parametrize("model", [GLM(), GLMNet(), MARS()])
def test_separation_gives_finite_coefficients(model, n):
    X = sample(n)[0]
    y = (X[:, 0] > 0) * 1.0
    assert np.isfinite(coefficients(model.fit(X, y))).all()
    assert np.mean((model.predict(X) > 0.5) == y) > 0.9


@pytest.mark.parametrize("l1_ratio", [1.0, 0.4])
@pytest.mark.parametrize("penalty", [0.1, 0.005])
def test_glmnet_matches_scikit_learn(penalty, l1_ratio):
    X, y, events, w = sample(600, columns=8)
    X = X - np.average(X, axis=0, weights=w)
    X /= np.sqrt(np.average(X**2, axis=0, weights=w))
    ours = GLMNet(penalty=penalty, l1_ratio=l1_ratio, tol=1e-14)
    linear = ElasticNet(alpha=penalty, l1_ratio=l1_ratio, tol=1e-12, max_iter=10**5)
    np.testing.assert_allclose(coefficients(ours.fit(X, y, w)), coefficients(linear.fit(X, y, w)), atol=1e-5)
    logistic = LogisticRegression(
        C=1 / (penalty * w.sum()), l1_ratio=l1_ratio, solver="saga", tol=1e-9, max_iter=10**5, random_state=0
    )
    np.testing.assert_allclose(
        coefficients(ours.fit(X, events, w)), coefficients(logistic.fit(X, events, w)), atol=1e-4
    )


def test_glmnet_finds_a_sparse_signal_among_more_columns_than_rows():
    random = np.random.default_rng(0)
    X = random.normal(size=(100, 300))
    model = GLMNet().fit(X, 3 * X[:, 7] - 2 * X[:, 11] + random.normal(size=100))
    assert set(np.argsort(-np.abs(model.coef_))[:2]) == {7, 11}


def test_mars_recovers_a_hinged_interaction_and_prunes_noise():
    random = np.random.default_rng(0)
    X, fresh = random.normal(size=(2, 3000, 6))

    def truth(x):
        return np.abs(x[:, 0]) + 2 * np.maximum(x[:, 1], 0) * x[:, 2]

    model = MARS().fit(X, truth(X) + 0.3 * random.normal(size=3000))
    assert np.sqrt(np.mean((model.predict(fresh) - truth(fresh)) ** 2)) < 0.08
    assert {column for term in model.terms_ for column, _, _ in term} == {0, 1, 2}
    assert np.std(MARS().fit(X, random.normal(size=3000)).predict(fresh)) < 0.1


def test_mars_follows_the_weights():
    x = np.tile(np.linspace(-1, 1, 200), 2)[:, None]
    y = np.abs(x[:, 0]) * np.repeat([1, -1], 200)
    np.testing.assert_allclose(
        MARS().fit(x, y, np.repeat([9, 1], 200)).predict(x), 0.8 * np.abs(x[:, 0]), atol=0.02
    )


@pytest.mark.parametrize("model", [GLM, GLMNet, MARS])
def test_the_docstring_has_every_parameter_and_an_example_that_runs(model):
    assert re.findall(r"(\w*[^\W_]) : ", model.__doc__) == list(inspect.signature(model).parameters)
    (example,) = [test for test in doctest.DocTestFinder().find(model, globs={}) if test.examples]
    assert doctest.DocTestRunner().run(example).failed == 0
