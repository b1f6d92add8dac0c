"""The mean outcome with everyone's odds of treatment multiplied by each δ (Kennedy 2019)."""

from typing import Literal, Self

from pydantic import model_validator

from riesz_pipeline.estimands.estimand import Built, Estimand, EstimandKind
from riesz_pipeline.estimands.means import policy_means, risk_labels
from riesz_pipeline.estimands.population import EVERYBODY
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
        rows = []
        for delta in self.odds:
            policy = Policy(odds=delta, treated=self.treated, control=self.control)
            rows += policy_means(setting, policy, [({"odds": delta}, EVERYBODY)])
        return Estimand(
            f"The {setting.measure} if each unit's odds of {setting.wording.treatment} being "
            f"{quoted(setting, self.treated)} were multiplied by each amount.",
            setting.assumptions(from_propensity=True),
            rows,
            in_outcome_range=True,
            labels=risk_labels(setting, "risk"),
            axes=(Axis(name="odds", title="Multiplier of the odds of treatment", logarithmic=True),),
        )
