"""The study without some covariates, whose loss of fit says how strong a confounder like them is."""

from dataclasses import replace

from riesz_pipeline.errors import Refusal, did_you_mean
from riesz_pipeline.estimands.chain import (
    Chain,
    Factor,
    Names,
    OfPropensity,
    PolicyRatio,
    Stage,
    Window,
)
from riesz_pipeline.estimands.setting import Setting
from riesz_pipeline.nuisances.base import Derived
from riesz_pipeline.nuisances.planner import Planner
from riesz_pipeline.nuisances.regression import Recorded


class Without:
    """`written` are one benchmark's columns, as the study names them."""

    def __init__(self, setting: Setting, written: Names) -> None:
        timeline = setting.timeline
        self.written = written
        self.columns = frozenset(column for name in written for column in _columns(setting, name))
        periods = [
            replace(p, time_varying=self._kept(p.time_varying), interim_outcome=self._kept(p.interim_outcome))
            for p in timeline.periods
        ]
        reduced = replace(timeline, baseline=self._kept(timeline.baseline), periods=tuple(periods))
        self.planner = Planner(replace(setting, timeline=reduced))

    def seen_by(self, stage: Stage) -> bool:
        """Whether the stage's regression has any of the columns."""
        return not self.columns.isdisjoint(stage.given)

    def define(self, chain: Chain, features: tuple[Derived, ...]) -> bool:
        """Whether the estimand, or a function that the study supplies, would be another without them."""
        if any(term.fitted_multiplier for stage in chain.stages for term in stage.terms):
            return any(map(self.seen_by, chain.stages))
        read = set(chain.outcome.reads)
        for feature in features:
            if not isinstance(feature, Recorded):
                return True
            read |= set(feature.formula.reads)
        for stage in chain.stages:
            formulas = [stage.plus, stage.regression, stage.representer]
            formulas += [term.multiplier for term in stage.terms]
            for factor in stage.factors or ():
                formulas += [chance for _, chance in getattr(factor, "known_propensities", ())]
            read |= {name for formula in filter(None, formulas) for name in formula.reads}
            read |= {name for term in stage.terms for name in term.point.reads + term.point.columns}
        return not self.columns.isdisjoint(read)

    def chain(self, chain: Chain) -> Chain:
        """The same declaration, with the columns in none of its fits."""
        return chain.but(stages=tuple(map(self._stage, chain.stages)))

    def _stage(self, stage: Stage) -> Stage:
        factors = None if stage.factors is None else tuple(map(self._factor, stage.factors))
        return stage.but(given=self._kept(stage.given), factors=factors)

    def _factor(self, factor: Factor) -> Factor:
        assert not isinstance(factor, OfPropensity)
        if isinstance(factor, PolicyRatio | Window):
            return factor.but(history=self._kept(factor.history))
        return factor.but(given=self._kept(factor.given))

    def _kept(self, names: Names) -> Names:
        return tuple(name for name in names if name not in self.columns)


def _columns(setting: Setting, name: str) -> list[str]:
    """In long data, a column that repeats stands for all its periods."""
    timeline = setting.timeline
    covariates = list(timeline.covariates())
    for spec in setting.study.estimands.values():
        given = (column for columns in spec.own_stages or () for column in columns)
        covariates += [column for column in given if timeline.place(column).role == "baseline"]
    found = [name] if name in covariates else list(timeline.covariates((name,)))
    if not found:
        hint = did_you_mean(name, covariates) or " Name one under columns.baseline or columns.time_varying."
        raise Refusal(f"sensitivity.benchmark: '{name}' is not a covariate of the study.{hint}")
    return found
