"""Each level of a treatment: its mean, and its contrast with a reference level.

Over several periods, each level is given throughout.
"""

from typing import Literal

from riesz_pipeline.errors import Problem, Refusal
from riesz_pipeline.estimands.estimand import Built, Estimand, EstimandKind
from riesz_pipeline.estimands.means import check_outcome_scale, policy_means
from riesz_pipeline.estimands.population import subgroups
from riesz_pipeline.estimands.rows import Row, compare
from riesz_pipeline.estimands.setting import Setting
from riesz_pipeline.estimands.words import quoted, within
from riesz_pipeline.notes import guess
from riesz_pipeline.study.fields import By, Level
from riesz_pipeline.study.policies import Policy


class Arms(EstimandKind):
    """The mean under each level of the treatment, and its contrast with that under a reference level."""

    kind: Literal["arms"]
    reference: Level | None = None
    """Left out, the first level in sorted order."""
    contrast: Literal["difference", "ratio", "odds_ratio"] = "difference"
    by: By = None
    """A baseline column, or several: one result for each level, or each combination."""

    def build(self, setting: Setting, built: Built) -> Estimand:
        data, first = setting.data, setting.timeline[1].treatment
        codes = data.levels(first[0]) if len(first) == 1 else None
        if codes is None or len(codes) < 2:
            raise Refusal(
                "arms needs one treatment with a few levels. For a continuous dose, use dose_response."
            )
        levels = {code: data.kind(first[0]).level(code) for code in codes}
        reference = codes[0] if self.reference is None else data.code(first[0], self.reference)
        if reference not in levels:
            raise Refusal(
                Problem(
                    f"reference: '{first[0]}' has no level '{self.reference}'.",
                    data.describe_levels(first[0]),
                )
            )
        if self.reference is None:
            guess(f"The reference level of '{first[0]}' is {levels[reference]} (reference).")
        check_outcome_scale(setting, self.contrast)

        rows: list[Row] = []
        for fields, population in subgroups(setting, self.by_columns):
            means = {
                code: policy_means(
                    setting, Policy(set=level), [(fields | {"term": "mean", "arm": level}, population)]
                )
                for code, level in levels.items()
            }
            rows += [row for own in means.values() for row in own]
            for code in (code for code in levels if code != reference):
                for own, other in zip(means[code], means[reference], strict=True):
                    rows.append(compare(self.contrast, own.fields | {"term": self.contrast}, own, other))
        words = (
            f"The {setting.measure} if {setting.wording.treatment} were set to each level, and its "
            f"{self.contrast.replace('_', ' ')} "
            f"against that under {quoted(setting, levels[reference])}{within(setting, self.by_columns)}."
        )
        return Estimand(words, setting.assumptions(), rows, weighted_arms=len(levels))
