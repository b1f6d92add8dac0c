"""A user's estimator may transform its response, and may fail in its own way."""

import numpy as np
import pytest
from sklearn.compose import TransformedTargetRegressor
from sklearn.linear_model import LinearRegression
from sklearn.preprocessing import StandardScaler

from riesz_pipeline import estimate
from tests.helpers import numbers, point_data, point_study, refusal


def study_with(learner, **columns):
    return point_study(columns, learners={"outcome": learner, "representer": "glm"})


@pytest.mark.parametrize("columns", [{}, {"weights": "w"}])
@pytest.mark.parametrize("inner", [None, LinearRegression()])
def test_a_rescaled_response_gives_least_squares(columns, inner):
    data = point_data().assign(w=lambda d: 1 + d.index % 5)
    rescaled = TransformedTargetRegressor(inner, transformer=StandardScaler())
    found, right = (estimate(study_with(each, **columns), data) for each in (rescaled, LinearRegression()))
    assert np.allclose(numbers(found), numbers(right))


class Complaint(Exception):
    pass


class Complaining(LinearRegression):
    def fit(self, X, y, sample_weight=None):
        raise Complaint("too few leaves")


def test_an_error_of_a_librarys_own_is_a_refusal():
    said = refusal(study_with(Complaining()), point_data())
    assert "Complaining" in said and "too few leaves" in said
