"""The mean outcome, or the risk, under a policy: E[Y^d]."""

from typing import Literal

from riesz_pipeline.estimands.estimand import Built, Estimand, EstimandKind, PolicyMeans
from riesz_pipeline.estimands.means import policy_means, risk_labels
from riesz_pipeline.estimands.population import subgroups
from riesz_pipeline.estimands.setting import Setting
from riesz_pipeline.estimands.words import in_words, within
from riesz_pipeline.study.fields import By
from riesz_pipeline.study.policies import AnyPolicy


class Mean(EstimandKind):
    """The mean outcome, or the risk, under a policy."""

    kind: Literal["mean"]
    policy: AnyPolicy
    by: By = None
    """A baseline column, or several: one result for each level, or each combination."""

    def chains(self) -> list[str]:
        return [repr(self.policy)]

    def build(self, setting: Setting, built: Built) -> Estimand:
        rows = policy_means(setting, self.policy, subgroups(setting, self.by_columns))
        strategy = in_words(setting, self.policy)
        return Estimand(
            f"The {setting.measure} if {strategy}{within(setting, self.by_columns)}.",
            setting.assumptions(from_propensity=getattr(self.policy, "odds", None) is not None),
            rows,
            in_outcome_range=True,
            labels=risk_labels(setting, "risk"),
            strategies=[strategy],
            means=[PolicyMeans(self.policy, rows)],
            weighted_arms=int(getattr(self.policy, "set", None) is not None),
        )
