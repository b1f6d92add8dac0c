"""The mean time free of all events up to each horizon τ, under a policy: E[min(T^d, τ)]."""

from typing import Literal

from riesz_pipeline.errors import Refusal
from riesz_pipeline.estimands.estimand import Built, Estimand, EstimandKind
from riesz_pipeline.estimands.means import policy_means
from riesz_pipeline.estimands.population import subgroups
from riesz_pipeline.estimands.setting import Setting
from riesz_pipeline.estimands.words import in_words, within
from riesz_pipeline.study.fields import By
from riesz_pipeline.study.policies import AnyPolicy


class RestrictedMean(EstimandKind):
    """The mean time free of all events up to each horizon, under a policy."""

    kind: Literal["restricted_mean"]
    policy: AnyPolicy
    by: By = None
    """A baseline column, or several: one result for each level, or each combination."""

    def chains(self) -> list[str]:
        return [f"restricted mean under {self.policy!r}"]

    def build(self, setting: Setting, built: Built) -> Estimand:
        if not setting.gives_risks:
            raise Refusal(
                "a restricted mean needs a time and a status, under follow_up, or an event outcome."
            )
        rows = policy_means(setting, self.policy, subgroups(setting, self.by_columns), restricted=True)
        strategy, span = in_words(setting, self.policy), "time free of all events, up to each time"
        if not setting.study.follow_up:
            span = "number of periods begun free of all events, up to each period"
        return Estimand(
            f"The mean {span}, if {strategy}{within(setting, self.by_columns)}.",
            setting.assumptions(from_propensity=getattr(self.policy, "odds", None) is not None),
            rows,
            labels={"measure": "restricted mean"},
            strategies=[strategy],
            weighted_arms=int(getattr(self.policy, "set", None) is not None),
        )
