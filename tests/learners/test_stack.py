import numpy as np
import pytest
from scipy.optimize import minimize
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.linear_model import LinearRegression, LogisticRegression, QuantileRegressor
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from riesz_pipeline import estimate
from riesz_pipeline.learners.defaults import default_library
from riesz_pipeline.learners.design import Design
from riesz_pipeline.learners.losses import Pinball, RieszLoss, SquaredError
from riesz_pipeline.learners.method import InnerFolds, TrainingSet
from riesz_pipeline.learners.methods.quantile import LinearQuantile
from tests.exact import table
from tests.helpers import GLM, assert_near_truth, codes, mean_of, numbers, point_data, point_study, refusal


@pytest.mark.parametrize("seed", range(8))
def test_the_weights_are_the_best_convex_combination(seed):
    random = np.random.default_rng(seed)
    y, w = random.normal(50, 1, 300), random.exponential(size=300)
    predictions = y + random.normal(size=(4, 300)) * random.uniform(0.2, 3, (4, 1)) + random.normal(size=300)
    for loss in (SquaredError(w, y), RieszLoss(w, w * y)):
        best = minimize(
            lambda b, loss=loss: loss.of(b @ predictions),
            np.full(4, 0.25),
            bounds=[(0, 1)] * 4,
            constraints={"type": "eq", "fun": lambda b: b.sum() - 1},
            tol=1e-13,
        ).x
        np.testing.assert_allclose(loss.combine(predictions), best, atol=2e-3)


@pytest.mark.parametrize(
    "learner",
    ["glm", "glmnet", "mars", "gbm", {"name": "forest", "n_estimators": 20}, ["mean", "glm", "gbm"]],
    ids=str,
)
def test_each_learner_recovers_an_effect(learner):
    results = estimate(point_study(learners={"outcome": learner, "representer": learner}), point_data(1000))
    assert_near_truth(results.estimates[0], 1, largest_error=0.1)


def test_with_ample_rows_one_held_out_third_gives_the_same_stack(monkeypatch):
    data = point_data(6000).eval("Y = Y + 3 * A * (X > 0.5)")
    study = point_study(folds=2, learners=GLM | {"outcome": ["mean", "glm", "glmnet", "gam", "mars", "gbm"]})
    by_three = estimate(study, data)
    monkeypatch.setattr("riesz_pipeline.learners.stack._AMPLE", 1000)
    monkeypatch.setattr("riesz_pipeline.learners.stack._MINOR", 1.1)
    by_one = estimate(study, data)
    (three,), (one,) = by_three.estimates, by_one.estimates
    assert 0 < abs(one["estimate"] - three["estimate"]) < 0.5 * three["std_error"]
    assert one["std_error"] == pytest.approx(three["std_error"], rel=0.03)
    losses = [[r["held_out_loss"] for r in each.diagnostics["learners"][-6:]] for each in (by_one, by_three)]
    np.testing.assert_allclose(*losses, rtol=0.15)


def test_the_stack_prefers_the_right_member_and_its_features():
    data = point_data(1500).eval("Y = Y + 3 * A * X * X")
    outcome = ["mean", "glm", {"name": "glm", "features": ["A * X ** 2"]}]
    report = estimate(point_study(learners=GLM | {"outcome": outcome}), data).diagnostics["learners"]
    weights = [entry["weight"] for entry in report if entry["nuisance"].startswith("outcome")]
    assert weights[2] > 0.95
    assert sum(weights) == pytest.approx(1)


def test_scikit_learn_estimators_agree_with_the_native_glm():
    data = table({name: [0, 1] for name in ("L1", "A1", "L2", "A2", "Y")}).assign(w=lambda d: 1 + d.index % 3)
    study = {
        "columns": {
            "time_varying": [["L1"], ["L2"]],
            "treatment": ["A1", "A2"],
            "outcome": "Y",
            "weights": "w",
        },
        "estimands": mean_of({"set": 1}),
    }
    options = {"C": 1e12, "solver": "newton-cholesky", "tol": 1e-10}
    theirs = {
        "outcome": make_pipeline(StandardScaler(), LogisticRegression(**options)),
        "representer": {"name": "sklearn.linear_model.LogisticRegression", **options},
    }
    np.testing.assert_allclose(
        numbers(estimate(study | {"learners": theirs}, data)),
        numbers(estimate(study | {"learners": GLM}, data)),
        atol=1e-7,
    )


def test_a_search_receives_the_weights():
    data, search = (
        point_data().assign(w=lambda d: 1 + d.index % 5),
        GridSearchCV(LinearRegression(), {"fit_intercept": [True]}, cv=2),
    )
    searched, plain = (
        estimate(point_study({"weights": "w"}, learners=GLM | {"outcome": o}), data) for o in (search, "glm")
    )
    np.testing.assert_allclose(numbers(searched), numbers(plain))


@pytest.mark.parametrize(
    ("learners", "keys", "words"),
    [
        ({"outcome": "glmm"}, {}, "Did you mean 'glm'"),
        ({"outcome": "nowhere.Model"}, {}, "can't make a learner"),
        ({"outcome": "os.system"}, {}, "not an estimator class"),
        ({"outcome": LinearRegression}, {}, "not an instance"),
        ({"outcome": {"name": "gbm", "learning_rat": 1}}, {}, "Did you mean 'learning_rate'"),
        ({"outcome": {"name": "glmnet", "l1_ratio": 2}}, {}, "l1_ratio"),
        ({"outcome": {"name": "glm", "features": ["A * Z"]}}, {}, "A * Z"),
        ({"outcome": {"name": "glm", "features": ["log(X)"]}}, {}, "missing or infinite"),
        ({"outcome": HistGradientBoostingClassifier()}, {}, "is a classifier"),
        ({"outcome": KNeighborsRegressor()}, {"columns": {"weights": "w"}}, "no sample_weight"),
        ({"representer": "mars"}, {"representers": "direct"}, "Riesz loss"),
        ({"representer": "splines"}, {}, "only Riesz regression"),
        ({"periods": {2: {"outcome": "mean"}}}, {}, "no period 2"),
    ],
)
def test_refusals(learners, keys, words):
    assert words in refusal(
        point_study(learners=GLM | learners, **keys), point_data().assign(w=lambda d: 1 + d.index % 2)
    )


def test_cells_says_when_it_meets_new_inputs():
    assert "unseen_cells" in codes(estimate(point_study(learners=GLM | {"outcome": "cells"}), point_data()))


def test_the_default_library_grows_with_the_events():
    def names(rows, events):
        return [
            m.name
            for m in default_library(SquaredError(np.ones(rows), (np.arange(rows) < events) * 1.0, True), 6)
        ]

    assert names(5000, 8) == ["mean", "glmnet"]
    assert names(150, 25) == ["mean", "glm", "glmnet"]
    assert names(5000, 2000) == ["mean", "glm", "gam", "gbm"]


def test_inner_folds_keep_a_row_and_its_copy_together():
    folds = InnerFolds(
        SquaredError(np.ones(200), np.repeat([0.0, 1.0], 100), True), np.tile(np.arange(100), 2), 0
    ).folds
    assert (folds[:100] == folds[100:]).all()
    assert len(set(folds)) == 5


@pytest.mark.parametrize("level", [0.1, 0.5, 0.9])
def test_linear_quantile_regression_reaches_the_linear_programme(level):
    random = np.random.default_rng(0)
    X, w = random.normal(size=(500, 3)), random.exponential(size=500)
    loss = Pinball(w, X[:, 0] + random.lognormal(size=500), level)
    ours = LinearQuantile().fit(TrainingSet(Design.of(X), loss, 0, None))(Design.of(X))
    exact = QuantileRegressor(quantile=level, alpha=0).fit(X, loss.y, w).predict(X)
    assert loss.of(ours) == pytest.approx(loss.of(exact), rel=1e-3)
