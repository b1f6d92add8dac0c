"""What becomes of a unit with an empty cell that censoring, an event and two-phase sampling don't explain."""

from collections import Counter
from typing import Literal

import numpy as np

from riesz_pipeline.arrays import Array
from riesz_pipeline.cells.source import Places
from riesz_pipeline.dataset.dataset import Dataset, distinct
from riesz_pipeline.errors import Problem
from riesz_pipeline.study.model import Study
from riesz_pipeline.study.references import declares_stages
from riesz_pipeline.study.timeline import Timeline

# The key under `missing` that speaks for a column.
Choice = Literal["outcome", "covariates", "other"]
Action = Literal["drop", "impute", "censor", "unsample"]

# Where dropping selects and nothing else can be done, losing this share of the units does no harm.
_NEGLIGIBLE = 0.01
# Shares of empty cells that differ by no more than this are alike.
_AS_COMPLETE = 0.05

_REMEDIES = {
    "outcome": "Name the follow-up indicator under columns.observed, or set missing.outcome to "
    "censor or drop.",
    "covariates": "Fill them in, or set missing.covariates to impute or drop.",
    "other": "Fill them in, or set missing.other to drop.",
}


class Gaps:
    """Applies the study's `missing` choices, and keeps count.

    Dropping a unit is sound only for a cell that everyone could have lacked. A later cell can be lacked
    only by those who got that far, so dropping them would leave too many who died or left early: they are
    censored at the gap. A phase-two cell can be lacked only by the sampled: they count as not sampled.
    """

    def __init__(self, study: Study, timeline: Timeline, data: Dataset, places: Places) -> None:
        self.study, self.timeline, self.data, self.places = study, timeline, data, places
        self.problems: list[Problem] = []
        self.handled: Counter[tuple[str, Action]] = Counter()
        self.nobody = np.zeros(data.size, bool)
        self.dropped = self.nobody
        # None until a two-phase study's indicator has been read.
        self.sampled: Array | None = None
        self.phase_one: set[str] = set()
        # Its declared stages leave no room for censoring at a gap.
        self.has_custom_estimand = declares_stages(study)

    def due(self, name: str, rows: Array) -> Array:
        """The rows among `rows` in which the column ought to be filled."""
        if self.sampled is None or name in self.phase_one:
            return rows
        return rows & self.sampled

    def find(self, name: str, rows: Array) -> Array:
        """The rows among `rows` that lack the column, and ought not to."""
        if name not in self.data.columns or not self.data.has_gaps(name):
            return self.nobody
        return np.isnan(self.data[name]) & self.due(name, rows) & ~self.dropped

    def settle(self, name: str, rows: Array, key: Choice, *, late: bool = False, remedy: str = "") -> Array:
        """Deals with a column's gaps among `rows`, and returns the units that are censored for them.

        `late` says that units can leave the study before this column is recorded.
        """
        gaps = self.find(name, rows)
        if not gaps.any():
            return gaps
        choice = getattr(self.study.missing, key)
        if choice == "refuse":
            return self._refuse(name, gaps, remedy or _REMEDIES[key])
        if choice == "drop":
            return self._drop_from_here(name, gaps) if late else self._drop(name, gaps)
        self.count(name, choice, gaps)
        return gaps if choice == "censor" else self.nobody

    def count(self, name: str, action: Action, units: Array) -> None:
        """Records what was done to some units, and for which column."""
        if units.any():
            self.handled[name, action] += int(units.sum())

    def _refuse(self, name: str, gaps: Array, remedy: str) -> Array:
        self.problems.append(Problem(f"column '{name}' is missing in {self.places.of(gaps)}. {remedy}"))
        return self.nobody

    def _drop(self, name: str, gaps: Array) -> Array:
        if self.sampled is None or name in self.phase_one:
            return self._remove(name, gaps)
        if self.study.two_phase and self.study.two_phase.probability:
            if self._recorded_for_the_cohort(name, self.sampled):
                # Dropping all who lack it, sampled or not, leaves the probabilities right.
                return self._remove(name, np.isnan(self.data[name]) & ~self.dropped)
            if not self._negligible(gaps):
                remedy = (
                    "Dropping only sampled units would make two_phase.probability wrong. Leave that key "
                    "out, so that the chance of a complete record is estimated, or fill them in."
                )
                return self._refuse(name, gaps, remedy)
        self.sampled = self.sampled & ~gaps
        self.count(name, "unsample", gaps)
        return self.nobody

    def _recorded_for_the_cohort(self, name: str, sampled: Array) -> bool:
        """Whether the column is about as complete outside phase two as in it, and not with a placeholder."""
        if sampled.all():
            return True
        inside, outside = self.data[name][sampled], self.data[name][~sampled]
        varies = distinct(outside, 1) is None
        return varies and bool(np.isnan(outside).mean() <= np.isnan(inside).mean() + _AS_COMPLETE)

    def _remove(self, name: str, units: Array) -> Array:
        self.dropped = self.dropped | units
        self.count(name, "drop", units)
        return self.nobody

    def _negligible(self, gaps: Array) -> bool:
        """Whether so few units are lost, with these, that it can't matter how they are selected."""
        lost = sum(count for (_, action), count in self.handled.items() if action in ("drop", "unsample"))
        units = self.data.size if self.sampled is None else self.sampled.sum()
        return bool(lost + gaps.sum() <= _NEGLIGIBLE * units)

    def _drop_from_here(self, name: str, gaps: Array) -> Array:
        hides = self._hides_phase_one(name, gaps)
        if (hides or self.has_custom_estimand) and self._negligible(gaps):
            return self._drop(name, gaps)
        if hides:
            remedy = (
                "Dropping these units would select on survival, and censoring them would hide later "
                "columns of two_phase.given. Fill them in or, for a covariate, set missing.covariates "
                "to impute."
            )
            return self._refuse(name, gaps, remedy)
        self.count(name, "censor", gaps)
        return gaps

    def _hides_phase_one(self, name: str, gaps: Array) -> bool:
        """Whether these units have values of later columns on which sampling may depend."""
        order = [column.name for column in self.timeline.columns()]
        later = self.phase_one.intersection(order[order.index(name) + 1 :], self.data.columns)
        return any(not np.isnan(self.data[column][gaps]).all() for column in later)
