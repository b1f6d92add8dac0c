"""The mean outcome with the dose shifted by each amount δ: E[Y^{A + δ}]."""

from typing import Literal, Self

from pydantic import StrictBool, model_validator

from riesz_pipeline.estimands.estimand import Built, Estimand, EstimandKind
from riesz_pipeline.estimands.means import means_along
from riesz_pipeline.estimands.setting import Setting
from riesz_pipeline.records import Axis
from riesz_pipeline.study.fields import ExpressionText, Number, Numbers
from riesz_pipeline.study.policies import Policy, Schedule, reads


class ShiftCurve(EstimandKind):
    """The mean outcome with the dose shifted by each amount."""

    kind: Literal["shift_curve"]
    shifts: Numbers
    multiply: StrictBool = False
    """Whether the shifts multiply the dose."""
    lower: Schedule[Number | ExpressionText] | None = None
    upper: Schedule[Number | ExpressionText] | None = None

    def columns(self) -> list[str]:
        return reads(self.lower, self.upper)

    def policy_at(self, shift: float) -> Policy:
        """The policy of one point of the curve."""
        moved = {"multiply" if self.multiply else "shift": shift}
        return Policy.model_validate(moved | {"lower": self.lower, "upper": self.upper})

    @model_validator(mode="after")
    def _positive_factors(self) -> Self:
        if self.multiply and min(self.shifts) <= 0:
            raise ValueError("shifts that multiply must be positive.")
        return self

    def chains(self) -> list[str]:
        return [repr(self.policy_at(shift)) for shift in self.shifts]

    def build(self, setting: Setting, built: Built) -> Estimand:
        treatment = setting.wording.treatment
        policies = {shift: self.policy_at(shift) for shift in self.shifts}
        axis = Axis(name="shift", title=f"Shift of {treatment}", has_trend=True)
        words = (
            f"The {setting.measure} if {treatment} were {'multiplied' if self.multiply else 'shifted'} by "
            "each amount. The trend is its least-squares slope."
        )
        return means_along(setting, axis, policies, words, setting.assumptions())
