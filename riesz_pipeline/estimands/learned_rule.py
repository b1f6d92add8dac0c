"""The value of a rule d that is learned in each fold, on the units that the fold held out.

    value = E[d · ψ_1(W) + (1 − d) · ψ_0(W)]

The estimand is that of the rules that were learned, and not that of the best rule there is.
"""

from riesz_pipeline.data.formulas import EVERYONE
from riesz_pipeline.errors import Refusal, listed
from riesz_pipeline.estimands import policy as policies
from riesz_pipeline.estimands.chain import Chain, Functional, Names, Weighted
from riesz_pipeline.estimands.estimand import Estimand, Part, Row, Setting
from riesz_pipeline.estimands.features import baseline_column
from riesz_pipeline.estimands.means import mean_curve
from riesz_pipeline.estimands.words import quoted
from riesz_pipeline.study import estimands as declared
from riesz_pipeline.study.policies import Policy
from riesz_pipeline.values import Value

# Each term's kind, and its expression. `treated` is E[d · ψ_1], and `spared_control` is E[(1 − d) · ψ_0].
_TERMS = {
    "value": ("other", "treated + spared_control"),
    "against all": ("slope", "spared_control - spared_treated"),
    "against none": ("slope", "treated - control"),
}


class ByRule(Value):
    """d(W), or 1 − d(W) for those it `spares`. It is learned from the effect of one arm against the other."""

    arms: tuple[Functional, Functional]
    given: Names
    share: float | None
    higher_is_better: bool
    spares: bool = False


def learned_rule(setting: Setting, spec: declared.LearnedRule) -> Estimand:
    """`kind: learned_rule`. With several horizons, the rule is learned for the last."""
    treated, control = Policy(set=spec.treated), Policy(set=spec.control)
    if policies.points(setting, treated) == policies.points(setting, control):
        raise Refusal("treated and control are the same.")
    given = tuple(
        baseline_column(setting, name, "given") for name in spec.given or setting.timeline.history(1)
    )
    if not given:
        raise Refusal("a rule needs covariates to read. List them under columns.baseline.")
    arms = {"treated": mean_curve(setting, treated), "control": mean_curve(setting, control)}
    rule = ByRule((arms["treated"][-1], arms["control"][-1]), given, spec.share, spec.better == "higher")
    curves = {}
    for arm, curve in arms.items():
        curves[arm] = tuple(Weighted(functional, rule) for functional in curve)
        curves[f"spared_{arm}"] = tuple(Weighted(functional, rule.but(spares=True)) for functional in curve)
    rows = []
    for term, (kind, expression) in _TERMS.items():
        used = {name: curve for name, curve in curves.items() if name in expression.split()}
        rows += setting.rows(expression, used, {"term": term}, risks=False, kind=kind)
    share = Part((Weighted(Chain((), EVERYONE), rule),))
    rows.append(Row({"term": "share treated"}, "fraction", {"fraction": share}, "other"))
    whom = (
        f"the {spec.share:.0%} who are predicted to gain most"
        if spec.share
        else "those who are predicted to gain"
    )
    words = (
        f"The {setting.measure} if {setting.wording.treatment} were set to "
        f"{quoted(setting, spec.treated)} for {whom}, going by "
        f"{listed(map(setting.wording.column, given))}, and to {quoted(setting, spec.control)} for "
        f"the rest. A {spec.better} "
        "outcome counts "
        "as a gain. The contrasts are that less the same if all, or none, were treated."
    )
    judged = (
        "Each fold's rule is judged on units that did not help to learn it. The intervals are for "
        "those rules."
    )
    return Estimand(words, (*setting.assumptions(), judged), rows)
