"""Walks through the periods and decides, in this one place, who is at risk and where each unit leaves.

Within a period the sets are nested, in this order:

    at risk ⊇ recorded ⊇ measured (post-treatment, then mediators) ⊇ followed ⊇ spared ⊇ seen
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from riesz_pipeline.arrays import Array
from riesz_pipeline.cells.source import Places
from riesz_pipeline.cohort.changes import carried_into
from riesz_pipeline.cohort.contract import cells_of
from riesz_pipeline.cohort.gaps import Choice, Gaps
from riesz_pipeline.cohort.missing_times import check_missing_times
from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.errors import Problem, listed
from riesz_pipeline.notes import guess, warn
from riesz_pipeline.study.model import Study
from riesz_pipeline.study.references import columns_read
from riesz_pipeline.study.timeline import Names, Period, Timeline, measured_early, risk_set

# For start-stop rows: the period before whose covariates and treatment a unit is censored, or 0.
GONE_BY = "@@gone by"
# Columns that the same censored units lack, but for this share of them, are measured together.
_STRAY_GAPS = 0.02
# Lacking a visit's covariates means having left, if this share of those who lack them are never seen again.
_NEVER_RETURN = 0.9
# Imputing for no more than this share of the units can't matter.
_NEGLIGIBLE = 0.01


@dataclass(frozen=True)
class Censored:
    """The units that leave at one point of a period."""

    period: int
    before: str
    units: Array


class RiskSets:
    """Leaves `columns` tidy: NaN after a unit has left, events carried forward, and the risk sets."""

    def __init__(self, study: Study, timeline: Timeline, data: Dataset, places: Places) -> None:
        self.study, self.timeline, self.data, self.places = study, timeline, data, places
        self.columns = dict(data.columns)
        self.gaps = Gaps(study, timeline, data, places)
        self.problems = self.gaps.problems
        self.censoring: list[Censored] = []
        self.everyone = np.ones(data.size, bool)
        self.marked_censored = ~self.everyone
        self.ended = {"outcome": ~self.everyone, "competing": ~self.everyone}
        # Whether the study lets a unit leave before the point that the walk has reached.
        self.late = False

    def walk(self) -> None:
        """Fills `columns`, `censoring` and `problems`."""
        self._design()
        for name in self.timeline.baseline:
            self.gaps.settle(name, self.everyone, "covariates")
        self._check_missing_times()
        at_risk = self.everyone
        for t in self.timeline.numbers:
            at_risk = self._period(t, at_risk)
        self._without_roles(at_risk)

    def _design(self) -> None:
        phases = self.study.two_phase
        for name in self.study.design_columns():
            self.gaps.settle(name, self.everyone, "other")
        if phases is None:
            return
        self.gaps.settle(phases.indicator, self.everyone, "other")
        self.gaps.sampled = self._is_one(phases.indicator, self.everyone, if_absent=True)
        self.gaps.phase_one = self._phase_one(phases.given)
        if phases.probability:
            self.gaps.settle(phases.probability, self.everyone, "other")

    def _check_missing_times(self) -> None:
        spec, timeline = self.study.follow_up, self.timeline
        if not (spec and timeline.times) or self.study.missing.outcome == "refuse":
            return
        if self.gaps.find(timeline.outcome, self.everyone).any():
            units = self.gaps.due(spec.time, ~self.gaps.dropped)
            check_missing_times(spec, self.data, timeline.baseline + timeline.treatments, units)

    def _phase_one(self, given: tuple[str, ...]) -> set[str]:
        """A phase-one column's empty cells can be understood only with the follow-up before it."""
        named = set(self.timeline.at_end(given))
        columns = list(self.timeline.columns())
        last = max((i for i, column in enumerate(columns) if column.name in named), default=0)
        return named | {c.name for c in columns[:last] if c.role in ("observed", "competing", "outcome")}

    def _without_roles(self, followed: Array) -> None:
        with_roles = {column.name for column in self.timeline.columns()}
        for name in sorted(self.gaps.phase_one - with_roles):
            self.gaps.settle(name, self.everyone, "covariates")
        # Each estimand checks the other columns that it reads, on the rows where it needs them.
        if self.study.missing.covariates == "drop" and len(self.timeline.periods) == 1:
            for name in sorted(columns_read(self.study).keys() - with_roles):
                # A column that only the censored lack may be one that comes after censoring.
                if self.timeline.events or self.gaps.find(name, followed).any():
                    self.gaps.settle(name, self.everyone, "covariates")

    def _period(self, t: int, at_risk: Array) -> Array:
        """Returns those who enter the next period."""
        period = self.timeline[t]
        self._mark("at risk", t, at_risk)
        present = at_risk & (self.data.columns.get(GONE_BY, 0) != t)
        present = present & ~self._stopped(t, present)
        present = present & ~self._left_before_the_visit(t, present)
        recorded = self._recorded(t, at_risk, present)
        uncensored = self._uncensored(period, present & recorded)
        uncensored = uncensored & ~self._left_before_the_outcome(t, uncensored)
        followed = self._through_mediators(t, recorded, uncensored)
        self._mark("followed", t, followed)
        if self.timeline.events:
            return self._events(t, followed)
        self._blank_outside(followed, *period.outcome, *period.interim_outcome)
        return followed

    def _stopped(self, t: int, at_risk: Array) -> Array:
        """The units whose record just stops: they have nothing in this period, and no outcome."""
        censors = self._censors_where_records_stop
        if t == 1 or (self._drops and not censors):
            return self.gaps.nobody
        self.late |= censors
        outcome = self.timeline[t].outcome or (self.timeline.outcome,)
        names = [name for _, columns in self.timeline[t].roles() for name in columns]
        stopped = at_risk & self.gaps.find(outcome[0], at_risk)
        if not names or not stopped.any():
            return self.gaps.nobody
        for name in names:
            if name in self.data.columns:
                stopped = stopped & np.isnan(self.data[name])
        if censors:
            self.gaps.count(names[0], "censor", stopped)
        elif stopped.any():
            self.problems.append(
                Problem(
                    f"the record stops before period {t} in {self.places.of(stopped)}. A person's rows end "
                    "only with censoring or an event. To censor them where they stop, set missing.outcome "
                    "to censor."
                )
            )
        return stopped

    @property
    def _drops(self) -> bool:
        missing = self.study.missing
        return "drop" in (missing.outcome, missing.covariates, missing.other)

    @property
    def _censors_where_records_stop(self) -> bool:
        """Why a record stops may lie in its earlier periods, which censoring uses and dropping would lose."""
        return self.study.missing.outcome == "censor" or (self._drops and self._can_censor_on_entry())

    @cached_property
    def _last_seen(self) -> Array:
        """The last period in which anything is measured. Treatments and marks are often filled in for all."""
        last = np.zeros(self.data.size, int)
        for name, role, t in self.timeline.columns():
            if role not in ("treatment", "observed") and name in self.data.columns:
                last[~np.isnan(self.data[name])] = t
        return last

    def _never_seen_after(self, t: int, rows: Array) -> Array:
        return self.gaps.find(self.timeline.outcome, rows) & (self._last_seen <= t)

    def _left_before_the_outcome(self, t: int, rows: Array) -> Array:
        """The units that lack an earlier value of a final outcome and never return. They are censored at it.

        Imputing it would make a history that nobody who stays has, and so one that no weight can reach.
        """
        names = self.timeline[t].interim_outcome
        if not names or not self._censors_where_records_stop:
            return self.gaps.nobody
        left = self._never_seen_after(t, self.gaps.find(names[0], rows))
        self.gaps.count(names[0], "censor", left)
        return left

    def _left_before_the_visit(self, t: int, rows: Array) -> Array:
        """The units that lack all of a period's covariates, where that nearly always means having left."""
        names, choice = self.timeline[t].time_varying, self.study.missing.covariates
        lacking = rows
        for name in names:
            lacking = self.gaps.find(name, lacking)
        if not names or not lacking.any():
            return self.gaps.nobody
        left = self._never_seen_after(t - 1, lacking)
        if not self._censors_where_records_stop:
            marks = (name for period in self.timeline.periods[t - 1 :] for name in period.observed)
            lost = np.any([self.data[name] == 0 for name in marks if name in self.data.columns], axis=0)
            left = left & lost & (choice != "refuse")
        if left.sum() < _NEVER_RETURN * lacking.sum():
            return self.gaps.nobody
        if t > 1 and self._can_censor_on_entry():
            self.gaps.count(names[0], "censor", left)
            return left
        # A chain begins with the first treatment, so it has no stage for leaving before that.
        if t == 1 and choice == "impute" and left.sum() > _NEGLIGIBLE * rows.sum():
            warn("left_before_covariates", count=int(left.sum()), columns=listed(names))
        return self.gaps.nobody

    def _can_censor_on_entry(self) -> bool:
        """A custom estimand has no stage for it, and it would hide a two-phase study's later columns."""
        return not self.gaps.has_custom_estimand and self.study.two_phase is None

    def _recorded(self, t: int, at_risk: Array, present: Array) -> Array:
        """The units whose covariates and treatment are known. Whoever lacks them leaves on entry."""
        period = self.timeline[t]
        if not period.time_varying + period.treatment:
            return at_risk
        recorded = self._having(period.time_varying, present, "covariates")
        recorded = self._having(period.treatment, recorded, "other")
        self._blank_outside(recorded | self._carried(t, at_risk), *period.time_varying, *period.treatment)
        if self._leave(t, "covariates and treatment", at_risk, recorded):
            self._mark("recorded", t, recorded)
        return recorded

    def _carried(self, t: int, at_risk: Array) -> Array:
        """The units whose event a policy may count in this period, since it came after a change."""
        if carried_into(t) not in self.columns:
            return self.gaps.nobody
        carried = (self.columns[carried_into(t)] == 1) & (
            self.columns.get(risk_set("followed", t - 1), 1) == 1
        )
        self.columns[risk_set("at risk or carried", t)] = (at_risk | carried).astype(float)
        return carried

    def _uncensored(self, period: Period, rows: Array) -> Array:
        """The units that are followed to the period's end: marked as observed, and with a known outcome."""
        for name in period.observed:
            rows = self._observed(name, period, self._having((name,), rows, "other"))
            self.late = True
        remedy = ""
        if self.study.columns.observed:
            remedy = "They are marked as observed. Correct that, or set missing.outcome to censor or drop."
        for name in period.competing or period.outcome:
            due = rows & ~self._blank_for_the_event(name, period, rows) if period.competing else rows
            rows = rows & ~self.gaps.settle(name, due, "outcome", late=self.late, remedy=remedy)
            self.late |= self.study.missing.outcome == "censor"
        return rows

    def _blank_for_the_event(self, competing: str, period: Period, rows: Array) -> Array:
        """Some files leave the competing event empty once the outcome has happened. It is then 0."""
        if period.outcome[0] not in self.data.columns:
            return self.gaps.nobody
        events = self.gaps.due(competing, rows) & (self.data[period.outcome[0]] == 1)
        blank = self.gaps.find(competing, events)
        return blank if blank.sum() > events.sum() / 2 else self.gaps.nobody

    def _observed(self, name: str, period: Period, rows: Array) -> Array:
        stays = self._is_one(name, rows, if_absent=True)
        if name not in self.data.columns:
            return stays
        self.columns[name] = stays.astype(float)
        leaves = rows & (self.data[name] == 0)
        returns = self.marked_censored & (self.data[name] == 1)
        self.marked_censored = self.marked_censored | leaves
        if returns.any():
            warn("returns_after_censoring", name=name, rows=self.places.of(returns))
        for event in period.outcome + period.competing if self.timeline.events else ():
            hidden = leaves & (self.data.columns.get(event, 0) == 1)
            if hidden.any():
                warn("events_after_censoring", event=event, name=name, rows=self.places.of(hidden))
        return stays

    def _through_mediators(self, t: int, recorded: Array, uncensored: Array) -> Array:
        """Places each censored unit before or after the mediators, and returns those followed to the end.

        With `censoring: after_mediators`, a censored unit leaves before the first columns that it lacks.
        """
        measured = recorded
        for role, block in self.timeline[t].mediating():
            batches = self._batches(block, measured & ~uncensored)
            for names in batches:
                staying = self._measured(names, measured, uncensored)
                before = role.replace("_", "-") + (f" {listed(names)}" if len(batches) > 1 else "")
                self._leave(t, before, measured, staying)
                measured = staying
                if names != batches[-1]:
                    self.columns |= {
                        risk_set(measured_early(name), t): staying.astype(float) for name in names
                    }
            self._mark(role, t, measured)
        followed = measured & uncensored
        self._leave(t, "outcome", measured, followed)
        return followed

    def _batches(self, block: Names, censored: Array) -> list[Names]:
        """A block's columns in the order of measuring: first those that the most censored units have.

        A block is drawn jointly, so its order changes no estimand. It only says what leaving may depend on.
        """
        if not self.timeline.censors_after_mediators:
            return [block]
        lacking = {name: self.gaps.find(name, censored) for name in block}
        tolerated = _STRAY_GAPS * self.gaps.due(block[0], censored).sum()
        batches: list[list[str]] = []
        gone = gone_before_batch = self.gaps.nobody
        for name in sorted(block, key=lambda name: (lacking[name].sum(), name)):
            gone = gone | lacking[name]
            if not batches or (gone & ~gone_before_batch).sum() > tolerated:
                batches.append([])
                gone_before_batch = gone
            batches[-1].append(name)
        return [tuple(sorted(batch, key=block.index)) for batch in batches]

    def _measured(self, names: Names, present: Array, uncensored: Array) -> Array:
        """The units in `present` whose values of the columns are used. The others' values are blanked."""
        lacking = np.any([self.gaps.find(name, present) for name in names], axis=0)
        if self.timeline.censors_after_mediators:
            staying = present & (uncensored | ~lacking)
        else:
            staying = present & uncensored
            self._note_unused(names, present & ~uncensored & ~lacking)
        staying = self._having(names, staying, "other")
        self._blank_outside(staying, *names)
        return staying

    def _note_unused(self, names: tuple[str, ...], censored_with_values: Array) -> None:
        if self.study.censoring is None and self.gaps.due(names[0], censored_with_values).any():
            guess(
                "Censoring comes before each period's mediators, so those of the units that are censored "
                "in it are not used (censoring).",
            )

    def _events(self, t: int, followed: Array) -> Array:
        """Carries events forward, and returns those who are free of them."""
        period = self.timeline[t]
        (outcome,) = period.outcome
        self.late = True
        seen = followed
        for name in period.competing:
            competed = self._event("competing", name, followed)
            ties = competed & (self.data.columns.get(outcome, 0) == 1)
            if ties.any():
                warn("tied_events", name=outcome, rows=self.places.of(ties))
            # Only those whom the competing event spared can lack the outcome, so they leave after it.
            spared = followed & ~competed
            seen = self._having(period.outcome, spared, "outcome")
            if self._leave(t, "outcome, after the competing event", spared, seen):
                self._mark("spared", t, spared)
                self._mark("seen", t, seen)
        return seen & ~self._event("outcome", outcome, seen)

    def _event(self, role: str, name: str, rows: Array) -> Array:
        happened = self._is_one(name, rows, if_absent=False)
        self.ended[role] = self.ended[role] | happened
        if name in self.data.columns:
            self.columns[name] = self.ended[role].astype(float)
        return happened

    def _having(self, names: tuple[str, ...], rows: Array, key: Choice) -> Array:
        """`rows`, less those who are censored for a gap in one of the columns."""
        for name in names:
            censored = self.gaps.settle(name, rows, key, late=self.late)
            rows = rows & ~censored if censored.any() else rows
        return rows

    def _is_one(self, name: str, rows: Array, *, if_absent: bool) -> Array:
        """Where a 0-or-1 column is 1, among `rows`. An absent column has a problem of its own."""
        if name not in self.data.columns:
            return rows & if_absent
        values = self.data[name]
        neither = self.data.kind(name).text | ((values != 0) & (values != 1))
        faulty = rows & ~np.isnan(values) & neither
        if faulty.any():
            text = f"column '{name}' must be 0 or 1, and is not in {self.places.of(faulty)}."
            self.problems.append(Problem(text, cells_of(self.data, name, faulty)))
        return rows & (values == 1)

    def _blank_outside(self, rows: Array, *names: str) -> None:
        for name in names:
            if name in self.columns and not rows.all():
                self.columns[name] = np.where(rows, self.columns[name], np.nan)

    def _mark(self, name: str, t: int, rows: Array) -> None:
        if not rows.all():
            self.columns[risk_set(name, t)] = rows.astype(float)

    def _leave(self, t: int, before: str, present: Array, staying: Array) -> bool:
        """Records who is censored at this point, and returns whether anyone is."""
        leaving = present & ~staying
        if leaving.any():
            self.censoring.append(Censored(t, before, leaving))
        return bool(leaving.any())
