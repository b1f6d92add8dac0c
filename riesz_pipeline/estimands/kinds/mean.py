"""The mean outcome, or the risk, under a policy: E[Y^d]."""

from dataclasses import replace
from typing import Literal

from riesz_pipeline.estimands.estimand import Built, Estimand, EstimandKind, PolicyMeans
from riesz_pipeline.estimands.means import policy_means, risk_labels
from riesz_pipeline.estimands.population import subgroups
from riesz_pipeline.estimands.rows import Row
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
        return replace(
            self.of_rows(setting, rows, f"The {setting.measure}"),
            in_outcome_range=True,
            labels=risk_labels(setting, "risk"),
            means=[PolicyMeans(self.policy, rows)],
        )

    def of_rows(self, setting: Setting, rows: list[Row], subject: str) -> Estimand:
        """Some means under the policy. `subject` starts the sentence that says what they are."""
        strategy = in_words(setting, self.policy)
        return Estimand(
            f"{subject} if {strategy}{within(setting, self.by_columns)}.",
            setting.assumptions(from_propensity=getattr(self.policy, "odds", None) is not None),
            rows,
            strategies=[strategy],
            weighted_arms=int(getattr(self.policy, "set", None) is not None),
        )
