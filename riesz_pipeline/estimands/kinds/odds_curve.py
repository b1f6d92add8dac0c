"""The mean outcome with everyone's odds of treatment multiplied by each δ (Kennedy 2019)."""

from typing import Literal, Self

from pydantic import model_validator

from riesz_pipeline.estimands.estimand import Built, Estimand, EstimandKind
from riesz_pipeline.estimands.means import means_along
from riesz_pipeline.estimands.setting import Setting
from riesz_pipeline.estimands.words import quoted
from riesz_pipeline.records import Axis
from riesz_pipeline.study.fields import Level, Numbers
from riesz_pipeline.study.policies import Policy


class OddsCurve(EstimandKind):
    """The mean outcome with everyone's odds of treatment multiplied by each amount."""

    kind: Literal["odds_curve"]
    odds: Numbers
    treated: Level = 1
    control: Level = 0

    @model_validator(mode="after")
    def _positive(self) -> Self:
        if min(self.odds) <= 0:
            raise ValueError("odds must be positive.")
        return self

    def chains(self) -> list[str]:
        return [f"odds times {odds}" for odds in self.odds]

    def build(self, setting: Setting, built: Built) -> Estimand:
        policies = {odds: Policy(odds=odds, treated=self.treated, control=self.control) for odds in self.odds}
        axis = Axis(name="odds", title="Multiplier of the odds of treatment", logarithmic=True)
        words = (
            f"The {setting.measure} if each unit's odds of {setting.wording.treatment} being "
            f"{quoted(setting, self.treated)} were multiplied by each amount."
        )
        return means_along(setting, axis, policies, words, setting.assumptions(from_propensity=True))
