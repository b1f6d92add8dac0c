"""Linear and logistic regression."""

from typing import Self

from riesz_pipeline import _core
from riesz_pipeline.learners.native import NativeRegressor, Sample


class GLM(NativeRegressor):
    """Linear or logistic regression with weights, offsets and fractional responses.

    `family="auto"` is logistic when the response is all 0 or 1. A column that earlier ones explain
    gets the coefficient zero. Under separation the coefficients stay finite. `ridge` adds that much
    times half the squared standardised slopes to the mean loss.
    """

    def __init__(self, family: str = "auto", ridge: float = 0.0) -> None:
        self.family = family
        self.ridge = ridge

    def _fit(self, sample: Sample, logistic: bool, start: list[float] | None = None) -> Self:
        return self._keep(_core.fit_glm(sample.problem(logistic), self.ridge, start), logistic)
