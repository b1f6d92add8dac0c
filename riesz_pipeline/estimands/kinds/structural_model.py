"""A marginal structural model: the regression of several means ψ_k on their policies' features x_k.

β solves Σ_k x_k (ψ_k − μ(x_k′ β)) = 0, where μ is the identity or the logistic function.
"""

from functools import partial
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from riesz_pipeline.arrays import Array, expit
from riesz_pipeline.errors import Refusal, listed
from riesz_pipeline.estimands.estimand import INHERITED, Built, Estimand, EstimandKind, matched
from riesz_pipeline.estimands.features import refuse_collinear
from riesz_pipeline.estimands.means import is_probability
from riesz_pipeline.estimands.rows import Form, Row
from riesz_pipeline.estimands.setting import Setting
from riesz_pipeline.numerics import newton
from riesz_pipeline.study.fields import Name, Number, distinct_values

_MOST_STEPS = 100


class StructuralModel(EstimandKind):
    """A marginal structural model: a regression of several means on features of their policies."""

    kind: Literal["msm"]
    of: Annotated[tuple[Name, ...], Field(min_length=2, max_length=200), AfterValidator(distinct_values)]
    onto: dict[Name, tuple[Number, ...]] = Field(min_length=1, max_length=50)
    """Each feature's value for each of the means."""
    link: Literal["identity", "logit"] = "identity"

    @model_validator(mode="after")
    def _one_value_a_mean(self) -> Self:
        for name, values in self.onto.items():
            if name == "intercept":
                raise ValueError("the model has an intercept already, so call that feature something else.")
            if len(values) != len(self.of):
                raise ValueError(f"the feature '{name}' has {len(values)} values, for {len(self.of)} means.")
        return self

    @property
    def parts(self) -> tuple[str, ...]:
        return self.of

    def build(self, setting: Setting, built: Built) -> Estimand:
        self._check(setting, built)
        x, rows = np.column_stack([np.ones(len(self.of)), *self.onto.values()]), []
        for fields, means in matched(self.of, built):
            parts = dict(zip(self.of, means, strict=True))
            for k, term in enumerate(["intercept", *self.onto]):
                coefficient = partial(_coefficient, x, k, self.link == "logit")
                form: Form = "slope" if k else "other"
                label = "Coefficient" if k else "Intercept"
                rows.append(Row(fields | {"term": term}, coefficient, parts, form, "", label))
        model = "logistic" if self.link == "logit" else "least-squares"
        words = f"The {model} fit of {listed(self.of, 12)} on {listed(self.onto, 12)}, each counting alike."
        assumptions = (INHERITED, "The fit is a summary of the means, and need not pass through them.")
        return Estimand(words, assumptions, rows, is_combination=True, is_model=True)

    def _check(self, setting: Setting, built: Built) -> None:
        """Refuses parts that are not means, the logit of what is no probability, and collinear features."""
        for name in self.of:
            rows = built[name].rows
            if built[name].axes or any(row.population is None for row in rows):
                kind = setting.study.estimands[name].kind
                raise Refusal(f"of: '{name}' is of kind {kind}, and the model is for means.")
            dimension = rows[0].dimension
            if self.link == "logit" and dimension and (dimension != "outcome" or not is_probability(setting)):
                raise Refusal(f"link: the logit needs means between 0 and 1, and '{name}' need not be.")
        refuse_collinear(np.array(list(self.onto.values()), float).T, list(self.onto))


def _coefficient(x: Array, k: int, logistic: bool, means: Array) -> tuple[float, Array]:
    """dβ / dψ = (X′ W X)⁻¹ X′, with W the slopes of μ. Newton's method takes the same matrix."""
    if not logistic:
        derivative = np.linalg.pinv(x)
        return derivative[k] @ means, derivative[k]

    def derivative_at(beta: Array) -> Array:
        root = np.sqrt(expit(x @ beta) * expit(-x @ beta))
        # A risk of 0 or 1 can send a coefficient to infinity.
        return np.linalg.pinv(x * root[:, None]) / root if root.min() > 1e-7 else np.full(x.T.shape, np.nan)

    def step_at(beta: Array) -> Array:
        return derivative_at(beta) @ (means - expit(x @ beta))

    beta, is_solved = newton(step_at, np.zeros(x.shape[1]), x, settled=1e-11, most=_MOST_STEPS)
    return (beta[k], derivative_at(beta)[k]) if is_solved else (np.nan, np.full(len(means), np.nan))
