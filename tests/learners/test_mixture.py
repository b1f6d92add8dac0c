"""The stack's weights against SciPy's non-negative least squares."""

import numpy as np
import pytest
from scipy.optimize import nnls

from riesz_pipeline.learners.mixture import best_mixture


@pytest.mark.parametrize("kind", ["plain", "repeated", "nearly repeated", "one wild", "far from zero"])
def test_no_mixture_has_a_lower_loss(kind):
    for seed in range(60):
        random = np.random.default_rng(seed)
        truth, weights, count = random.normal(size=80), random.uniform(0.2, 2, 80), 2 + seed % 9
        y = truth + random.normal(size=80)
        predictions = random.uniform(0, 1.5, (count, 1)) * truth + random.normal(0, 0.3, (count, 80))
        if "repeated" in kind:
            predictions[0] = predictions[1] + (kind != "repeated") * random.normal(0, 1e-7, 80)
        predictions[0] *= 30 if kind == "one wild" else 1
        # One heavy row makes the weights add up to one.
        rows = np.vstack([(predictions * np.sqrt(weights)).T, np.full(count, 1e6)])
        expected = nnls(rows, np.append(y * np.sqrt(weights), 1e6), maxiter=1000)[0]
        shift = 1e6 if kind == "far from zero" else 0
        found = best_mixture(predictions + shift, weights, weights * (y + shift))
        assert found.min() >= 0 and found.sum() == pytest.approx(1, abs=1e-12)
        assert found @ predictions == pytest.approx(expected @ predictions, abs=1e-5)
