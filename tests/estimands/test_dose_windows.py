"""A dose-response row is the mean over its whole window, whatever the response does inside it."""

import numpy as np
import pandas as pd
import pytest

from riesz_pipeline import estimate
from riesz_pipeline.dataset.dataset import ROW, Dataset
from riesz_pipeline.dataset.formulas import DrawnDose
from tests.helpers import assert_near_truth, numbers

STEP = {"outcome": {"name": "glm", "features": ["A > 2.1"]}, "representer": "glm"}


def stepped(n=3000, noise=0.3):
    """The response rises by 3 above 2.1, which is 40% of the window from 1.5 to 2.5."""
    random = np.random.default_rng(0)
    w = random.normal(size=n)
    a = random.normal(2 + 0.4 * w)
    data = pd.DataFrame({"W": w, "A": a, "Y": 3 * (a > 2.1) + noise * random.normal(size=n)})
    return data.assign(weight=random.uniform(0.5, 2, n), R=random.binomial(1, 0.6, n))


def study(columns=None, **keys):
    return {
        "columns": {"baseline": "W", "treatment": "A", "outcome": "Y"} | (columns or {}),
        "estimands": {"curve": {"kind": "dose_response", "doses": [2], "half_width": 0.5}},
        "estimators": ["tmle", "one_step"],
        "learners": STEP,
        "folds": 2,
    } | keys


@pytest.mark.parametrize(
    "declared",
    [
        study(),
        study({"weights": "weight"}),
        study(targeting={"form": "covariate"}),
        study(two_phase={"indicator": "R", "given": ["Y"], "learner": "glm"}),
        study(learners={"outcome": "mean", "representer": "glm"}),
    ],
    ids=["plain", "weights", "covariate", "two phases", "wrong outcome fit"],
)
def test_a_threshold_inside_the_window(declared):
    for found in estimate(declared, stepped()).estimates:
        assert_near_truth(found, 1.2, largest_error=0.06)


def test_the_draws_follow_the_seed_and_their_noise_is_in_the_standard_error():
    """Only the middle third's dose can fall on either side, and it is above with chance 0.2."""
    data, declared = stepped(noise=0), study(estimators="one_step", folds=1)
    (first,), (again,), (other,) = (numbers(estimate(declared | {"seed": seed}, data)) for seed in (1, 1, 2))
    assert first == again != other
    assert first[1] == pytest.approx(np.sqrt(0.2 * 0.8 / len(data)), rel=0.01)
    assert first[0] == pytest.approx(1.2, abs=first[1])


def test_each_units_doses_are_even_centred_and_its_own():
    data = Dataset({ROW: np.arange(6000.0)}, {}, 6000)
    draws = [DrawnDose(1, 4, third, seed=7) for third in range(3)]
    doses = np.array([drawn.evaluate(data) for drawn in draws])
    np.testing.assert_allclose(doses.mean(axis=0), 2.5)
    np.testing.assert_allclose(np.sort(doses.ravel()), np.linspace(1, 4, doses.size), atol=2e-3)
    np.testing.assert_array_equal(draws[1].evaluate(data.take(np.array([5, 70]))), doses[1, [5, 70]])
