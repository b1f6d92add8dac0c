"""The value of a rule d that is learned in each fold, on the units that the fold held out.

    value = E[d · ψ_1(W) + (1 − d) · ψ_0(W)]

The estimand is that of the rules that were learned, and not that of the best rule there is. With several
horizons, the rule is learned for the last.
"""

from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import Field

from riesz_pipeline.dataset.formulas import EVERYONE
from riesz_pipeline.errors import Refusal, listed
from riesz_pipeline.estimands import policy as policies
from riesz_pipeline.estimands.chain import ByRule, Chain, Weighted
from riesz_pipeline.estimands.estimand import Built, Estimand, EstimandKind
from riesz_pipeline.estimands.features import baseline_column
from riesz_pipeline.estimands.means import at_horizons, mean_curve
from riesz_pipeline.estimands.rows import Form, Part, Row
from riesz_pipeline.estimands.setting import Setting
from riesz_pipeline.estimands.words import quoted
from riesz_pipeline.study import fields as keys
from riesz_pipeline.study.fields import Level
from riesz_pipeline.study.model import Study
from riesz_pipeline.study.policies import Policy, Schedule

# Each term's form, and its expression. `treated` is E[d · ψ_1], and `spared_control` is E[(1 − d) · ψ_0].
_TERMS: dict[str, tuple[Form, str]] = {
    "value": ("other", "treated + spared_control"),
    "against all": ("slope", "spared_control - spared_treated"),
    "against none": ("slope", "treated - control"),
}


class LearnedRule(EstimandKind):
    """The value of treating the units whose predicted effect is best."""

    kind: Literal["learned_rule"]
    treated: Schedule[Level] = 1
    control: Schedule[Level] = 0
    given: Annotated[keys.Names, Field(min_length=1)] | None = None
    """The covariates that the rule may read. Left out, all those before the first treatment."""
    share: Annotated[float, Field(gt=0, lt=1)] | None = None
    """Treats this share of the units. Left out, those who are predicted to benefit."""
    better: Literal["higher", "lower"] = "higher"
    """Which outcomes are good."""

    names_covariates = True

    def conflicts(self, study: Study) -> Iterator[str]:
        if study.folds == 1:
            yield "kind learned_rule is judged on units that it has not seen, so it needs 2 folds or more."
        if study.confidence_sequence:
            yield "confidence_sequence does not go with learned_rule, whose rule changes at each look."

    def build(self, setting: Setting, built: Built) -> Estimand:
        treated, control = Policy(set=self.treated), Policy(set=self.control)
        if policies.points(setting, treated) == policies.points(setting, control):
            raise Refusal("treated and control are the same.")
        given = tuple(
            baseline_column(setting, name, "given") for name in self.given or setting.timeline.history(1)
        )
        if not given:
            raise Refusal("a rule needs covariates to read. List them under columns.baseline.")
        arms = {"treated": mean_curve(setting, treated), "control": mean_curve(setting, control)}
        rule = ByRule((arms["treated"][-1], arms["control"][-1]), given, self.share, self.better == "higher")
        curves = {}
        for arm, curve in arms.items():
            curves[arm] = tuple(Weighted(functional, rule) for functional in curve)
            curves[f"spared_{arm}"] = tuple(
                Weighted(functional, rule.but(spares=True)) for functional in curve
            )
        rows = []
        for term, (form, expression) in _TERMS.items():
            used = {name: curve for name, curve in curves.items() if name in expression.split()}
            rows += [
                Row({"term": term} | horizon, expression, parts, form)
                for horizon, parts in at_horizons(setting, used, risks=False)
            ]
        share = Part((Weighted(Chain((), EVERYONE), rule),))
        rows.append(
            Row(
                {"term": "share treated"},
                "fraction",
                {"fraction": share},
                dimension="share",
                label="Share treated",
            )
        )
        whom = (
            f"the {self.share:.0%} who are predicted to gain most"
            if self.share
            else "those who are predicted to gain"
        )
        words = (
            f"The {setting.measure} if {setting.wording.treatment} were set to "
            f"{quoted(setting, self.treated)} for {whom}, going by "
            f"{listed(map(setting.wording.column, given))}, and to {quoted(setting, self.control)} for "
            f"the rest. A {self.better} "
            "outcome counts "
            "as a gain. The contrasts are that less the same if all, or none, were treated."
        )
        judged = (
            "Each fold's rule is judged on units that did not help to learn it. The intervals are for "
            "those rules."
        )
        return Estimand(words, (*setting.assumptions(), judged), rows)
