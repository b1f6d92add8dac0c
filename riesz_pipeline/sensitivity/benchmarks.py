"""The study without some covariates, whose loss of fit says how strong a confounder like them is."""

from dataclasses import replace

from riesz_pipeline.errors import Refusal, did_you_mean
from riesz_pipeline.estimands.chain import Chain, Factor, Functional, Names, PolicyRatio, Stage
from riesz_pipeline.estimands.estimand import Setting
from riesz_pipeline.nuisances.planner import Planner
from riesz_pipeline.study.estimands import Custom
from riesz_pipeline.study.timeline import wide_name

_COVARIATES = ("baseline", "time_varying", "interim_outcome")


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

    def define(self, chain: Chain) -> bool:
        """Whether the estimand, or a function that the study supplies, would be another without them."""
        read = set(chain.outcome.reads)
        for stage in chain.stages:
            formulas = [stage.plus, stage.regression, stage.representer]
            formulas += [term.multiplier for term in stage.terms]
            for factor in stage.factors or ():
                formulas += [chance for _, chance in getattr(factor, "known_propensities", ())]
            read |= {name for formula in filter(None, formulas) for name in formula.reads}
            read |= {name for term in stage.terms for name in term.point.reads + term.point.columns}
        return not self.columns.isdisjoint(read)

    def functional(self, functional: Functional) -> Functional:
        """The same declaration, with the columns in none of its fits."""
        chain = functional.chain.but(stages=tuple(map(self._stage, functional.chain.stages)))
        return chain if isinstance(functional, Chain) else functional.but(under=chain)

    def _stage(self, stage: Stage) -> Stage:
        factors = None if stage.factors is None else tuple(map(self._factor, stage.factors))
        return stage.but(given=self._kept(stage.given), factors=factors)

    def _factor(self, factor: Factor) -> Factor:
        if isinstance(factor, PolicyRatio):
            return factor.but(history=self._kept(factor.history))
        return factor.but(given=self._kept(factor.given))

    def _kept(self, names: Names) -> Names:
        return tuple(name for name in names if name not in self.columns)


def _columns(setting: Setting, name: str) -> list[str]:
    """In long data, a column that repeats stands for all its periods."""
    timeline = setting.timeline
    covariates = [column.name for column in timeline.columns() if column.role in _COVARIATES]
    for spec in setting.study.estimands.values():
        given = (
            (column for stage in spec.stages for column in stage.given) if isinstance(spec, Custom) else ()
        )
        covariates += [column for column in given if timeline.place(column).role == "baseline"]
    meant = [wide_name(name, t) for t in timeline.numbers] if name in timeline.repeated else [name]
    found = [column for column in meant if column in covariates]
    if not found:
        hint = did_you_mean(name, covariates) or " Name one under columns.baseline or columns.time_varying."
        raise Refusal(f"sensitivity.benchmark: '{name}' is not a covariate of the study.{hint}")
    return found
