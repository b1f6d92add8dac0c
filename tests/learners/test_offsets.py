"""A stack fits link(E[y | x]) = offset + f(x) with every learner."""

import numpy as np
import pytest
from scipy.optimize import brentq, root
from scipy.special import expit, logit
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.tree import DecisionTreeRegressor

from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.learners.encoding import Encoder
from riesz_pipeline.learners.library import Member
from riesz_pipeline.learners.losses import SquaredError
from riesz_pipeline.learners.stack import fit_stack

ROWS = 6000
RANDOM = np.random.default_rng(0)
X = RANDOM.integers(0, 3, ROWS).astype(float)
# The offset is tied to x, so a learner that ignored it would get f wrong.
OFFSET = RANDOM.normal(-1.5 - 0.7 * X, 0.7)
F = 0.9 * X - 0.5
EVENTS = RANDOM.binomial(1, expit(OFFSET + F)).astype(float)
WEIGHTS = RANDOM.uniform(0.5, 2, ROWS)
LEARNERS = {
    **{name: (Member(name),) for name in ("cells", "glm", "glmnet", "gam", "hal", "mars", "gbm")},
    "forest": (Member("forest", {"n_estimators": 10}),),
    "regressor": (Member("tree", estimator=DecisionTreeRegressor()),),
    "classifier": (Member("logistic", estimator=LogisticRegression(C=np.inf, tol=1e-10)),),
    "default": (),
}


def fit(library, y=EVENTS, offset=OFFSET, *, binomial=True, given=("x",), validate=False):
    data, rows = Dataset({"x": X}, {}, ROWS), np.arange(ROWS)
    encoder = Encoder(data, given, library, rows, WEIGHTS)
    design = encoder.design(data, rows)
    loss = SquaredError(WEIGHTS, y, binomial=binomial, offset=offset)
    return fit_stack(library, encoder, design, loss, None, 0, validate=validate), design


def intercept(rows, y=EVENTS, offset=OFFSET):
    return brentq(lambda c: WEIGHTS[rows] @ (y[rows] - expit(offset[rows] + c)), -80, 80, xtol=1e-14)


@pytest.mark.parametrize("name", LEARNERS)
def test_each_learner_finds_f_beside_a_logit_offset(name):
    stack, design = fit(LEARNERS[name], validate=True)
    saturated = np.array([intercept(level == X) for level in range(3)])[X.astype(int)]
    np.testing.assert_allclose(saturated, F, atol=0.15)
    for offset in (OFFSET, -3.0):
        np.testing.assert_allclose(logit(stack(design, offset=offset)) - offset, saturated, atol=0.1)
    assert np.sqrt(np.mean((stack.held_out - expit(OFFSET + F)) ** 2)) < 0.02


@pytest.mark.parametrize("name", [name for name in LEARNERS if name != "classifier"])
def test_each_learner_finds_f_beside_an_identity_offset(name):
    y = 5 * OFFSET + F + np.random.default_rng(1).normal(size=ROWS)
    stack, design = fit(LEARNERS[name], y, 5 * OFFSET, binomial=False, validate=True)
    np.testing.assert_allclose(stack(design, offset=100.0), 100 + F, atol=0.08)
    np.testing.assert_allclose(stack.held_out, 5 * OFFSET + F, atol=0.12)


@pytest.mark.parametrize("offset", [OFFSET, 8 * OFFSET + 15, OFFSET + 20], ids=["mild", "wide", "far"])
@pytest.mark.parametrize("y", [EVENTS, np.full(ROWS, 0.3)], ids=["events", "a constant fraction"])
def test_mean_and_cells_solve_their_intercepts(y, offset):
    offset = offset.clip(-25, 25)
    overall = intercept(X >= 0, y, offset)
    for stack, design in (fit((Member("mean"),), y, offset), fit((), y, offset, given=())):
        np.testing.assert_allclose(stack(design, offset=offset), expit(offset + overall), rtol=1e-9)
    stack, design = fit(LEARNERS["cells"], y, offset)
    by_cell = np.array([intercept(level == X, y, offset) for level in range(3)])[X.astype(int)]
    np.testing.assert_allclose(stack(design, offset=offset), expit(offset + by_cell), rtol=1e-9)


@pytest.mark.parametrize("member", [Member("glm"), Member("glmnet", {"penalty": 0.0})], ids=["glm", "glmnet"])
def test_the_linear_learners_solve_the_score(member):
    inputs = np.column_stack([np.ones(ROWS), X])
    beta = root(lambda beta: (WEIGHTS * (EVENTS - expit(OFFSET + inputs @ beta))) @ inputs, [0, 0]).x
    stack, design = fit((member,), validate=True)
    tolerance = 1e-8 if member.name == "glm" else 1e-3
    np.testing.assert_allclose(stack(design, offset=OFFSET), expit(OFFSET + inputs @ beta), atol=tolerance)


def test_a_regressor_takes_the_identity_offset_exactly():
    expected = OFFSET + np.polyval(np.polyfit(X, EVENTS - OFFSET, 1, w=np.sqrt(WEIGHTS)), X)
    stack, design = fit((Member("line", estimator=LinearRegression()),), binomial=False)
    np.testing.assert_allclose(stack(design, offset=OFFSET), expected, atol=1e-10)


@pytest.mark.parametrize("name", LEARNERS)
def test_a_constant_offset_changes_nothing(name):
    shifted, design = fit(LEARNERS[name], offset=np.full(ROWS, -2.0))
    plain, _ = fit(LEARNERS[name], offset=None)
    np.testing.assert_allclose(shifted(design, offset=-2.0), plain(design), atol=1e-5)


@pytest.mark.parametrize("name", LEARNERS)
def test_a_baseline_hazard_of_zero_stays_zero(name):
    closed = np.arange(ROWS) % 4 == 0
    offset = np.where(closed, -np.inf, OFFSET)
    stack, design = fit(LEARNERS[name], EVENTS * ~closed, offset)
    hazard = stack(design, offset=offset)
    assert hazard[closed].max() < 1e-11
    np.testing.assert_allclose(logit(hazard[~closed]), (OFFSET + F)[~closed], atol=0.25)


@pytest.mark.parametrize("name", LEARNERS)
@pytest.mark.parametrize("events", [0, 1])
def test_next_to_no_events_give_next_to_no_hazard(name, events):
    stack, design = fit(LEARNERS[name], 1.0 * (np.arange(ROWS) < events), validate=name != "forest")
    assert 0 <= stack(design, offset=OFFSET).mean() <= events * 3 / ROWS


def test_an_offset_is_never_forgotten_or_ignored():
    stack, design = fit(LEARNERS["glm"])
    with pytest.raises(ValueError, match="exactly if"):
        stack(design)
    with pytest.raises(ValueError, match="missing"):
        stack(design, offset=np.nan)
    with pytest.raises(ValueError, match="exactly if"):
        fit(LEARNERS["glm"], offset=None)[0](design, offset=OFFSET)
