"""Walks through the periods and decides, in this one place, who is at risk and which cells must be filled."""

from collections import Counter

import numpy as np

from riesz_pipeline.arrays import Array, constant
from riesz_pipeline.data.contract import cells_of
from riesz_pipeline.data.dataset import LATE_CENSORING, Dataset
from riesz_pipeline.data.source import Places
from riesz_pipeline.errors import Problem
from riesz_pipeline.notes import note
from riesz_pipeline.study.model import Study, columns_read
from riesz_pipeline.study.timeline import Period, Timeline, at_risk, followed

_REMEDIES = {
    "outcome": "Name the follow-up indicator under columns.observed, or set missing.outcome to "
    "censor or drop.",
    "covariates": "Fill them in, or set missing.covariates to impute or drop.",
    "other": "Fill them in, or set missing.other to drop.",
}


class FollowUp:
    """Leaves `columns` tidy: NaN after a unit has left, indicators carried forward, and the risk sets."""

    def __init__(self, study: Study, timeline: Timeline, data: Dataset, places: Places) -> None:
        self.study, self.timeline, self.data, self.places = study, timeline, data, places
        self.columns = dict(data.columns)
        self.problems: list[Problem] = []
        self.handled: Counter[tuple[str, str]] = Counter()
        self.dropped = np.zeros(data.size, bool)
        self.censored = np.zeros(data.size, bool)
        self.everyone = np.ones(data.size, bool)
        self.sampled = self.everyone
        self.phase_one: set[str] = set()

    def walk(self) -> None:
        timeline = self.timeline
        self._design()
        for name in timeline.baseline:
            self.require(name, self.everyone, "covariates")
        risk = self.everyone
        ended = {"outcome": ~self.everyone, "competing": ~self.everyone}
        for t in timeline.numbers:
            self._mark(at_risk(t), risk)
            stays = self._until_censoring(timeline[t], risk, single=len(timeline.periods) == 1)
            self._mark(followed(t), stays)
            risk = self._events(timeline[t], stays, ended) if timeline.events else stays
        if not timeline.events:
            self._keep(timeline.outcome, risk, "outcome")
        self._without_roles()

    def _without_roles(self) -> None:
        with_roles = {name for name, _, _ in self.timeline.roles()}
        for name in sorted(self.phase_one - with_roles):
            self.require(name, self.everyone, "covariates")
        # Each estimand checks the other columns that it reads, on the rows where it needs them.
        if self.study.missing.covariates == "drop" and len(self.timeline.periods) == 1:
            for name in sorted(columns_read(self.study).keys() - with_roles):
                self.require(name, self.everyone, "covariates")

    def _design(self) -> None:
        columns, phases = self.study.columns, self.study.two_phase
        folds = self.study.folds if isinstance(self.study.folds, str) else None
        for name in filter(None, (columns.weights, columns.cluster, folds)):
            self.require(name, self.everyone, "other")
        if phases:
            self.sampled = self._indicator(phases.indicator, self.everyone, "other")
            self.phase_one = set(self.timeline.at_end(phases.given))
            # A phase-one column's empty cells can be understood only with the follow-up before it.
            roles = list(self.timeline.roles())
            last = max((i for i, (name, _, _) in enumerate(roles) if name in self.phase_one), default=0)
            self.phase_one |= {
                n for n, role, _ in roles[:last] if role in ("observed", "competing", "outcome")
            }
            if phases.probability:
                self.require(phases.probability, self.sampled, "other")

    def _due(self, name: str, rows: Array) -> Array:
        """The rows in which a column ought to be filled."""
        return rows if self.sampled is self.everyone or name in self.phase_one else rows & self.sampled

    def _gaps(self, name: str, rows: Array) -> Array:
        if name not in self.data.columns or not self.data.has_gaps(name):
            return ~self.everyone
        return np.isnan(self.data[name]) & self._due(name, rows) & ~self.dropped

    def require(self, name: str, rows: Array, role: str, remedy: str = "") -> None:
        gaps, choice = self._gaps(name, rows), getattr(self.study.missing, role)
        if not gaps.any():
            return
        if choice == "refuse":
            hint = " A person's rows end only with censoring or an event." if self.study.long else ""
            text = f"column '{name}' is missing in {self.places.of(gaps)}. {remedy or _REMEDIES[role]}{hint}"
            self.problems.append(Problem(text))
            return
        self.handled[name, choice] += int(gaps.sum())
        if choice == "drop":
            self.dropped |= gaps

    def _keep(self, name: str, rows: Array, role: str) -> None:
        """Requires a column on `rows`, and blanks it elsewhere."""
        contradicts = role == "outcome" and self.study.columns.observed
        remedy = "They are marked as observed. Correct that, or set missing.outcome to censor or drop."
        self.require(name, rows, role, remedy if contradicts else "")
        if name in self.columns and not rows.all():
            self.columns[name] = np.where(rows, self.columns[name], np.nan)

    def _indicator(self, name: str, rows: Array, role: str, default: bool = True) -> Array:
        """Where a 0-or-1 column is 1, among `rows`."""
        if name not in self.data.columns:
            return rows & default
        values = self.data[name]
        self.require(name, rows, role)
        faulty = rows & ~np.isnan(values) & (self.data.kind(name).text | ((values != 0) & (values != 1)))
        if faulty.any():
            text = f"column '{name}' must be 0 or 1, and is not in {self.places.of(faulty)}."
            self.problems.append(Problem(text, cells_of(self.data, name, faulty)))
        return rows & (values == 1)

    def _mark(self, name: str, rows: Array) -> None:
        if not rows.all():
            self.columns[name] = rows.astype(float)

    def _until_censoring(self, period: Period, risk: Array, single: bool) -> Array:
        for name in period.time_varying:
            self._keep(name, risk, "covariates")
        for name in period.treatment:
            self._keep(name, risk, "other")
        stays = self._uncensored(period, risk)
        mediators = [name for name in period.post_treatment + period.mediators if name in self.data.columns]
        late = (
            single and mediators and not stays.all() and not any(self._gaps(n, risk).any() for n in mediators)
        )
        if late:
            self.columns[LATE_CENSORING] = constant(1, self.data.size)
        for name in mediators:
            self._keep(name, risk if late else stays, "other")
        return stays

    def _uncensored(self, period: Period, risk: Array) -> Array:
        stays = risk
        for name in (name for name in period.observed if name in self.data.columns):
            stays = self._indicator(name, risk, "other")
            self.columns[name] = stays.astype(float)
            if (back := self.censored & (self.data[name] == 1)).any():
                note(
                    "returns_after_censoring",
                    f"'{name}' is 1 after an earlier 0 in {self.places.of(back)}. "
                    "A unit is censored from its first 0.",
                )
            self.censored |= risk & (self.data[name] == 0)
            for event in (
                e
                for e in period.outcome + period.competing
                if e in self.data.columns and self.timeline.events
            ):
                if (lost := risk & (self.data[name] == 0) & (self.data[event] == 1)).any():
                    note(
                        "events_after_censoring",
                        f"'{event}' is 1 where '{name}' is 0, in {self.places.of(lost)}. "
                        "Censoring comes first, so these events are not counted.",
                    )
        if self.study.missing.outcome == "censor":
            competed = [self.data[name] == 1 for name in period.competing if name in self.data.columns]
            for name in period.competing + period.outcome:
                gaps = self._gaps(name, stays & ~competed[0] if competed else stays)
                self.handled[name, "censor"] += int(gaps.sum())
                stays = stays & ~gaps
        return stays

    def _events(self, period: Period, stays: Array, ended: dict[str, Array]) -> Array:
        """Carries events forward, and returns those who enter the next period."""
        risk = stays
        for role, names in (("competing", period.competing), ("outcome", period.outcome)):
            for name in (name for name in names if name in self.data.columns):
                happened = self._indicator(name, risk, "outcome", default=False)
                if (both := stays & ~risk & (self.data[name] == 1)).any():
                    note(
                        "tied_events",
                        f"'{name}' and the competing event are both 1 in {self.places.of(both)}. "
                        "The competing event comes first.",
                    )
                ended[role] = ended[role] | happened
                self.columns[name] = ended[role].astype(float)
                risk = risk & ~happened
        return risk
