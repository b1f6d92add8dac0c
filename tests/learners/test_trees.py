import lightgbm
import numpy as np
import pytest

from riesz_pipeline import Refusal
from riesz_pipeline.learners.trees import Trees

RANDOM = np.random.default_rng(0)
X, Y, WEIGHTS = RANDOM.normal(size=(500, 3)), RANDOM.uniform(size=500), RANDOM.uniform(0.5, 2, 500)
OPTIONS = {"num_threads": 1, "verbosity": -1, "deterministic": True, "force_row_wise": True}


@pytest.mark.parametrize("objective", ["regression", "cross_entropy", "quantile", "none"])
def test_the_c_interface_grows_the_python_packages_trees(objective):
    options, fields = OPTIONS | {"objective": objective}, {"weight": WEIGHTS, "init_score": X[:, 0] / 9}
    ours = Trees(np.asfortranarray(X), options, label=Y, **fields)
    theirs = lightgbm.Booster(options, lightgbm.Dataset(X, Y, params=options, **fields))
    own = (lambda sums, _=None: (WEIGHTS * (sums - Y), WEIGHTS)) if objective == "none" else None
    for _ in range(5):
        assert ours.add(*(own(ours.fitted()) if own else ())) == theirs.update(fobj=own)
    assert ours.rounds == 5
    assert np.array_equal(
        ours.predict(X[::2], 2, ours.rounds), theirs.predict(X[::2], start_iteration=2, raw_score=True)
    )


def test_lightgbms_complaint_is_a_refusal():
    with pytest.raises(Refusal, match=r"gbm failed.*num_leaves"):
        Trees(X, OPTIONS | {"num_leaves": 1}, label=Y)
