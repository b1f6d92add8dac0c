"""Any expression over other estimands, row by row."""

from dataclasses import replace
from typing import Literal, Self

from pydantic import model_validator

from riesz_pipeline.estimands.estimand import Built, Estimand, EstimandKind, combination, matched
from riesz_pipeline.estimands.rows import Row
from riesz_pipeline.estimands.setting import Setting
from riesz_pipeline.study.expression import OF_CELLS, functions_in, names_in
from riesz_pipeline.study.fields import ExpressionText


class FunctionOf(EstimandKind):
    """Any expression over other estimands."""

    kind: Literal["function"]
    expression: ExpressionText

    @model_validator(mode="after")
    def _of_estimates(self) -> Self:
        for name in functions_in(self.expression) & OF_CELLS.keys():
            raise ValueError(f"{name} is for a table's columns, and not for estimates.")
        return self

    @property
    def parts(self) -> tuple[str, ...]:
        return names_in(self.expression)

    def build(self, setting: Setting, built: Built) -> Estimand:
        rows = [
            Row(fields, self.expression, dict(zip(self.parts, parts, strict=True)), "function", "", "Value")
            for fields, parts in matched(self.parts, built)
        ]
        estimand = combination(f"The function {self.expression}.", rows, self.parts, built)
        return replace(estimand, goes_by_name=True)
