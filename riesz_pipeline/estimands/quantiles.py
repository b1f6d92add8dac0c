"""The marginal quantile of a counterfactual outcome, and the average of its conditional quantiles."""

from riesz_pipeline.data.dataset import MAX_DISCRETE
from riesz_pipeline.errors import Refusal
from riesz_pipeline.estimands.chain import Quantile
from riesz_pipeline.estimands.estimand import Estimand, Part, Row, Setting
from riesz_pipeline.estimands.regime import one_stage
from riesz_pipeline.estimands.words import in_words
from riesz_pipeline.study import estimands as declared
from riesz_pipeline.study.policies import Policy


def quantiles(setting: Setting, spec: declared.Quantile) -> Estimand:
    """`kind: quantile` and `average_quantile`: a row for each level τ."""
    outcome, marginal = setting.timeline.outcome, spec.kind == "quantile"
    if len(setting.timeline.periods) > 1:
        raise Refusal("quantiles need a point treatment, and the study has several periods.")
    levels = setting.data.levels(outcome)
    if levels is not None:
        raise Refusal(
            f"the outcome '{outcome}' is too discrete to have a density, which a quantile's standard error "
            f"needs: it has {len(levels)} distinct values, and needs more than {MAX_DISCRETE}."
        )
    if isinstance(spec.policy, Policy) and spec.policy.is_random and (spec.policy.odds or not marginal):
        raise Refusal(
            f"kind {spec.kind} does not go with this random policy. Only `quantile` goes with chance."
        )
    chain = one_stage(setting, spec.policy)
    (stage,) = chain.stages
    rows = [
        Row({"level": tau}, "quantile", {"quantile": Part((Quantile(chain, tau, marginal=marginal),))})
        for tau in spec.levels
    ]
    what = "Quantiles of" if marginal else "Averages over units of the covariate-specific quantiles of"
    words = f"{what} {setting.wording.outcome} if {in_words(setting, spec.policy)}."
    needs = ["The outcome has a positive density at each quantile."]
    if not marginal:
        needs.append("The quantile regression is right: this estimand is not doubly robust.")
    if any(set(getattr(factor, "given", ())) - set(stage.given) for factor in stage.factors or ()):
        if not marginal:
            raise Refusal(
                "a conditional quantile can't allow for censoring that depends on the mediators. If it does "
                "not, set censoring to before_mediators."
            )
        needs.append("The censoring model is right: it alone allows for censoring that depends on mediators.")
    return Estimand(words, (*setting.assumptions(), *needs), rows, in_outcome_range=True)
