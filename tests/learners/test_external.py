"""Users' estimators give probabilities and get their weights, or are refused."""

import numpy as np
import pytest
from scipy.special import expit
from sklearn.base import BaseEstimator, clone
from sklearn.cluster import KMeans
from sklearn.ensemble import StackingClassifier, StackingRegressor, VotingClassifier, VotingRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge, RidgeClassifier
from sklearn.mixture import GaussianMixture
from sklearn.model_selection import GridSearchCV
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

from riesz_pipeline import Refusal, estimate
from riesz_pipeline.learners.design import Design
from riesz_pipeline.learners.losses import SquaredError
from riesz_pipeline.learners.method import TrainingSet
from riesz_pipeline.learners.methods.external import Wrapped
from riesz_pipeline.learners.methods.inspection import classifies
from tests.helpers import GLM, numbers, point_data, point_study, refusal

RANDOM = np.random.default_rng(0)
X = RANDOM.normal(size=(200, 2))
EVENTS = RANDOM.binomial(1, expit(X[:, 0] - 0.5)).astype(float)
WEIGHTS = 1 + 3 * EVENTS * (X[:, 1] > 0)


def logistic():
    return LogisticRegression(C=np.inf, solver="newton-cholesky", tol=1e-12)


def fitted(estimator, y=EVENTS, weights=None, binomial=True):
    loss = SquaredError(np.ones(len(y)) if weights is None else weights, y, binomial=binomial)
    return Wrapped(estimator=estimator).fit(TrainingSet(Design.of(X), loss, 0, None))(Design.of(X))


class OnlyPredicts(BaseEstimator):
    """Hides the kind of the estimator inside, and all its methods but `predict`."""

    def __init__(self, inner=None):
        self.inner = inner

    def fit(self, X, y, sample_weight=None):
        self.model_ = clone(self.inner or logistic()).fit(X, y, sample_weight=sample_weight)
        return self

    def predict(self, X):
        return self.model_.predict(X)

    def score(self, X, y, sample_weight=None):
        return self.model_.score(X, y, sample_weight)


class Untagged(OnlyPredicts):
    def predict_proba(self, X):
        return self.model_.predict_proba(X)


class Reversed(Untagged):
    classes_ = (1, 0)

    def predict_proba(self, X):
        return super().predict_proba(X)[:, ::-1]


class Flat(Untagged):
    def predict_proba(self, X):
        return super().predict_proba(X)[:, 1]


class OneColumn(Untagged):
    def predict_proba(self, X):
        return super().predict_proba(X)[:, 1:]


class Late(OnlyPredicts):
    def fit(self, X, y, sample_weight=None):
        self.predict_proba = super().fit(X, y, sample_weight).model_.predict_proba
        return self


class Duck:
    """Inherits nothing from scikit-learn."""

    fit, predict_proba, inner = OnlyPredicts.fit, lambda self, X: self.model_.predict_proba(X), None

    def get_params(self, deep=True):
        return {}


class Logits(Untagged):
    def predict_proba(self, X):
        return self.model_.decision_function(X)


class Ambiguous(Flat):
    classes_ = (1, 0)


class Zero(OnlyPredicts):
    def predict(self, X):
        return np.zeros(len(X))


UNTAGGED = {
    "plain": Untagged(),
    "reversed classes": Reversed(),
    "one dimension": Flat(),
    "one column": OneColumn(),
    "probabilities after fitting": Late(),
    "no base class": Duck(),
    "in a pipeline": make_pipeline(StandardScaler(), Reversed()),
    "in a search": GridSearchCV(Reversed(), {"inner": [None]}, cv=2),
}


@pytest.mark.parametrize("name", UNTAGGED)
@pytest.mark.parametrize("weights", [None, WEIGHTS], ids=["unweighted", "weighted"])
def test_an_untagged_classifier_gives_its_probabilities(name, weights):
    expected = logistic().fit(X, EVENTS, weights).predict_proba(X)[:, 1]
    np.testing.assert_allclose(fitted(UNTAGGED[name], weights=weights), expected, atol=1e-8)


def test_a_study_with_an_untagged_classifier_equals_one_with_the_glm():
    data = point_data().eval("Y = 1 * (Y > 1)")
    theirs = estimate(point_study(learners={"outcome": Untagged(), "representer": Flat()}), data)
    np.testing.assert_allclose(numbers(theirs), numbers(estimate(point_study(), data)), atol=1e-7)


def test_what_counts_as_a_classifier():
    stacking = StackingClassifier([("glm", logistic())])
    assert all(map(classifies, [Untagged(), Duck(), UNTAGGED["in a search"], RidgeClassifier(), stacking]))
    assert not any(map(classifies, [Ridge(), OnlyPredicts(), make_pipeline(StandardScaler(), Ridge())]))


@pytest.mark.parametrize("label", [0.0, 1.0])
def test_training_rows_of_one_class_give_that_class(label):
    assert (fitted(logistic(), np.full(200, label)) == label).all()
    assert (fitted(Untagged(), weights=1.0 * (label == EVENTS)) == label).all()


@pytest.mark.parametrize(
    ("estimator", "words"),
    [
        (RidgeClassifier(), "no predict_proba"),
        (make_pipeline(StandardScaler(), RidgeClassifier()), "no predict_proba"),
        (VotingClassifier([("glm", logistic())], voting="hard"), "no predict_proba"),
        (OnlyPredicts(), "only labels"),
        (OnlyPredicts(DecisionTreeClassifier()), "only labels"),
        (OnlyPredicts(LogisticRegression(C=1e-9)), "only labels"),
        (make_pipeline(StandardScaler(), OnlyPredicts()), "only labels"),
        (Logits(), "must give the probabilities"),
        (Ambiguous(), "must give the probabilities"),
    ],
)
def test_labels_and_scores_are_not_taken_for_probabilities(estimator, words):
    with pytest.raises(Refusal, match=words):
        fitted(estimator)


@pytest.mark.parametrize(
    ("estimator", "words"), [(Untagged(), "is a classifier"), (OnlyPredicts(), "only labels")]
)
def test_an_untagged_classifier_is_refused_for_a_count(estimator, words):
    with pytest.raises(Refusal, match=words):
        fitted(estimator, EVENTS + 2 * (X[:, 1] > 0), binomial=False)


def test_untagged_regressors_are_not_mistaken_for_classifiers():
    np.testing.assert_array_equal(fitted(OnlyPredicts(DecisionTreeRegressor())), EVENTS)
    np.testing.assert_array_equal(fitted(Zero()), 0)
    expected = Ridge().fit(X, EVENTS).predict(X).clip(0, 1)
    np.testing.assert_allclose(fitted(OnlyPredicts(Ridge())), expected)


@pytest.mark.parametrize("estimator", [KMeans(2), GaussianMixture(2)])
def test_unsupervised_estimators_are_refused(estimator):
    study = point_study(learners=GLM | {"representer": estimator})
    assert "ignores the response" in refusal(study, point_data())


CLASSIFIERS = [("glm", logistic()), ("bayes", GaussianNB())]
REGRESSORS = [("line", LinearRegression()), ("ridge", Ridge(50))]


@pytest.mark.parametrize(
    "ensemble",
    [
        StackingClassifier(CLASSIFIERS, cv=2),
        StackingRegressor(REGRESSORS, cv=2),
        VotingClassifier(CLASSIFIERS, voting="soft"),
        VotingRegressor(REGRESSORS),
    ],
    ids=lambda ensemble: type(ensemble).__name__,
)
def test_an_ensemble_is_accepted_and_gets_the_weights(ensemble):
    direct = clone(ensemble).fit(X, EVENTS, sample_weight=WEIGHTS / WEIGHTS.mean())
    expected = direct.predict_proba(X)[:, 1] if classifies(ensemble) else direct.predict(X).clip(0, 1)
    np.testing.assert_allclose(fitted(ensemble, weights=WEIGHTS), expected, atol=1e-9)
    assert np.average(expected, weights=WEIGHTS) == pytest.approx(
        np.average(EVENTS, weights=WEIGHTS), abs=0.03
    )

    study = point_study(learners=GLM | {"representer": make_pipeline(StandardScaler(), ensemble)}, folds=2)
    reference = estimate(point_study(folds=2), point_data())
    np.testing.assert_allclose(numbers(estimate(study, point_data())), numbers(reference), atol=0.03)


@pytest.mark.parametrize(
    "ensemble",
    [
        StackingClassifier([("near", KNeighborsClassifier())]),
        StackingClassifier(CLASSIFIERS, final_estimator=KNeighborsClassifier()),
        VotingClassifier([("scaled", make_pipeline(StandardScaler(), logistic()))], voting="soft"),
    ],
)
def test_an_ensemble_is_refused_if_a_member_would_miss_the_weights(ensemble):
    with pytest.raises(Refusal, match=r"inside \w+ takes no sample_weight"):
        fitted(ensemble, weights=WEIGHTS)
