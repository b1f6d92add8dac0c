"""A marginal structural model: the regression of several means ψ_k on their policies' features x_k.

β solves Σ_k x_k (ψ_k − μ(x_k′ β)) = 0, where μ is the identity or the logistic function.
"""

from functools import partial

import numpy as np

from riesz_pipeline.arrays import Array, expit
from riesz_pipeline.errors import Refusal
from riesz_pipeline.estimands.contrasts import is_probability
from riesz_pipeline.estimands.estimand import Differentiable, Setting
from riesz_pipeline.estimands.features import refuse_collinear
from riesz_pipeline.study.estimands import StructuralModel

_MOST_STEPS = 100


def check_model(setting: Setting, spec: StructuralModel) -> None:
    """Refuses parts that are not means, the logit of what is no probability, and collinear features."""
    for part in spec.of:
        kind = setting.study.estimands[part].kind
        if kind not in ("mean", "restricted_mean", "custom"):
            raise Refusal(f"of: '{part}' is of kind {kind}, and the model is for means.")
        if spec.link == "logit" and (
            kind == "restricted_mean" or (kind == "mean" and not is_probability(setting))
        ):
            raise Refusal(f"link: the logit needs means between 0 and 1, and '{part}' need not be.")
    refuse_collinear(np.array(list(spec.onto.values()), float).T, list(spec.onto))


def coefficients(spec: StructuralModel) -> dict[str, Differentiable]:
    """Each term's coefficient, as a function of the means."""
    x = np.column_stack([np.ones(len(spec.of)), *spec.onto.values()])
    terms = enumerate(["intercept", *spec.onto])
    return {term: partial(_coefficient, x, k, spec.link == "logit") for k, term in terms}


def _coefficient(x: Array, k: int, logistic: bool, means: Array) -> tuple[float, Array]:
    """dβ / dψ = (X′ W X)⁻¹ X′, with W the slopes of μ. Newton's method takes the same matrix."""
    if not logistic:
        derivative = np.linalg.pinv(x)
        return derivative[k] @ means, derivative[k]
    beta = np.zeros(x.shape[1])
    for _ in range(_MOST_STEPS):
        fitted = expit(x @ beta)
        root = np.sqrt(fitted * (1 - fitted))
        if not root.min() > 1e-7:
            break
        derivative = np.linalg.pinv(x * root[:, None]) / root
        step = derivative @ (means - fitted)
        beta += step
        if np.abs(x @ step).max() < 1e-11:
            return beta[k], derivative[k]
    # A risk of 0 or 1 can send a coefficient to infinity.
    return np.nan, np.full(len(means), np.nan)
