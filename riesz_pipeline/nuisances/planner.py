"""Decides which nuisances a chain needs under a study's settings. Equal ones come out as equal values."""

from functools import cache, partial
from itertools import pairwise
from typing import Literal

from riesz_pipeline.dataset.dataset import SAMPLED
from riesz_pipeline.dataset.formulas import EVERYONE, column
from riesz_pipeline.errors import Refusal
from riesz_pipeline.estimands.chain import Chain, Factor, OfPropensity, PolicyRatio, Stage, Term, Window
from riesz_pipeline.estimands.setting import Setting
from riesz_pipeline.estimands.small_arms import small_arms
from riesz_pipeline.learners.library import Library, Member, member
from riesz_pipeline.nuisances.adjustment import Adjustment
from riesz_pipeline.nuisances.base import Derived, Nuisance
from riesz_pipeline.nuisances.cohort import phase_one_columns, with_cohort
from riesz_pipeline.nuisances.direct import RieszRegression
from riesz_pipeline.nuisances.factors import FromPropensity, Learned, WeightFactor
from riesz_pipeline.nuisances.maps import UNIT, ResponseRange, binary_scales
from riesz_pipeline.nuisances.pooling import Pooling
from riesz_pipeline.nuisances.ratios import weight_factors
from riesz_pipeline.nuisances.regression import PseudoOutcome, Recorded, Regression, Supplied
from riesz_pipeline.nuisances.screening import KEY, Screen, screened
from riesz_pipeline.nuisances.sequential import CorrectedRegression, DoublyRobustOutcome
from riesz_pipeline.nuisances.weighting import Weighting
from riesz_pipeline.study.references import columns_read


def _library(setting: Setting, role: Literal["outcome", "representer"], period: int) -> Library:
    """The study's learners for one period. Empty means the default ones."""
    aliases = setting.timeline.aliases(period)
    learners = setting.study.learners.library(role, period)
    return tuple(member(learner, aliases, held_out=setting.study.folds != 1) for learner in learners)


class Planner:
    """Gives each chain its regressions Q_t and its representers ω_t, as things still to be fitted.

    For an ATE, `regressions` gives the one Q(A, W), and `weighting` gives ω = 1(A = a) / g(a | W).
    """

    def __init__(self, setting: Setting) -> None:
        self.setting, self.study, self.data = setting, setting.study, setting.data
        # Arms, horizons and estimators ask for the same things, so each is worked out once.
        self.library = cache(partial(_library, setting))
        self._weightings: dict[tuple[Chain, bool], Weighting] = {}
        self._regressions: dict[tuple[Chain, str | None], tuple[Nuisance, ...]] = {}
        self._factors: dict[Factor, tuple[WeightFactor, ...]] = {}
        self._pooling = Pooling(setting, partial(self.library, "representer"))
        self.is_outcome_adaptive = self.study.representers == "outcome_adaptive"
        self.adjustment = Adjustment(setting)
        self.phase_one = phase_one_columns(self.study, setting.timeline)

    def regressions(self, chain: Chain, robust: str | None = None) -> tuple[Nuisance, ...]:
        """Each stage's Q_t, outermost first. `robust` names a sequentially robust estimator, if any."""
        if (chain, robust) not in self._regressions:
            if robust == "sdr_one_step":
                fits = self._doubly_robust_regressions(chain)
            else:
                fits = self._sequential_regressions(chain, corrected=robust == "sdr_tmle")
            self._regressions[chain, robust] = tuple(fits)
        return self._regressions[chain, robust]

    def weighting(self, chain: Chain, *, by_period: bool = False) -> Weighting:
        """Each stage's ω_t. `by_period` asks for each α_t alone, as sequentially robust estimators do."""
        if (chain, by_period) not in self._weightings:
            has_closed_form = all(stage.factors is not None for stage in chain.stages)
            if has_closed_form and self.study.representers != "direct":
                weighting = self._closed_form_weighting(chain)
            else:
                weighting = self._direct_weighting(chain, by_period=by_period or _forgets_history(chain))
            self._weightings[chain, by_period] = weighting
        return self._weightings[chain, by_period]

    def _closed_form_weighting(self, chain: Chain) -> Weighting:
        """Each ω_t as a product of propensities, chances of staying uncensored and density ratios."""
        by_stage = []
        for stage in chain.stages:
            factors: list[WeightFactor] = []
            for declared in stage.factors or ():
                factors += self.weight_factors(declared)
            by_stage.append(tuple(factors))
        whole = Weighting(chain.stages, tuple(by_stage), chain.sequential, self.study.max_weight)
        return self._outcome_adaptive(chain, whole) if self.is_outcome_adaptive and chain.stages else whole

    def _outcome_adaptive(self, chain: Chain, whole: Weighting) -> Weighting:
        """The weighting with its propensities screened, which keeps the `whole` one for its interval."""
        stage, *later = chain.stages
        if later:
            self.require_whole_propensity("several periods or stages")
        treatments, timeline = self._latest_treatments(stage), self.setting.timeline
        kept = tuple(timeline.covariates(tuple(columns_read(self.study))))
        screen = Screen(column(timeline.outcome), stage.rows, treatments, kept)
        factors = [
            screened(factor, screen) if isinstance(declared, PolicyRatio | Window) else factor
            for declared in stage.factors or ()
            for factor in self.weight_factors(declared)
        ]
        return whole.but(factors=(tuple(factors),), unscreened=whole)

    def require_whole_propensity(self, what: str) -> None:
        """Refuses what a propensity that is screened on the outcome's mean can't serve."""
        if self.is_outcome_adaptive:
            raise Refusal(f"{KEY} does not go with {what}.")

    def weight_factors(self, factor: Factor) -> tuple[WeightFactor, ...]:
        """What to fit for one declared factor: a model that all periods share, or else the period's own."""
        if isinstance(factor, OfPropensity):
            return (self.from_propensity(factor),)
        if factor not in self._factors:
            pooled = self._pooling.factor(factor)
            if pooled is None:
                library = self.library("representer", factor.period)
                factors = weight_factors(self.adjustment.factor(factor), library, self.data)
                self._factors[factor] = with_cohort(factors, self.phase_one)
            else:
                self._factors[factor] = (pooled,)
        return self._factors[factor]

    def from_propensity(self, function: OfPropensity) -> FromPropensity:
        """The declared function, with the same fit of g that the study's other estimands use."""
        self.require_whole_propensity("an estimand that is defined by the propensity")
        (ratio,) = self.weight_factors(function.treating)
        return FromPropensity(function, ratio)

    def resolved(self, chain: Chain) -> Chain:
        """The chain, with a fit behind each coefficient that is declared as a function of the propensity."""

        def term(declared: Term) -> Term:
            function = declared.fitted_multiplier
            if isinstance(function, OfPropensity):
                return declared.but(fitted_multiplier=self.from_propensity(function))
            return declared

        if not any(each.fitted_multiplier for stage in chain.stages for each in stage.terms):
            return chain
        return chain.but(
            stages=tuple(stage.but(terms=tuple(map(term, stage.terms))) for stage in chain.stages)
        )

    def _direct_weighting(self, chain: Chain, *, by_period: bool) -> Weighting:
        """Each ω_t, or with `by_period` each α_t, by Riesz regression unless the user supplies it."""
        self.require_whole_propensity("stages whose representer has no closed form")
        fits: list[Nuisance] = []
        for t, stage in enumerate(chain.stages):
            title = f"representer, {chain.stage_name(t)}"
            library = self.library("representer", stage.period)
            # Inner folds would hide a small arm too, and choose no weight for it. A line balances it exactly.
            if not library and small_arms(self.data, [stage]):
                library = (Member("glm"),)
            if stage.representer is not None:
                fits.append(Supplied(title, stage.given, stage.domain, (), stage.representer))
            elif by_period or not fits:
                fits.append(RieszRegression(title, stage.given, stage.domain, library, (stage,), None))
            else:
                so_far = chain.stages[: t + 1]
                fits.append(RieszRegression(title, stage.given, stage.domain, library, so_far, fits[-1]))
        factors = tuple((Learned(fit),) for fit in fits)
        return Weighting(chain.stages, factors, by_period, self.study.max_weight)

    def _sequential_regressions(self, chain: Chain, *, corrected: bool) -> list[Nuisance]:
        """From the last stage back: Q_T = E[Y | X_T], and then Q_t = E[h_{t+1}(Q_{t+1}) | X_t].

        For `sdr_tmle`, each but the first is `corrected` before the stage before it is fitted.
        """
        scales = binary_scales(chain, self.data)
        response: Derived = Recorded(chain.outcome)
        fits: list[Nuisance] = []
        for t in reversed(range(len(chain.stages))):
            fit = self.regression(chain, t, response, scales[t])
            if corrected and t > 0:
                fit = self._corrected(chain, t, fit, response)
            response = PseudoOutcome(chain.stages[t].without_weights(), fit)
            fits.append(fit)
        return fits[::-1]

    def _doubly_robust_regressions(self, chain: Chain) -> list[Nuisance]:
        """For `sdr_one_step`: each Q_t regresses h_{t+1}(Q_{t+1}) plus all the later weighted residuals."""
        if not chain.stages:
            return []
        outcome = Recorded(chain.outcome)
        last = len(chain.stages) - 1
        fit = self.regression(chain, last, outcome, binary_scales(chain, self.data)[last])
        later = [PseudoOutcome(chain.stages[last], fit)]
        for t in reversed(range(last)):
            later_weights = self.weighting(chain, by_period=True).part(t + 1, last + 1)
            response = DoublyRobustOutcome(tuple(later), outcome, later_weights)
            # The weighted residuals take this response out of the outcome's range, so it has no bounds.
            fit = self.regression(chain, t, response, scale=None)
            later.insert(0, PseudoOutcome(chain.stages[t], fit))
        return [pseudo_outcome.regression for pseudo_outcome in later]

    def regression(self, chain: Chain, t: int, response: Derived, scale: ResponseRange | None) -> Nuisance:
        """E[response | X_t]. `scale` has the two values of a binary outcome, which bound the fit."""
        stage = chain.stages[t]
        title = f"outcome, {chain.stage_name(t)}"
        if stage.regression is not None:
            return Supplied(title, stage.given, stage.domain, (), stage.regression)
        library = self.library("outcome", stage.period)
        # A user's own estimator has options in the outcome's own units.
        if scale != UNIT and any(member.estimator is not None for member in library):
            scale = None
        treatments = self._latest_treatments(stage)
        given = self.adjustment.given("outcome", stage.given)
        fit = Regression(title, given, stage.domain, library, response, stage.rows, scale, treatments)
        return with_cohort(fit, self.phase_one)

    def _latest_treatments(self, stage: Stage) -> tuple[str, ...]:
        """The treatment columns of the last period that has any among the stage's inputs."""
        for period in reversed(self.setting.timeline.periods):
            treatments = tuple(name for name in period.treatment if name in stage.given)
            if treatments:
                return treatments
        return ()

    def _corrected(self, chain: Chain, t: int, initial: Nuisance, response: Derived) -> CorrectedRegression:
        """The `initial` Q_t, moved so that its weighted residuals have mean zero given each earlier past."""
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
        library = tuple(member(learner, held_out=self.study.folds != 1) for learner in phases.learner or ())
        return Regression("sampling", given, EVERYONE, library, Recorded(column(SAMPLED)), EVERYONE, UNIT)


def _forgets_history(chain: Chain) -> bool:
    """With a short `history`, Π α depends on more than X_t, so no function of X_t can learn it."""
    nested = all(set(earlier.given) <= set(later.given) for earlier, later in pairwise(chain.stages))
    return chain.sequential and not nested
