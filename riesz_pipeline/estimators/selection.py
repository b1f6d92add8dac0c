"""From a functional and an estimator's name to its target."""

from riesz_pipeline.dataset.formulas import EVERYONE, Formula
from riesz_pipeline.dataset.time_axis import ENTRY
from riesz_pipeline.errors import Refusal
from riesz_pipeline.estimands.chain import ByRule, Chain, Functional, OfPropensity, Quantile, Weighted
from riesz_pipeline.estimands.follow_up import TimedOutcome
from riesz_pipeline.estimators.chain import Fluctuation, StageModel
from riesz_pipeline.estimators.hazard_stage import ByHazards
from riesz_pipeline.estimators.hazards import HazardModels
from riesz_pipeline.estimators.quantiles import AverageQuantile, MarginalQuantile
from riesz_pipeline.estimators.regression_stage import ByRegression
from riesz_pipeline.estimators.rules import Assigned, ConditionalEffect
from riesz_pipeline.estimators.target import Target
from riesz_pipeline.estimators.two_phase import PhaseOneRegression
from riesz_pipeline.estimators.weighted import WeightedTarget
from riesz_pipeline.learners.library import Library, for_any_response, member
from riesz_pipeline.nuisances.base import Derived
from riesz_pipeline.nuisances.hazard_plan import hazard_model, hazard_model_if_any
from riesz_pipeline.nuisances.planner import Planner
from riesz_pipeline.nuisances.quantiles import BelowQuantile, ConditionalQuantile, Sparsity
from riesz_pipeline.nuisances.regression import Recorded
from riesz_pipeline.values import Value


def target_for(planner: Planner, functional: Functional, estimator: str) -> Target:
    """The functional with the nuisances that this estimator needs for it."""
    if isinstance(functional, Weighted):
        return WeightedTarget.of(
            target_for(planner, functional.of, estimator), _feature(planner, functional.feature)
        )
    fluctuation = None
    if estimator in ("tmle", "sdr_tmle"):
        targeting = planner.study.targeting
        fluctuation = Fluctuation(logit=targeting.link == "logit", weighted=targeting.form == "weight")
    if isinstance(functional, Quantile):
        return _quantile_target(planner, functional, fluctuation)
    chain = planner.resolved(functional.chain)
    # With one stage, the sequentially robust estimators are the plain ones.
    robust = estimator.startswith("sdr_") and len(chain.stages) > 1
    if robust and not chain.sequential:
        raise Refusal(
            f"{estimator} needs a representer that is a product over periods, and this estimand has none. "
            "Use tmle or one_step."
        )
    models = stage_models(planner, chain, estimator if robust else None)
    return Target(chain, models, planner.weighting(chain, by_period=robust), fluctuation)


def _feature(planner: Planner, declared: Value) -> Derived:
    if isinstance(declared, OfPropensity):
        return planner.from_propensity(declared)
    if isinstance(declared, Formula):
        return Recorded(declared)
    assert isinstance(declared, ByRule)
    treated, control = (target_for(planner, arm, "one_step") for arm in declared.arms)
    library = for_any_response(planner.library("outcome", 1))
    options = (declared.share, declared.higher_is_better)
    effect = ConditionalEffect(
        "conditional effect", declared.given, EVERYONE, library, (treated, control), *options
    )
    return Assigned(effect, declared.spares)


def _quantile_target(planner: Planner, quantile: Quantile, fluctuation: Fluctuation | None) -> Target:
    planner.require_whole_propensity("a quantile")
    chain, level = quantile.chain, quantile.level
    (stage,) = chain.stages
    weighting = planner.weighting(chain)
    shared = (planner.adjustment.given("outcome", stage.given), stage.domain, planner.library("outcome", 1))
    if quantile.marginal:
        below = BelowQuantile(f"outcome below quantile {level}", *shared, chain, level, weighting)
        return MarginalQuantile(chain, (ByRegression(below),), weighting, fluctuation, level)
    # The regression doesn't depend on the policy, so all policies share it.
    plain = chain.but(stages=(stage.but(terms=(), factors=None),))
    conditional = ConditionalQuantile(f"outcome quantile {level}", *shared, plain, level)
    sparsity = Sparsity(f"density at quantile {level}", *shared, conditional)
    return AverageQuantile(chain, (ByRegression(conditional),), weighting, fluctuation, level, sparsity)


def stage_models(planner: Planner, chain: Chain, robust: str | None = None) -> tuple[StageModel, ...]:
    """How each stage is fitted. `robust` names a sequentially robust estimator, if any."""
    if not isinstance(chain.outcome, TimedOutcome):
        return tuple(map(ByRegression, planner.regressions(chain, robust)))
    (stage,) = chain.stages
    models = HazardModels(
        chain.outcome,
        event=hazard_model(planner, stage, "event"),
        competing=hazard_model_if_any(planner, stage, "competing event"),
        censoring=hazard_model_if_any(planner, stage, "censoring"),
        entry=hazard_model(planner, stage, "entry") if ENTRY in planner.data.columns else None,
    )
    return (ByHazards(models, automatic_cap=planner.study.max_weight == "auto"),)


def projection_for(planner: Planner) -> PhaseOneRegression | None:
    """The two-phase regression, with the cells that its phase-one treatments and outcomes make."""
    phases, timeline, data = planner.study.two_phase, planner.setting.timeline, planner.data
    if phases is None:
        return None
    given = timeline.at_end(phases.given)
    outcomes = [c.name for c in timeline.columns() if c.role in ("observed", "competing", "outcome")]
    if follow_up := planner.study.follow_up:
        outcomes += [follow_up.status, follow_up.time]
    outcomes = [name for name in outcomes if name in given]
    classes = [
        name for name in outcomes if data.kind(name).categorical or len(data.levels(name) or ()) in (1, 2, 3)
    ]
    arms = [name for name in timeline.treatments if name in given and data.levels(name)]
    slope = next((name for name in reversed(outcomes) if name not in classes), None)
    knows_outcomes = (follow_up.status if follow_up else timeline.outcome) in given
    knows_arms = len(arms) == len(timeline.treatments)
    return PhaseOneRegression(
        given, _projection_library(planner), (*arms, *classes), slope, knows_outcomes, knows_arms
    )


def _projection_library(planner: Planner) -> Library:
    """The first library of the study's that can fit influence values."""
    phases = planner.study.two_phase
    assert phases is not None
    if phases.regression:
        return tuple(map(member, phases.regression))
    for learners in filter(None, (phases.learner, planner.study.learners.outcome)):
        if library := for_any_response(tuple(map(member, learners))):
            return library
    return ()
