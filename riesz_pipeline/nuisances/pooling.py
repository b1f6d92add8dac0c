"""Decides what a pooled treatment or censoring fit sees, by lining the periods' columns up by lag.

Every period must have the same inputs, so a pooled fit can't see all of a growing history. It sees the
baseline, the period's number, its own columns, and those of the last few periods.
"""

from collections.abc import Callable, Iterator
from typing import Literal, NamedTuple

from riesz_pipeline.dataset.formulas import EVERYONE, Formula, Match, fixed
from riesz_pipeline.errors import Refusal, listed
from riesz_pipeline.estimands.adherence import Adherence, PolicySet, UnderPolicy
from riesz_pipeline.estimands.chain import Adherent, Factor, Names, PolicyRatio, Uncensored
from riesz_pipeline.estimands.reachable_rows import MAX_COMBINATIONS, joint_levels, lands_on_observed
from riesz_pipeline.estimands.setting import Setting
from riesz_pipeline.estimands.steps import PeriodStep, steps
from riesz_pipeline.learners.library import Library
from riesz_pipeline.nuisances import adherence
from riesz_pipeline.nuisances.factors import (
    Codes,
    DiscreteRatio,
    Inverse,
    Learned,
    SumOverTerms,
    WeightFactor,
)
from riesz_pipeline.nuisances.pooled import PERIOD, InPeriod, Input, Layer, PooledProbability
from riesz_pipeline.study.expression import names_in
from riesz_pipeline.values import remembered

# The points of a period at which units can be censored. Each has a model of its own.
Exit = Literal["censoring between periods", "censoring", "censoring after the competing event"]
_ROLES = ("time_varying", "treatment", "interim_outcome")


class Lagged(NamedTuple):
    """A role's columns, some periods back."""

    role: str
    lag: int


class Response(NamedTuple):
    """What one period adds to a pooled fit: whether `event` happens, among `rows`."""

    period: int
    rows: Formula
    event: Formula


class Pooling:
    """The factors of a study's `pool`. The periods up to the last horizon are stacked."""

    def __init__(self, setting: Setting, library: Callable[[int], Library]) -> None:
        self.setting, self.timeline, self.data = setting, setting.timeline, setting.data
        self.periods = range(1, setting.timeline.horizons[-1] + 1)
        self.library = library
        self.treated_once = not any(self.timeline[t].treatment for t in self.timeline.numbers[1:])

    def factor(self, factor: Factor) -> WeightFactor | None:
        """The factor from a pooled fit, or None if it is fitted in its own period."""
        pool, rows = self.setting.study.pool, getattr(factor, "rows", None)
        if isinstance(rows, PolicySet) and not isinstance(self.setting, UnderPolicy):
            return self._under(rows.adherence).factor(factor)
        if isinstance(factor, Adherent):
            return self._inverse_of_adhering(factor) if "treatment" in pool else None
        if isinstance(factor, Uncensored) and "censoring" in pool:
            return self._inverse_of_staying(factor)
        if isinstance(factor, PolicyRatio) and "treatment" in pool and not self.treated_once:
            return self._policy_ratio(factor)
        return None

    @remembered
    def _under(self, sets: Adherence) -> "Pooling":
        """A policy that censors its leavers stacks its own risk sets."""
        return Pooling(UnderPolicy.of(self.setting, sets), self.library)

    def _inverse_of_adhering(self, factor: Adherent) -> WeightFactor:
        fit = self.adhering(self._baseline(factor.given))
        return InPeriod(
            adherence.inverse_of_staying(fit, self._higher(factor.period)), _layer(fit, factor.period)
        )

    def _higher(self, period: int) -> Formula | None:
        return adherence.higher_level(self.data, self.timeline[period].treatment, self.timeline.treatments)

    @remembered
    def adhering(self, baseline: Names) -> PooledProbability:
        """Periods in which nobody leaves the policy early have no factor, and so are not stacked."""
        responses = [
            Response(t, step.domain, adherence.response(step.rows, self._higher(t)))
            for t in self.periods
            for step in steps(self.setting, t)
            if step.leaves_policy
        ]
        now = [Lagged(role, 0) for role in ("time_varying", "treatment", "midway")]
        return self._pooled(adherence.TITLE, responses, baseline, [*self._past(0), *now])

    def _inverse_of_staying(self, factor: Uncensored) -> WeightFactor | None:
        for point, step in self.exits(factor.period).items():
            if (step.domain, step.rows) == (factor.rows, factor.stays):
                fit = self.staying(point, self._baseline(factor.given))
                return InPeriod(Inverse(fit), _layer(fit, factor.period))
        return None

    def _policy_ratio(self, factor: PolicyRatio) -> WeightFactor | None:
        changed = factor.terms[0].point.columns
        if not changed:
            return None
        if changed != self.timeline[factor.period].treatment:
            raise Refusal(
                f"pool: the policy sets only some of period {factor.period}'s treatments, and a pooled fit "
                "models them together. Set them all, or leave treatment out of pool."
            )
        levels = self.levels()
        fitted = levels[1:] if len(levels) == 2 else levels
        fits = [self.propensity(codes, self._baseline(factor.history)) for codes in fitted]
        propensities = tuple(InPeriod(Learned(fit), _layer(fit, factor.period)) for fit in fits)
        ratios = [DiscreteRatio(term, levels, propensities) for term in factor.terms]
        return ratios[0] if len(ratios) == 1 else SumOverTerms(tuple((ratio,) for ratio in ratios))

    def _baseline(self, given: Names) -> Names:
        """The columns of a fit that belong to no period, such as the baseline and `by`."""
        midway = {name for t in self.periods for name in self.timeline.read_midway(t)}
        return tuple(name for name in given if self.timeline.place(name).period == 0 and name not in midway)

    @remembered
    def exits(self, period: int) -> dict[Exit, PeriodStep]:
        """The period's steps at which anyone is censored."""
        found: dict[Exit, PeriodStep] = {}
        for step in steps(self.setting, period):
            if step.before_treatment:
                found["censoring between periods"] = step
            elif not step.leaves_policy:
                found["censoring after the competing event" if "censoring" in found else "censoring"] = step
        return {at: step for at, step in found.items() if self.setting.anyone_leaves(step.domain, step.rows)}

    def _treated(self, period: int) -> Formula:
        """The units whose treatment in the period is recorded."""
        return next(step.domain for step in steps(self.setting, period) if not step.before_treatment)

    @remembered
    def levels(self) -> tuple[Codes, ...]:
        """The treatments' combinations that anyone has, in any period."""
        self._check_alike("treatment")
        found: set[Codes] = set()
        for t in self.periods:
            columns, present = self.timeline[t].treatment, self._treated(t).holds(self.data)
            possible = joint_levels(self.data, columns)
            for codes in possible or ():
                if (present & lands_on_observed(fixed(columns, codes), self.data, self.data)).any():
                    found.add(codes)
            if possible is None or len(found) > MAX_COMBINATIONS:
                raise Refusal(
                    f"pool: {listed(columns)} has too many values for a pooled propensity. Leave treatment "
                    "out of pool."
                )
        return tuple(sorted(found))

    @remembered
    def propensity(self, codes: Codes, baseline: Names) -> PooledProbability:
        responses = [
            Response(t, self._treated(t), Match(self.timeline[t].treatment, (codes,))) for t in self.periods
        ]
        columns = zip(self.timeline[1].treatment, codes, strict=True)
        level = " and ".join(str(self.data.kind(name).level(code)) for name, code in columns)
        title = "treatment" if len(self.levels()) == 2 else f"treatment {level}"
        return self._pooled(title, responses, baseline, [*self._past(0), Lagged("time_varying", 0)])

    @remembered
    def staying(self, point: Exit, baseline: Names) -> PooledProbability:
        """Periods in which nobody leaves here have no factor, and so are not stacked."""
        leaving = {t: self.exits(t)[point] for t in self.periods if point in self.exits(t)}
        responses = [Response(t, step.domain, step.rows) for t, step in leaving.items()]
        if point == "censoring between periods":
            lagged = [*self._past(1), *(Lagged(role, 1) for role in _ROLES)]
        else:
            lagged = [*self._past(0), Lagged("time_varying", 0), Lagged("treatment", 0)]
        if self.treated_once:
            baseline += self.timeline[1].treatment
            lagged = [entry for entry in lagged if entry.role != "treatment"]
        return self._pooled(point, responses, baseline, lagged)

    def _past(self, back: int) -> list[Lagged]:
        """The history before the period that lies `back` periods ago. It has the previous treatment."""
        history = self.setting.study.history
        depth = 1 if history is None else min(history, len(self.periods))
        lags = range(back + depth, back, -1)
        return [Lagged(role, lag) for lag in lags for role in _ROLES] or [Lagged("treatment", back + 1)]

    def _pooled(
        self, title: str, responses: list[Response], baseline: Names, lagged: list[Lagged]
    ) -> PooledProbability:
        numbers = [response.period for response in responses]
        last = numbers[-1]
        inputs = dict(self._inputs(numbers, baseline, [entry for entry in lagged if entry.lag < last]))
        layers = tuple(
            Layer(*response, tuple(sources[i] for sources in inputs.values()))
            for i, response in enumerate(responses)
        )
        given = (*dict.fromkeys(name for layer in layers for name in layer.columns), PERIOD)
        title = f"{title}, pooled over {len(layers)} period{'s' * (len(layers) > 1)}"
        return PooledProbability(title, given, EVERYONE, self._library(last), tuple(inputs), layers)

    def _inputs(
        self, numbers: list[int], baseline: Names, lagged: list[Lagged]
    ) -> Iterator[tuple[Input, list[str | float]]]:
        """Each input with its source in each period. It is named as in the last, as features read it."""
        for name in baseline:
            yield Input(name, name), [name] * len(numbers)
        yield Input(PERIOD, "the period"), [float(t) for t in numbers]
        bare = {wide: name for t in self.periods for name, wide in self.timeline.aliases(t)}
        padded = set()
        for role, lag in lagged:
            self._check_alike(role)
            for position, name in enumerate(self._columns(role, numbers[-1] - lag)):
                filler = self._filler(name)
                sources = [self._columns(role, t - lag)[position] if t > lag else filler for t in numbers]
                words = bare.get(name) or f"{self._columns(role, 1)[position]} and its successors"
                yield Input(name, f"{words} at lag {lag}"), sources
                if numbers[0] <= lag:
                    padded.add(lag)
        for lag in sorted(padded):
            too_early: list[str | float] = [float(t <= lag) for t in numbers]
            yield Input(f"@@no lag {lag}", f"whether there is no lag {lag}"), too_early

    def _columns(self, role: str, period: int) -> Names:
        return self.timeline.read_midway(period) if role == "midway" else getattr(self.timeline[period], role)

    def _filler(self, name: str) -> float:
        """What stands for a column before the first period. An indicator takes up its effect."""
        return (self.data.levels(name) or (0.0,))[0]

    def _check_alike(self, role: str) -> None:
        """Columns are matched by their position in each period's list, so the lists must correspond."""
        # The last period's outcome is in nobody's history.
        for t in self.periods[1 : -1 if role == "interim_outcome" else None]:
            first, now = self._columns(role, 1), self._columns(role, t)
            if len(now) != len(first):
                what = "earlier outcomes" if role == "interim_outcome" else f"columns.{role}"
                raise Refusal(
                    f"pool needs the same number of {what} in every period. Period 1 has {len(first)}, and "
                    f"period {t} has {len(now)}."
                )
            for a, b in zip(first, now, strict=True):
                kinds = self.data.kind(a), self.data.kind(b)
                if len({(kind.labels, kind.categorical) for kind in kinds}) > 1:
                    raise Refusal(f"pool: '{a}' and '{b}' are one input, and differ in type or in labels.")

    def _library(self, period: int) -> Library:
        library = self.library(period)
        given_once = self.timeline.treatments if self.treated_once else ()
        for feature in (feature for member in library for feature in member.features):
            for name in names_in(feature.text):
                if self.timeline.place(name).period and name not in given_once:
                    raise Refusal(
                        f"pool: the representer's feature '{feature.text}' reads '{name}', which belongs to "
                        "one period. Use baseline columns or, with several rows a person, a bare name."
                    )
        return library


def _layer(fit: PooledProbability, period: int) -> Layer:
    return next(layer for layer in fit.layers if layer.period == period)
