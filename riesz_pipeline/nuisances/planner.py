"""Decides which nuisances a chain needs under a study's settings. Equal ones come out as equal values."""

from functools import cache
from typing import Literal

from riesz_pipeline.data.dataset import SAMPLED
from riesz_pipeline.data.formulas import EVERYONE, column
from riesz_pipeline.errors import Refusal
from riesz_pipeline.estimands.chain import Chain, Factor, Stage
from riesz_pipeline.estimands.estimand import Setting
from riesz_pipeline.learners.library import Library, member
from riesz_pipeline.nuisances import ratios
from riesz_pipeline.nuisances.base import Nuisance
from riesz_pipeline.nuisances.direct import RieszRegression
from riesz_pipeline.nuisances.ratios import Learned, Piece
from riesz_pipeline.nuisances.regression import (
    Mapped,
    Recorded,
    Regression,
    Response,
    Supplied,
    binomial_stages,
)
from riesz_pipeline.nuisances.sequential import DoublyRobustOutcome, Refined
from riesz_pipeline.nuisances.weighting import Weighting


class Planner:
    def __init__(self, setting: Setting) -> None:
        self.setting, self.study, self.data = setting, setting.study, setting.data
        self.library = cache(self._library)
        self.weighting = cache(self._weighting)
        self.regressions = cache(self._regressions)
        self._pieces = cache(self._factor_pieces)

    def _library(self, role: Literal["outcome", "representer"], period: int) -> Library:
        aliases = self.setting.timeline.aliases(period)
        return tuple(member(learner, aliases) for learner in self.study.learners.library(role, period))

    def _factor_pieces(self, factor: Factor) -> tuple[Piece, ...]:
        return ratios.pieces(factor, self.library("representer", factor.period), self.data)

    def _weighting(self, chain: Chain, by_factor: bool = False) -> Weighting:
        """`by_factor` asks for each period's own factor, which the sequentially robust estimators need."""
        stages, cap = chain.stages, self.study.max_weight
        if self.study.representers == "ratio" and all(stage.factors is not None for stage in stages):
            pieces = [
                tuple(p for factor in stage.factors or () for p in self._pieces(factor)) for stage in stages
            ]
            return Weighting(stages, tuple(pieces), chain.sequential, cap)
        fits: list[Nuisance] = []
        for t, stage in enumerate(stages):
            title, library = f"representer, {chain.stage_name(t)}", self.library("representer", stage.period)
            if stage.representer is not None:
                fits.append(Supplied(title, stage.given, stage.domain, (), stage.representer))
            else:
                known, previous = ((stage,), None) if by_factor or not t else (stages[: t + 1], fits[-1])
                fits.append(RieszRegression(title, stage.given, stage.domain, library, known, previous))
        return Weighting(stages, tuple((Learned(fit),) for fit in fits), by_factor, cap)

    def _regressions(self, chain: Chain, estimator: str = "") -> tuple[Nuisance, ...]:
        """Each stage's regression, outermost first. `estimator` names a sequentially robust one, if any."""
        binomial, outcome = binomial_stages(chain, self.data), Recorded(chain.outcome)
        response: Response = outcome
        maps: tuple[Mapped, ...] = ()
        for t, stage in reversed(list(enumerate(chain.stages))):
            bounded = binomial[t] and not isinstance(response, DoublyRobustOutcome)
            fit = self._regression(f"outcome, {chain.stage_name(t)}", stage, response, bounded)
            if estimator == "sdr_tmle" and t:
                fit = self._refined(chain, t, fit, response)
            response = Mapped(stage, fit)
            maps = (response, *maps)
            if estimator == "sdr_one_step" and t:
                response = DoublyRobustOutcome(
                    maps, outcome, self.weighting(chain, True).part(t, len(chain.stages))
                )
        return tuple(mapped.regression for mapped in maps)

    def _regression(self, title: str, stage: Stage, response: Response, binomial: bool) -> Nuisance:
        if stage.regression is not None:
            return Supplied(title, stage.given, stage.domain, (), stage.regression)
        library = self.library("outcome", stage.period)
        return Regression(title, stage.given, stage.domain, library, response, stage.rows, binomial)

    def _refined(self, chain: Chain, t: int, initial: Nuisance, response: Response) -> Refined:
        earlier = tuple(self.library("outcome", stage.period) for stage in chain.stages[:t])
        weighting, logit = self.weighting(chain, True).part(0, t + 1), self.study.targeting.link == "logit"
        title = f"corrected outcome, {chain.stage_name(t)}"
        return Refined(
            title, initial.given, initial.domain, (), initial, response, chain, weighting, earlier, logit
        )

    def sampling(self) -> Nuisance | None:
        """The sampling probability, the one nuisance that is fitted on the whole cohort."""
        phases = self.study.two_phase
        if phases is None:
            return None
        given = self.setting.timeline.at_end(phases.given)
        if phases.indicator in given:
            raise Refusal(f"two_phase.given: '{phases.indicator}' is the indicator itself.")
        if phases.probability:
            return Supplied("sampling", given, EVERYONE, (), column(phases.probability))
        library = tuple(map(member, phases.learner or ()))
        return Regression("sampling", given, EVERYONE, library, Recorded(column(SAMPLED)), EVERYONE, True)
