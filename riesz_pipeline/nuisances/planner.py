"""Decides which nuisances a chain needs under a study's settings. Equal ones come out as equal values."""

from functools import cache, partial
from itertools import pairwise
from typing import Literal

from riesz_pipeline.data.dataset import SAMPLED
from riesz_pipeline.data.formulas import EVERYONE, column
from riesz_pipeline.errors import Refusal
from riesz_pipeline.estimands.chain import Chain, Factor, Stage
from riesz_pipeline.estimands.estimand import Setting
from riesz_pipeline.learners.library import Library, member
from riesz_pipeline.nuisances.base import Derived, Nuisance
from riesz_pipeline.nuisances.direct import RieszRegression
from riesz_pipeline.nuisances.factors import Learned, WeightFactor
from riesz_pipeline.nuisances.maps import UNIT, Bounds, binary_scales
from riesz_pipeline.nuisances.pooling import Pooling
from riesz_pipeline.nuisances.ratios import weight_factors
from riesz_pipeline.nuisances.regression import PseudoOutcome, Recorded, Regression, Supplied
from riesz_pipeline.nuisances.sequential import CorrectedRegression, DoublyRobustOutcome
from riesz_pipeline.nuisances.weighting import Weighting


class Planner:
    """Gives each chain its regressions Q_t and its representers ω_t, as things still to be fitted."""

    def __init__(self, setting: Setting) -> None:
        self.setting, self.study, self.data = setting, setting.study, setting.data
        self.library = cache(self._library)
        self.weighting = cache(self._weighting)
        self.regressions = cache(self._regressions)
        self._factors = cache(self._weight_factors)
        self._pooling = Pooling(setting, partial(self.library, "representer"))

    def _library(self, role: Literal["outcome", "representer"], period: int) -> Library:
        """The study's learners for one period. Empty means the default ones."""
        aliases = self.setting.timeline.aliases(period)
        return tuple(member(learner, aliases) for learner in self.study.learners.library(role, period))

    def _weight_factors(self, factor: Factor) -> tuple[WeightFactor, ...]:
        pooled = self._pooling.factor(factor)
        if pooled is not None:
            return (pooled,)
        return weight_factors(factor, self.library("representer", factor.period), self.data)

    def _weighting(self, chain: Chain, *, by_period: bool = False) -> Weighting:
        """`by_period` asks for each α_t on its own, which the sequentially robust estimators need."""
        stages = chain.stages
        if self.study.representers == "direct" or any(stage.factors is None for stage in stages):
            # With a short `history`, Π α depends on more than X_t, so no function of X_t can learn it.
            forgets = any(not set(a.given) <= set(b.given) for a, b in pairwise(stages))
            return self._direct_weighting(chain, by_period=by_period or (chain.sequential and forgets))
        factors = [sum(map(self._factors, stage.factors or ()), ()) for stage in stages]
        return Weighting(stages, tuple(factors), chain.sequential, self.study.max_weight)

    def _direct_weighting(self, chain: Chain, *, by_period: bool) -> Weighting:
        fits: list[Nuisance] = []
        for t, stage in enumerate(chain.stages):
            title, library = f"representer, {chain.stage_name(t)}", self.library("representer", stage.period)
            if stage.representer is not None:
                fits.append(Supplied(title, stage.given, stage.domain, (), stage.representer))
            elif by_period or not fits:
                fits.append(RieszRegression(title, stage.given, stage.domain, library, (stage,), None))
            else:
                so_far = chain.stages[: t + 1]
                fits.append(RieszRegression(title, stage.given, stage.domain, library, so_far, fits[-1]))
        factors = tuple((Learned(fit),) for fit in fits)
        return Weighting(chain.stages, factors, by_period, self.study.max_weight)

    def _regressions(self, chain: Chain, estimator: str = "") -> tuple[Nuisance, ...]:
        """Each stage's regression, outermost first. `estimator` names a sequentially robust one, if any."""
        scales, outcome = binary_scales(chain, self.data), Recorded(chain.outcome)
        response: Derived = outcome
        later: tuple[PseudoOutcome, ...] = ()
        for t, stage in reversed(list(enumerate(chain.stages))):
            # A doubly robust pseudo-outcome has weighted residuals in it, and so leaves the outcome's range.
            scale = None if isinstance(response, DoublyRobustOutcome) else scales[t]
            fit = self._regression(f"outcome, {chain.stage_name(t)}", stage, response, scale)
            if estimator == "sdr_tmle" and t:
                fit = self._corrected(chain, t, fit, response)
            response = PseudoOutcome(stage, fit)
            later = (response, *later)
            if estimator == "sdr_one_step" and t:
                weighting = self.weighting(chain, by_period=True).part(t, len(chain.stages))
                response = DoublyRobustOutcome(later, outcome, weighting)
        return tuple(pseudo_outcome.regression for pseudo_outcome in later)

    def _regression(self, title: str, stage: Stage, response: Derived, scale: Bounds | None) -> Nuisance:
        if stage.regression is not None:
            return Supplied(title, stage.given, stage.domain, (), stage.regression)
        library = self.library("outcome", stage.period)
        # A user's own estimator has options in the outcome's own units.
        if scale != UNIT and any(member.estimator is not None for member in library):
            scale = None
        treatments = self._latest_treatments(stage)
        return Regression(title, stage.given, stage.domain, library, response, stage.rows, scale, treatments)

    def _latest_treatments(self, stage: Stage) -> tuple[str, ...]:
        """The treatment columns of the last period that has any among the stage's inputs."""
        for period in reversed(self.setting.timeline.periods):
            if treatments := tuple(name for name in period.treatment if name in stage.given):
                return treatments
        return ()

    def _corrected(self, chain: Chain, t: int, initial: Nuisance, response: Derived) -> CorrectedRegression:
        return CorrectedRegression(
            title=f"corrected outcome, {chain.stage_name(t)}",
            given=initial.given,
            domain=initial.domain,
            library=(),
            initial=initial,
            response=response,
            chain=chain,
            weighting=self.weighting(chain, by_period=True).part(0, t + 1),
            earlier_libraries=tuple(self.library("outcome", stage.period) for stage in chain.stages[:t]),
            logit=self.study.targeting.link == "logit",
        )

    def sampling(self) -> Nuisance | None:
        """π = P(Δ = 1 | V), the one nuisance that is fitted on the whole cohort."""
        phases = self.study.two_phase
        if phases is None:
            return None
        given = self.setting.timeline.at_end(phases.given)
        if phases.indicator in given:
            raise Refusal(f"two_phase.given: '{phases.indicator}' is the indicator itself.")
        if phases.probability:
            return Supplied("sampling", given, EVERYONE, (), column(phases.probability))
        library = tuple(map(member, phases.learner or ()))
        return Regression("sampling", given, EVERYONE, library, Recorded(column(SAMPLED)), EVERYONE, UNIT)
