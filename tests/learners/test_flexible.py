"""`gam`, `hal` and the index in each arm, against plain implementations and known surfaces."""

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import CubicSpline
from scipy.optimize import minimize
from scipy.special import expit, ndtri
from sklearn.linear_model import Lasso, PoissonRegressor

from riesz_pipeline import Refusal, estimate
from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.learners.defaults import default_library
from riesz_pipeline.learners.design import Design
from riesz_pipeline.learners.encoding import Encoder
from riesz_pipeline.learners.library import Member, member
from riesz_pipeline.learners.losses import Pinball, SquaredError
from riesz_pipeline.learners.methods.additive_basis import Curve
from riesz_pipeline.learners.methods.shrinkage import FREE, CrossProducts, Terms, shrink
from riesz_pipeline.learners.stack import fit_stack
from riesz_pipeline.notes import collecting
from riesz_pipeline.study.learners import Learner

ROWS = 800
RANDOM = np.random.default_rng(0)
X, Z, NOISE = RANDOM.uniform(-2, 2, ROWS), RANDOM.uniform(-2, 2, ROWS), RANDOM.normal(size=ROWS)
A = RANDOM.binomial(1, 0.4, ROWS).astype(float)
WEIGHTS, ONES = RANDOM.uniform(0.5, 2, ROWS), np.ones(ROWS)
GAM, HAL = Member("gam"), Member("hal", {"max_terms": 60})
both = pytest.mark.parametrize("member", [GAM, HAL], ids=["gam", "hal"])


def fit(member, loss, **columns):
    """The stack, and its predictions for its own rows. A column `a` is the treatment."""
    data, rows = Dataset(columns, {}, ROWS), np.arange(ROWS)
    encoder = Encoder(data, tuple(columns), (member,), rows, loss.weights, treatments=("a",))
    design = encoder.design(data, rows)
    stack = fit_stack((member,), encoder, design, loss, None, 0, validate=True)
    return stack, stack(design)


def distance(first, second):
    return np.sqrt(np.mean((first - second) ** 2))


def test_a_curve_is_a_natural_spline_whose_roughness_is_its_squared_coefficients():
    knots = np.array([X.min(), -1.2, 0, 0.3, 1.5, X.max()])
    curve, grid = Curve.of(X, knots), np.linspace(X.min(), X.max(), 4001)
    spline = CubicSpline(knots, curve(knots).T, bc_type="natural")
    np.testing.assert_allclose(curve(grid).T, spline(grid), atol=1e-9)
    roughness = spline(grid, 2).T @ spline(grid, 2)
    np.testing.assert_allclose(roughness / roughness[0, 0], np.eye(4), atol=1e-4)


def test_the_penalties_maximise_the_marginal_likelihood():
    random = np.random.default_rng(1)
    basis = np.column_stack([np.ones(60), random.normal(size=(60, 8))])
    y = basis @ random.normal(scale=[1, *[1] * 4, *[0.4] * 4]) + random.normal(size=60)
    terms = Terms(np.repeat([0, 1, 2], [1, 4, 4]), np.array([FREE, 1, 2]))

    def deviance(logs):
        prior = np.array([100, *np.exp(logs[:2])])[terms.term_of_column]
        covariance = basis * prior @ basis.T + np.exp(logs[2]) * np.eye(60)
        return np.linalg.slogdet(covariance)[1] + y @ np.linalg.solve(covariance, y)

    found = shrink(
        CrossProducts.of(basis, y, np.ones(60)), terms, terms.first_variances(), steps=50, noise=None
    )
    np.testing.assert_allclose(found.variances[1:], np.exp(minimize(deviance, np.zeros(3)).x[:2]), rtol=1e-3)


def test_gam_lets_the_effect_curve_with_a_covariate():
    truth = np.sin(2 * X) + A * (1 + Z**2)
    _, fitted = fit(GAM, SquaredError(WEIGHTS, truth + 0.3 * NOISE), x=X, z=Z, a=A)
    assert distance(fitted, truth) < 0.07


@pytest.mark.parametrize("binomial", [False, True], ids=["linear", "logistic"])
def test_gam_does_not_learn_from_the_rows_that_it_holds_out(binomial):
    junk = {f"x{j}": column for j, column in enumerate(np.random.default_rng(2).normal(size=(20, ROWS)))}
    loss = SquaredError(ONES, A if binomial else NOISE, binomial=binomial)
    stack, fitted = fit(GAM, loss, **junk)
    assert loss.of(fitted) < loss.y.var() < loss.of(stack.held_out)


def test_gam_is_unmoved_by_units_and_by_columns_that_add_nothing():
    y = np.sin(2 * X) + NOISE
    _, plain = fit(GAM, SquaredError(WEIGHTS, y), x=X)
    _, rescaled = fit(GAM, SquaredError(1e6 * WEIGHTS, 1e-8 * y), x=1e9 + 1e4 * X, same=ONES)
    _, repeated = fit(GAM, SquaredError(WEIGHTS, y), x=X, again=X)
    np.testing.assert_allclose(1e8 * rescaled, plain, atol=1e-5)
    assert distance(repeated, plain) < 0.02


def test_hal_is_the_lasso_on_every_corner():
    x, z = np.round(X), np.round(Z / 2)
    y = 1.0 * (x >= 1) * (z >= 0) - (x >= 0) + 0.5 * NOISE
    corners = [(x >= u) & (z >= v) for u in np.unique(x) for v in np.unique(z)][1:]
    steps = np.column_stack(corners).astype(float)
    steps /= np.sqrt(np.cov(steps.T, aweights=WEIGHTS, ddof=0).diagonal())
    expected = Lasso(0.02, tol=1e-10).fit(steps, y, sample_weight=WEIGHTS).predict(steps)
    _, fitted = fit(Member("hal", {"penalty": 0.02}), SquaredError(WEIGHTS, y), x=x, z=z)
    np.testing.assert_allclose(fitted, expected, atol=2e-3)


@both
def test_weights_say_which_rows_to_believe(member):
    y = np.where(A, np.abs(X), -np.abs(X)) + 0.1 * NOISE
    _, fitted = fit(member, SquaredError(np.where(A, 1, 1e-4), y), x=X)
    assert distance(fitted, np.abs(X)) < 0.08


@both
def test_a_fractional_response_is_fitted_as_a_probability(member):
    truth = expit(2 * np.sin(X))
    y = np.random.default_rng(3).binomial(20, truth) / 20
    _, fitted = fit(member, SquaredError(WEIGHTS, y, binomial=True), x=X)
    assert distance(fitted, truth) < 0.025


@both
def test_a_quantile_follows_the_location_and_the_scale(member):
    location, scale = np.sin(2 * X), 0.3 + 0.1 * X
    _, fitted = fit(member, Pinball(WEIGHTS, location + scale * NOISE, 0.8), x=X)
    assert distance(fitted, location + scale * ndtri(0.8)) < 0.15


@both
def test_inputs_that_never_vary_give_the_mean(member):
    _, fitted = fit(member, SquaredError(WEIGHTS, NOISE), x=ONES)
    np.testing.assert_allclose(fitted, np.average(NOISE, weights=WEIGHTS), atol=1e-4)


@pytest.mark.parametrize("learner", ["gam", {"name": "hal", "max_terms": 40}], ids=["gam", "hal"])
def test_hazards_remove_confounding_that_is_not_linear(learner):
    random = np.random.default_rng(4)
    x = random.uniform(-2, 2, 3000)
    treated = random.binomial(1, expit(2 * np.abs(x) - 2))
    rate = 0.1 * np.exp(1.5 * np.abs(x))
    event, leaves = random.exponential(1 / rate), random.exponential(5, 3000)
    data = pd.DataFrame({"x": x, "a": treated, "t": np.minimum(event, leaves), "d": (event < leaves) * 1})
    study = {
        "columns": {"baseline": ["x"], "treatment": "a"},
        "follow_up": {"time": "t", "status": "d", "event": 1, "censored": 0, "times": [1]},
        "estimands": {"risk": {"kind": "mean", "policy": {"set": 1}}},
        # Only the outcome's hazard can adjust. The treated's crude risk is 0.1 too high.
        "learners": {"outcome": learner, "representer": "mean"},
        "folds": 2,
    }
    assert estimate(study, data).estimates[0]["estimate"] == pytest.approx(
        np.mean(-np.expm1(-rate)), abs=0.03
    )


@pytest.mark.parametrize(("name", "gap"), [("glm", 1e-6), ("gam", 0.1)])
def test_the_log_link_is_poissons_regression(name, gap):
    y = 300 * np.random.default_rng(3).gamma(20, np.exp(0.6 * X - 0.4 * Z) / 20)
    _, fitted = fit(Member(name, {"link": "log"}), SquaredError(WEIGHTS, y), x=X, z=Z)
    inputs = np.column_stack([X, Z])
    peer = PoissonRegressor(alpha=0, solver="newton-cholesky", tol=1e-12).fit(inputs, y, WEIGHTS)
    assert distance(fitted / peer.predict(inputs), 1) < gap


def test_a_response_with_no_logarithm_is_fitted_without_and_the_run_says_so():
    with collecting() as notes:
        _, fitted = fit(Member("glm", {"link": "log"}), SquaredError(ONES, -X), x=X)
    np.testing.assert_allclose(fitted, -X, atol=1e-9)
    assert "no log link" in notes[0].message


def test_a_fit_in_each_arm_is_least_squares_in_each():
    y, line = np.where(A, 1 + X - Z, 5 + 2 * Z) + NOISE, np.column_stack([ONES, X, Z])
    _, fitted = fit(Member("glm", {"in_each_arm": True}), SquaredError(ONES, y), x=X, z=Z, a=A)
    for arm in (A == 0, A == 1):
        np.testing.assert_allclose(fitted[arm], line[arm] @ np.linalg.lstsq(line[arm], y[arm])[0], atol=1e-8)


def test_a_dose_has_no_arms():
    with pytest.raises(Refusal, match="in_each_arm needs a treatment with at most 20 levels"):
        fit(Member("glm", {"in_each_arm": True}), SquaredError(ONES, NOISE), x=X, a=Z)


def test_the_arms_are_fitted_apart_only_when_each_is_large_and_the_log_is_for_amounts():
    def titles(y, treatment):
        library = default_library(SquaredError(ONES, y), 20, Design.of(treatment[:, None]))
        return [each.title for each in library if "," in each.title]

    assert titles(NOISE, A) == titles(100 + NOISE, A) == ["gam, in each arm"]
    assert titles(np.exp(NOISE), A) == ["gam, in each arm", "gam, log link, in each arm"]
    assert titles(np.exp(NOISE), np.arange(ROWS) < 10) == titles(np.exp(NOISE), X) == ["gam, log link"]


@pytest.mark.parametrize("columns", [3, 14, 60, 200, 400])
@pytest.mark.parametrize("y", [A, np.exp(NOISE)], ids=["binary", "an amount"])
def test_a_study_can_name_every_default_learner(columns, y):
    loss = SquaredError(ONES, y, binomial=y is A)
    for each in default_library(loss, columns, Design.of(A[:, None])):
        assert member(Learner(name=each.name, **each.options)) == each


def test_the_defaults_recover_a_varying_effect_among_many_columns():
    random = np.random.default_rng(5)
    x = random.normal(size=(400, 20))
    treated = random.binomial(1, expit(x[:, 0]))
    effect = 1 + x @ np.cos(np.arange(20))
    data = pd.DataFrame(x).add_prefix("x")
    study = {
        "columns": {"baseline": list(data), "treatment": "a", "outcome": "y"},
        "estimands": {"effect": {"kind": "ate"}},
        "learners": {"representer": "mean"},
        "folds": 2,
    }
    data = data.assign(a=treated, y=x[:, 1] + treated * effect + 0.05 * random.normal(size=400))
    assert estimate(study, data).estimates[0]["estimate"] == pytest.approx(effect.mean(), abs=0.03)
