"""From a functional and an estimator's name to its target."""

from riesz_pipeline.errors import Refusal
from riesz_pipeline.estimands.chain import Functional, Quantile, chain_of
from riesz_pipeline.estimators.quantiles import AverageQuantile, MarginalQuantile
from riesz_pipeline.estimators.target import Fluctuation, Target
from riesz_pipeline.estimators.two_phase import Projection
from riesz_pipeline.learners import classifies
from riesz_pipeline.learners.library import member
from riesz_pipeline.nuisances.planner import Planner
from riesz_pipeline.nuisances.quantiles import BelowQuantile, ConditionalQuantile, Sparsity


def target_for(planner: Planner, functional: Functional, estimator: str) -> Target:
    chain, targeting = chain_of(functional), planner.study.targeting
    fluctuation = (
        Fluctuation(targeting.link == "logit", targeting.form == "weight") if "tmle" in estimator else None
    )
    if isinstance(functional, Quantile):
        return _quantile_target(planner, functional, fluctuation)
    # With one stage, the sequentially robust estimators are the plain ones.
    robust = estimator.startswith("sdr_") and len(chain.stages) > 1
    if robust and not chain.sequential:
        raise Refusal(
            f"{estimator} needs a representer that is a product over periods, and this estimand has none. "
            "Use tmle or one_step."
        )
    regressions = planner.regressions(chain, estimator if robust else "")
    return Target(chain, regressions, planner.weighting(chain, robust), fluctuation)


def _quantile_target(planner: Planner, quantile: Quantile, fluctuation: Fluctuation | None) -> Target:
    chain, level, weighting = quantile.chain, quantile.level, planner.weighting(quantile.chain, False)
    (stage,) = chain.stages
    shared = (stage.given, stage.domain, planner.library("outcome", 1))
    if quantile.marginal:
        below = BelowQuantile(f"outcome below quantile {level}", *shared, chain, level, weighting)
        return MarginalQuantile(chain, (below,), weighting, fluctuation, level)
    # The regression doesn't depend on the policy, so all policies share it.
    plain = chain.but(stages=(stage.but(terms=(), factors=None),))
    conditional = ConditionalQuantile(f"outcome quantile {level}", *shared, plain, level)
    sparsity = Sparsity(f"density at quantile {level}", *shared, conditional)
    return AverageQuantile(chain, (conditional,), weighting, fluctuation, level, sparsity)


def projection_for(planner: Planner) -> Projection | None:
    phases, timeline = planner.study.two_phase, planner.setting.timeline
    if phases is None:
        return None
    # Influence values are no probabilities, so a library with a classifier is not inherited.
    inherited = (
        tuple(map(member, learners))
        for learners in (phases.learner, planner.study.learners.outcome)
        if learners
    )
    usable = (
        library
        for library in inherited
        if not any(m.estimator is not None and classifies(m.estimator) for m in library)
    )
    return Projection(
        timeline.at_end(phases.given), tuple(map(member, phases.regression or ())) or next(usable, ())
    )
