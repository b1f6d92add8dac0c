"""The marginal quantile of a counterfactual outcome, and the average of its conditional quantiles."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from riesz_pipeline.dataset.dataset import MAX_DISCRETE
from riesz_pipeline.errors import Refusal
from riesz_pipeline.estimands.chain import Quantile
from riesz_pipeline.estimands.estimand import Built, Estimand, EstimandKind
from riesz_pipeline.estimands.regime import one_stage
from riesz_pipeline.estimands.rows import Part, Row
from riesz_pipeline.estimands.setting import Setting
from riesz_pipeline.estimands.words import in_words
from riesz_pipeline.study.fields import distinct_values, one_or_more
from riesz_pipeline.study.policies import AnyPolicy, Policy


class Quantiles(EstimandKind):
    """The outcome's quantiles under a policy."""

    kind: Literal["quantile", "average_quantile"]
    policy: AnyPolicy
    levels: Annotated[
        tuple[Annotated[float, Field(gt=0, lt=1)], ...],
        Field(min_length=1, max_length=200),
        one_or_more(float),
        AfterValidator(distinct_values),
    ]

    takes_follow_up = False

    def chains(self) -> list[str]:
        return [f"{self.kind} {level} of {self.policy!r}" for level in self.levels]

    def build(self, setting: Setting, built: Built) -> Estimand:
        outcome, marginal = setting.timeline.outcome, self.kind == "quantile"
        if len(setting.timeline.periods) > 1:
            raise Refusal("quantiles need a point treatment, and the study has several periods.")
        levels = setting.data.levels(outcome)
        if levels is not None:
            raise Refusal(
                f"the outcome '{outcome}' is too discrete to have a density, which a quantile's standard "
                f"error needs: it has {len(levels)} distinct values, and needs more than {MAX_DISCRETE}."
            )
        if isinstance(self.policy, Policy) and self.policy.is_random and (self.policy.odds or not marginal):
            raise Refusal(
                f"kind {self.kind} does not go with this random policy. Only `quantile` goes with chance."
            )
        chain = one_stage(setting, self.policy)
        (stage,) = chain.stages
        rows = [
            Row({"level": tau}, "quantile", {"quantile": Part((Quantile(chain, tau, marginal=marginal),))})
            for tau in self.levels
        ]
        what = "Quantiles of" if marginal else "Averages over units of the covariate-specific quantiles of"
        words = f"{what} {setting.wording.outcome} if {in_words(setting, self.policy)}."
        needs = ["The outcome has a positive density at each quantile."]
        if not marginal:
            needs.append("The quantile regression is right: this estimand is not doubly robust.")
        if any(set(getattr(factor, "given", ())) - set(stage.given) for factor in stage.factors or ()):
            if not marginal:
                raise Refusal(
                    "a conditional quantile can't allow for censoring that depends on the mediators. If it "
                    "does not, set censoring to before_mediators."
                )
            needs.append(
                "The censoring model is right: it alone allows for censoring that depends on mediators."
            )
        return Estimand(
            words,
            (*setting.assumptions(), *needs),
            rows,
            in_outcome_range=True,
            strategies=[in_words(setting, self.policy)],
            weighted_arms=int(getattr(self.policy, "set", None) is not None),
        )
