"""What must not move a result: the order of the rows, the data's shape, and the outcome's origin and unit."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from riesz_pipeline import estimate
from tests.helpers import GLM, long_form, numbers

ALL = ["tmle", "one_step", "sdr_tmle", "sdr_one_step"]
MEANS = {
    "mean": {"kind": "mean", "policy": {"set": 1}},
    "by": {"kind": "mean", "policy": {"set": 0}, "by": "V"},
}
SAMPLED = {"two_phase": {"indicator": "R", "given": ["V", "Y2"], "learner": "glm"}}
SETTINGS = {"ratio": {}, "direct": {"representers": "direct"}, "two-phase": SAMPLED}


def cohort(seed, *, binary=False, n=500):
    random = np.random.default_rng(seed)
    data = pd.DataFrame({"V": random.integers(2, size=n), "w": random.uniform(0.5, 2, n)})
    past = data.V - 0.5
    for t in (1, 2):
        data[f"L{t}"] = random.normal(0.5 * past)
        data[f"A{t}"] = random.binomial(1, expit(0.4 * data[f"L{t}"]))
        past = 0.5 * data[f"L{t}"] + data[f"A{t}"] - 0.5
    data["Y2"] = random.binomial(1, expit(past)) if binary else random.normal(past)
    data["R"] = random.binomial(1, 0.6 + 0.3 * (data.Y2 > 0))
    data["g"] = random.integers(60, size=n)
    return data.assign(fold=data.g % 2)


def study(**keys):
    columns = {"baseline": ["V"], "time_varying": [["L1"], ["L2"]], "treatment": ["A1", "A2"]}
    columns |= {"outcome": "Y2", "weights": "w", "cluster": "g"}
    return {
        "columns": columns,
        "estimands": MEANS,
        "estimators": ALL,
        "learners": GLM,
        "folds": "fold",
    } | keys


@pytest.mark.parametrize(("seed", "name"), list(enumerate(SETTINGS)))
def test_row_order_and_shape(seed, name):
    data, wide = cohort(seed), study(**SETTINGS[name])
    wanted = numbers(estimate(wide, data))
    np.testing.assert_allclose(
        numbers(estimate(wide, data.sample(frac=1, random_state=1))), wanted, rtol=1e-6
    )
    long = wide | {"long": {"id": "id", "period": "t"}}
    long["columns"] = wide["columns"] | {"time_varying": ["L"], "treatment": "A", "outcome": "Y"}
    if "two_phase" in long:
        long["two_phase"] = long["two_phase"] | {"given": ["V", "Y"]}
    shuffled = long_form(data, ["L", "A", "Y"]).sample(frac=1, random_state=2)
    np.testing.assert_allclose(numbers(estimate(long, shuffled)), wanted, rtol=1e-6)


def assert_equivariant(keys, data, origin, unit, tolerance=1e-4):
    plain = estimate(keys, data).to_pandas()
    moved = estimate(keys, data.assign(Y2=origin + unit * data.Y2)).to_pandas()
    is_a_level = plain.estimand.isin([*MEANS, "median"])
    np.testing.assert_allclose((moved.estimate - origin * is_a_level) / unit, plain.estimate, atol=tolerance)
    np.testing.assert_allclose(moved.std_error / abs(unit), plain.std_error, atol=tolerance)


@pytest.mark.parametrize(("origin", "unit"), [(1000, 1), (3e-4, -1e-4)])
@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("name", SETTINGS)
def test_origin_and_unit(name, binary, origin, unit):
    assert_equivariant(study(**SETTINGS[name]), cohort(3, binary=binary), origin, unit)


@pytest.mark.parametrize("learners", ["glm", "default"])
@pytest.mark.parametrize("binary", [False, True])
def test_origin_and_unit_of_two_phase_point_effects(binary, learners):
    keys = study(**SAMPLED, estimators=ALL[:2], estimands={"att": {"kind": "att", "by": "V"}})
    keys["columns"] = {"baseline": ["V", "L2"], "treatment": "A2", "outcome": "Y2"}
    if learners == "default":
        keys |= {"learners": {}, "two_phase": {"indicator": "R", "given": ["V", "Y2"]}, "estimators": "tmle"}
    else:
        keys["columns"]["mediators"] = ["L1"]
        keys["estimands"] |= {"effects": {"kind": "mediation"}}
        keys["estimands"] |= (
            {} if binary else {"median": {"kind": "quantile", "policy": {"set": 1}, "levels": 0.5}}
        )
    assert_equivariant(keys, cohort(4, binary=binary), 1000, 10)
