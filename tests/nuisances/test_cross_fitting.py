import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit
from sklearn.linear_model import LinearRegression, LogisticRegression

from flows.simulation import designs
from riesz_pipeline import estimate
from riesz_pipeline.dataset.folds import deal
from riesz_pipeline.graph.graph import Graph
from riesz_pipeline.graph.runner import Runner
from riesz_pipeline.graph.store import MemoryStore
from riesz_pipeline.graph.tasks import FitTask
from riesz_pipeline.graph.workspace import Workspace
from riesz_pipeline.pipeline.analysis import Analysis
from tests.helpers import GLM, codes, point_data, point_study, refusal


def initial_predictions(study, data, fold):
    graph = Graph(dict(Analysis(study, data).plans())["main"])
    workspace = Workspace(MemoryStore(), graph.data_key, graph.plan.validated.data, 2)
    Runner().execute(list(graph.tasks.values()), workspace, lambda *_: None)
    fits = [task for task in graph.tasks.values() if isinstance(task, FitTask) and task.fold == fold]
    return {task.nuisance.digest: np.array(list(workspace.load(task.key).columns.values())) for task in fits}


@pytest.mark.parametrize(
    ("design", "outcome", "keys"),
    [
        (designs.ATT, "Y", {}),
        (designs.REGIME, "Y3", {}),
        (designs.REGIME, "Y3", {"representers": "direct", "learners": GLM}),
        (designs.QUANTILES, "Y", {}),
        (designs.MEDIATION, "Y", {"learners": GLM}),
    ],
)
def test_a_held_out_outcome_never_reaches_its_own_fold(design, outcome, keys):
    data = design.draw(500, np.random.default_rng(0)).assign(fold=np.arange(500) % 2)
    study, changed = design.studies["default"] | {"folds": "fold"} | keys, data.copy()
    row = data.index[(data.fold == 0) & data[outcome].notna()][0]
    changed.loc[row, outcome] = 1 - data.loc[row, outcome] if outcome == "Y3" else 1e3
    before, after = (initial_predictions(study, d, 0) for d in (data, changed))
    assert before.keys() == after.keys()
    assert all(np.array_equal(before[key], after[key]) for key in before)
    before, after = (initial_predictions(study, d, 1) for d in (data, changed))
    assert not all(np.array_equal(before[key], after[key]) for key in before)


def test_the_cross_fitted_one_step_equals_a_plain_implementation():
    data = point_data(600).assign(fold=np.arange(600) % 3)
    data.loc[::7, "X"] = np.nan
    scores = np.empty(600)
    for k in range(3):
        filled = data.assign(gap=data.X.isna() * 1.0, X=data.X.fillna(data.X[data.fold != k].mean()))
        train, test, w = filled[data.fold != k], filled[data.fold == k], ["X", "gap", "V"]
        q = LinearRegression().fit(train[[*w, "A"]], train.Y)
        g = expit(
            LogisticRegression(C=np.inf, solver="newton-cholesky", tol=1e-12)
            .fit(train[w], train.A)
            .decision_function(test[w])
        )
        treated, control = (q.predict(test[w].assign(A=a)) for a in (1, 0))
        scores[test.index] = (
            treated - control + test.A / g * (test.Y - treated) - (1 - test.A) / (1 - g) * (test.Y - control)
        )
    results = estimate(
        point_study(folds="fold", estimators="one_step", missing={"covariates": "impute"}), data
    )
    assert results.estimates[0]["estimate"] == pytest.approx(scores.mean(), abs=1e-9)
    assert results.estimates[0]["std_error"] == pytest.approx(pd.Series(scores).sem(), abs=1e-9)


@given(st.integers(0, 1000), st.integers(2, 10), st.booleans())
def test_folds_are_even_stratified_and_keep_clusters_whole(seed, count, clustered):
    random = np.random.default_rng(seed)
    rare, clusters = (
        random.binomial(1, 0.03, 400),
        random.integers(0, 150, 400) if clustered else np.arange(400),
    )
    frame = pd.DataFrame({"fold": deal(rare, clusters if clustered else None, count, seed), "rare": rare})
    units = frame.groupby(clusters).agg(
        fold=("fold", "first"), spread=("fold", "nunique"), rare=("rare", "max")
    )
    assert (units.spread == 1).all()
    assert np.ptp(np.bincount(units.fold, minlength=count)) <= 1
    assert np.ptp(np.bincount(units.fold, units.rare, minlength=count)) <= 1


def test_given_folds_may_not_split_a_cluster():
    data = point_data().assign(fold=np.arange(400) % 2, site=np.arange(400) // 10)
    assert "splits a cluster" in refusal(point_study({"cluster": "site"}, folds="fold"), data)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"learners": GLM | {"outcome": "gbm"}}, True),
        ({"learners": GLM | {"representer": "mars"}}, True),
        ({"learners": GLM | {"representer": "splines"}, "representers": "direct"}, True),
        ({"learners": {}}, True),
        ({"learners": GLM | {"outcome": "gbm"}, "folds": 2}, False),
        ({"learners": GLM | {"outcome": ["mean", {"name": "glm", "features": ["A * X"]}]}}, False),
        ({"representers": "direct"}, False),
        ({"propensity": 0.5}, False),
    ],
)
def test_flexible_learners_without_cross_fitting_are_warned_of(keys, expected):
    results = estimate(point_study(folds=1) | keys, point_data())
    assert ("no_cross_fitting" in codes(results)) == expected


def test_a_constant_fit_is_not_warned_of_as_flexible():
    results = estimate(point_study({"baseline": []}, folds=1), point_data())
    assert "constant" in {entry["learner"] for entry in results.diagnostics["learners"]}
    assert "no_cross_fitting" not in codes(results)
