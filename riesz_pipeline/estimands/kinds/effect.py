"""The difference of two static policies' means, E[Y^treated − Y^control], among everyone or one arm."""

from dataclasses import replace
from typing import Literal

from riesz_pipeline.dataset.formulas import Constant, Formula, Match
from riesz_pipeline.errors import Refusal
from riesz_pipeline.estimands import policy as policies
from riesz_pipeline.estimands.estimand import Built, Estimand, EstimandKind, PolicyMeans
from riesz_pipeline.estimands.means import policy_means, risk_labels
from riesz_pipeline.estimands.population import subgroups
from riesz_pipeline.estimands.rows import Row, compare
from riesz_pipeline.estimands.setting import Setting
from riesz_pipeline.estimands.words import in_words, level_name, quoted, within
from riesz_pipeline.study.fields import By, Level
from riesz_pipeline.study.policies import Policy, Schedule

_OWN_ARM = {"att": "treated", "atc": "control"}


class Effect(EstimandKind):
    """The difference of two static policies' means, among everyone or among one arm."""

    kind: Literal["ate", "att", "atc"]
    treated: Schedule[Level] = 1
    control: Schedule[Level] = 0
    by: By = None
    """A baseline column, or several: one result for each level, or each combination."""

    @property
    def assumes_zero_and_one(self) -> bool:
        return not {"treated", "control"} & self.model_fields_set

    def chains(self) -> list[str]:
        return [repr(Policy(set=level)) for level in (self.treated, self.control)]

    def build(self, setting: Setting, built: Built) -> Estimand:
        arms = {"treated": Policy(set=self.treated), "control": Policy(set=self.control)}
        if policies.points(setting, arms["treated"]) == policies.points(setting, arms["control"]):
            raise Refusal("treated and control are the same.")
        own, populations = _OWN_ARM.get(self.kind), subgroups(setting, self.by_columns)
        if own:
            populations = [
                (fields, each.among(_receiving(setting, arms[own]))) for fields, each in populations
            ]
        means = [
            PolicyMeans(arm, policy_means(setting, arm, populations), part, own) for part, arm in arms.items()
        ]
        return replace(
            self.difference(setting, means[0].rows, means[1].rows, f", among the {own} units" if own else ""),
            means=means,
            among=f"with {setting.wording.treatment} = {level_name(setting, arms[own].set)}" if own else "",
        )

    def difference(self, setting: Setting, treated: list[Row], control: list[Row], among: str) -> Estimand:
        """One arm's means less the other's. `among` ends the sentence that says so."""
        strategies = [in_words(setting, Policy(set=level)) for level in (self.treated, self.control)]
        return Estimand(
            f"The {setting.measure} if {strategies[0]}, less that if it were set to "
            f"{quoted(setting, self.control)}{among}{within(setting, self.by_columns)}.",
            setting.assumptions(),
            [compare("difference", a.fields, a, b) for a, b in zip(treated, control, strict=True)],
            labels=risk_labels(setting, "risk difference"),
            strategies=strategies,
            arms=[level_name(setting, level) for level in (self.treated, self.control)],
            weighted_arms=2,
        )


def _receiving(setting: Setting, policy: Policy) -> Formula:
    """1 for the units whose own treatment is the one that the policy sets."""
    first, *later = policies.points(setting, policy)
    if any(point.changes for point in later):
        raise Refusal("att and atc need a treatment that is given in one period only.")
    codes = tuple(value.value for _, value in first.changes if isinstance(value, Constant))
    return Match(first.columns, (codes,))
