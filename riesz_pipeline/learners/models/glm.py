"""Linear and logistic regression."""

from collections.abc import Sequence
from typing import Self

from riesz_pipeline import _core
from riesz_pipeline.learners.models.base import Model, Sample


class LinearModel(Model):
    """Linear or logistic regression. `GLM` describes the parameters."""

    def __init__(self, family: str = "auto", ridge: float = 0.0) -> None:
        self.family = family
        self.ridge = ridge

    def _fit(
        self,
        sample: Sample,
        *,
        logistic: bool,
        start: list[float] | None = None,
        priors: Sequence[float] = (),
    ) -> Self:
        coefficients = _core.fit_glm(sample.problem(logistic=logistic), self.ridge, start, priors)
        return self._keep(coefficients, logistic=logistic)
