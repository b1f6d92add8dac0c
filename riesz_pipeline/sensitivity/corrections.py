"""The further fits that give a bound's moments their influence functions in a chain of several stages."""

from collections.abc import Iterable, Sequence

from riesz_pipeline.arrays import Array, multiply
from riesz_pipeline.estimands.chain import Chain, Term
from riesz_pipeline.learners.library import for_any_response, for_riesz_loss
from riesz_pipeline.nuisances.base import Derived, Need, Nuisance, Predictions
from riesz_pipeline.nuisances.direct import RieszRegression
from riesz_pipeline.nuisances.planner import Planner
from riesz_pipeline.nuisances.regression import PseudoOutcome, Regression
from riesz_pipeline.sensitivity.moments import (
    MappedRepresenter,
    Representer,
    ResidualVariance,
    TargetMean,
)


class TwiceResidual(Derived):
    """2 r_t, times whatever fitted multiplier the term had."""

    residual: Derived
    multiplier: Derived | None

    def needs(self) -> Iterable[Need]:
        return [*self.residual.needs(), *(self.multiplier.needs() if self.multiplier else ())]

    def values(self, source: Predictions) -> Array:
        twice = 2 * self.residual.values(source)
        return multiply(twice, self.multiplier.values(source)) if self.multiplier else twice


def corrected_variance(
    planner: Planner, chain: Chain, residuals: Sequence[Derived], t: int
) -> ResidualVariance:
    """σ_t² moves with Q_{t+1} by E[2 r_t Σ_j c_{t+1,j} δQ_{t+1}(X_{t+1,j})].

    That is the chain of the later stages, with its first coefficients times 2 r_t. Its regressions are the
    chain's own, and Riesz regression learns its representers.
    """
    stages = [stage.without_weights() for stage in chain.stages[t + 1 :]]
    if stages:
        stages[0] = stages[0].but(
            terms=tuple(_times_residual(term, residuals[t]) for term in stages[0].terms)
        )
    fits: list[Nuisance] = []
    for s, stage in enumerate(stages):
        title = f"limits: residual of {chain.stage_name(t)}, carried to {chain.stage_name(t + 1 + s)}"
        library = for_riesz_loss(planner.library("representer", stage.period))
        previous = fits[-1] if fits else None
        fits.append(
            RieszRegression(title, stage.given, stage.domain, library, tuple(stages[: s + 1]), previous)
        )
    return ResidualVariance(residuals[t], tuple(zip(fits, residuals[t + 1 :], strict=True)))


def _times_residual(term: Term, residual: Derived) -> Term:
    own = term.fitted_multiplier if isinstance(term.fitted_multiplier, Derived) else None
    return term.but(fitted_multiplier=TwiceResidual(residual, own))


def corrected_target_mean(planner: Planner, chain: Chain, own: Representer, other: Representer) -> TargetMean:
    """Regresses Z = Σ_j c_tj ω′_t(X_tj) back through the stages before t, which add no constants to it."""
    # Later stages change nothing here, and without them every horizon shares these fits.
    so_far = Representer(other.weighting.part(0, other.t + 1), other.t)
    response: Derived = MappedRepresenter(own.stage, so_far)
    earlier: list[PseudoOutcome] = []
    for s in reversed(range(own.t)):
        stage = chain.stages[s].without_weights().but(plus=None)
        title = f"limits: weights of {chain.stage_name(own.t)}, seen from {chain.stage_name(s)}"
        library = for_any_response(planner.library("outcome", stage.period))
        response = PseudoOutcome(
            stage, Regression(title, stage.given, stage.domain, library, response, stage.rows, None)
        )
        earlier.insert(0, response)
    return TargetMean(own, other, tuple(earlier))
