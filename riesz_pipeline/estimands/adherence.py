"""Leaving a policy inside a period of start-stop rows, which is censoring for that policy alone.

An event never counts for a treatment that the person had left. As with any censoring, the leavers count on
average for half of the period:

    in its first half       they are censored at its start, given their covariates when they left
    in its second half      they count as followed through it, free of events

A late leaver's change then counts from the next period's start, where the propensity weighs it, and so does
any event that came after it. One who has changed again by then is censored between the two periods.

A rule is read at each period's start. A change that it calls for before then, on new covariates, counts as a
late one does. An event that it brings on is then weighted like the survivors who made the same change.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from riesz_pipeline.arrays import Array
from riesz_pipeline.cohort.changes import HALF, MAX_CHANGES, at_change, change_time, last_change_time
from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.dataset.formulas import EVERYONE, Formula, product
from riesz_pipeline.estimands.chain import Names, Term
from riesz_pipeline.estimands.reachable_rows import reached_by
from riesz_pipeline.estimands.setting import Setting
from riesz_pipeline.study.timeline import wide_name
from riesz_pipeline.values import Value

_SETS = ("at risk", "recorded", "followed", "adherent", "deferred", "not deferred")


class Leaving(Value):
    """When, in one period, each person's treatment first changes in a way that the policy does not allow."""

    period: int
    # The columns of the changes' times, in order, and then that of the last change. Empty if there are none.
    times: Names = ()
    # The policy's terms, if any change agrees with one, and each change's columns with those they replace.
    terms: tuple[Term, ...] = ()
    rows: tuple[tuple[tuple[str, str], ...], ...] = ()

    def first(self, data: Dataset) -> tuple[Array, Array]:
        """The time of each unit's first such change, or NaN, and whether the rule calls for it."""
        time, called_for = np.full(data.size, np.nan), np.zeros(data.size, bool)
        for number, name in enumerate(self.times[:-1]):
            agrees, needed = self.judged(data, number)
            is_first = np.isnan(time) & (needed | ~agrees)
            time, called_for = np.where(is_first, data[name], time), called_for | (is_first & needed)
        return time, called_for

    def judged(self, data: Dataset, number: int) -> tuple[Array, Array]:
        """Whether the policy could give the new treatment, and whether it could no longer give the old."""
        agrees, needed = np.zeros((2, data.size), bool)
        if number >= len(self.rows):
            return agrees, needed
        changed, columns = ~np.isnan(data[self.times[number]]), set(data.columns)
        new = {name: np.where(changed, data[then], data[name]) for name, then in self.rows[number]}
        # The term must be the one that gave the period's first treatment, or a random draw would allow any.
        for term in self.terms:
            covariates = {name: new[name] for name in new.keys() - set(term.point.columns)}
            at_start, after, if_unchanged = (
                reached_by(term, columns, data.replacing(values)) for values in ({}, new, covariates)
            )
            agrees |= changed & at_start & after
            needed |= changed & at_start & after & ~if_unchanged
        return agrees, needed

    def changes_again(self, data: Dataset, left: Array) -> Array:
        """Whether the treatment changes once more by the period's end."""
        return data[self.times[-1]] > left if self.times else np.zeros(data.size, bool)


class PeriodSets(Value):
    """A period's risk sets under the natural course, its event columns, and how the policy is left in it."""

    at_risk: Formula
    recorded: Formula
    followed: Formula
    events: Names
    leaving: Leaving


class Adherence(Value):
    """A policy's own risk sets. Policies that are left by the same changes share them, and so their fits."""

    periods: tuple[PeriodSets, ...]

    def sets(self, data: Dataset) -> list[dict[str, Array]]:
        """The policy's risk sets in each period, for the observed data."""
        if self not in data.memo:
            data.memo[self] = self._walk(data)
        return data.memo[self]

    def _walk(self, data: Dataset) -> list[dict[str, Array]]:
        gone = deferred = changed_again = np.zeros(data.size, bool)
        made = []
        for period in self.periods:
            natural = (period.at_risk, period.recorded, period.followed)
            at_risk, recorded, followed = ((rows.holds(data) & ~gone) | deferred for rows in natural)
            recorded, followed = recorded & ~changed_again, followed & ~changed_again
            left, called_for = period.leaving.first(data)
            early = (left < HALF) & ~called_for
            late = followed & ~np.isnan(left) & ~early
            deferred = late & np.any([data[name] == 1 for name in period.events], axis=0)
            sets = (at_risk, recorded, followed, followed & ~early, deferred, ~deferred)
            made.append(dict(zip(_SETS, sets, strict=True)))
            gone = gone | changed_again | early
            changed_again = late & period.leaving.changes_again(data, left)
        return made


class PolicySet(Formula):
    """The indicator of one of a policy's own risk sets."""

    adherence: Adherence
    name: str
    period: int

    @property
    def reads(self) -> tuple[str, ...]:
        periods = self.adherence.periods[: self.period]
        return tuple(name for period in periods for name in period.followed.reads + period.leaving.times)

    def evaluate(self, data: Dataset, like: str | None = None) -> Array:
        return self.adherence.sets(data)[self.period - 1][self.name].astype(float)


@dataclass(frozen=True)
class UnderPolicy(Setting):
    """The study as one policy sees it, with its leavers censored."""

    adherence: Adherence = field(kw_only=True)

    @classmethod
    def of(cls, setting: Setting, adherence: Adherence) -> "UnderPolicy":
        """`setting` is that of the natural course."""
        return cls(**vars(setting), adherence=adherence)

    def risk_set(self, name: str, period: int, otherwise: Formula = EVERYONE) -> Formula:
        if name in _SETS:
            return PolicySet(self.adherence, name, period)
        return super().risk_set(name, period, otherwise)

    def outcome(self, period: int) -> Formula:
        return product(super().outcome(period), self.risk_set("not deferred", period))


class BeforePolicy(Setting):
    """The study before its policy is known. Whoever may be at risk under some policy counts as at risk."""

    def at_risk(self, period: int) -> Formula:
        return self.risk_set("at risk or carried", period, super().at_risk(period))


def can_be_left(setting: Setting) -> bool:
    """Whether any treatment changes inside a period."""
    return any(change_time(t, 1) in setting.data.columns for t in setting.timeline.numbers)


def under_policy(setting: Setting, terms: Sequence[tuple[Term, ...]]) -> Setting:
    """The study under the policy that has these terms in each period, or as it is if nobody leaves that."""
    if not can_be_left(setting):
        return setting
    periods = []
    for t, own in enumerate(terms, 1):
        at_risk, period = setting.at_risk(t), setting.timeline[t]
        natural = (at_risk, setting.risk_set("recorded", t, at_risk), setting.followed(t))
        periods.append(PeriodSets(*natural, period.competing + period.outcome, _leaving(setting, t, own)))
    if not any(period.leaving.times for period in periods):
        return setting
    return UnderPolicy.of(setting, Adherence(tuple(periods)))


def _leaving(setting: Setting, t: int, terms: tuple[Term, ...]) -> Leaving:
    data = setting.data
    times = tuple(name for k in range(1, MAX_CHANGES + 2) if (name := change_time(t, k)) in data.columns)
    # A policy that tilts the natural treatment's odds, or sets nothing, takes its changes as they come.
    if not times or any(term.fitted_multiplier or not term.point.changes for term in terms):
        return Leaving(t)
    names = [wide_name(name, t) for name in setting.timeline.repeated]
    rows = tuple(tuple((name, at_change(name, k)) for name in names) for k in range(1, MAX_CHANGES + 1))
    leaving = Leaving(t, (*times, last_change_time(t)), terms, rows[: len(times)])
    if np.isnan(leaving.first(data)[0]).all():
        return Leaving(t)
    if any(leaving.judged(data, number)[0].any() for number in range(len(times))):
        return leaving
    return Leaving(t, leaving.times)
