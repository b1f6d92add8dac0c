"""The mean time free of all events up to each horizon τ, under a policy: E[min(T^d, τ)]."""

from dataclasses import replace
from typing import Literal

from riesz_pipeline.errors import Refusal
from riesz_pipeline.estimands.estimand import Built, Estimand
from riesz_pipeline.estimands.kinds.mean import Mean
from riesz_pipeline.estimands.means import policy_means
from riesz_pipeline.estimands.population import subgroups
from riesz_pipeline.estimands.setting import Setting


class RestrictedMean(Mean):
    """The mean time free of all events up to each horizon, under a policy."""

    kind: Literal["restricted_mean"]  # type: ignore[assignment]

    def chains(self) -> list[str]:
        return [f"restricted mean under {self.policy!r}"]

    def build(self, setting: Setting, built: Built) -> Estimand:
        if not setting.gives_risks:
            raise Refusal(
                "a restricted mean needs a time and a status, under follow_up, or an event outcome."
            )
        rows = policy_means(setting, self.policy, subgroups(setting, self.by_columns), restricted=True)
        span = "time free of all events, up to each time"
        if not setting.study.follow_up:
            span = "number of periods begun free of all events, up to each period"
        estimand = self.of_rows(setting, rows, f"The mean {span},")
        return replace(estimand, labels={"measure": "restricted mean"})
