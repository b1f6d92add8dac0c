"""What a builder is given, and what it returns: result rows as expressions over functionals."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from riesz_pipeline.data.dataset import Dataset
from riesz_pipeline.data.formulas import EVERYONE, Formula, column
from riesz_pipeline.estimands.chain import Chain, Functional
from riesz_pipeline.study.model import Study
from riesz_pipeline.study.timeline import Timeline, at_risk, followed

Fields = dict[str, Any]


@dataclass(frozen=True)
class Part:
    """One functional of a curve. A risk curve is kept monotone as a whole before any part is used."""

    curve: tuple[Functional, ...]
    index: int = 0
    risk: bool = False


@dataclass(frozen=True)
class Row:
    fields: Fields
    expression: str
    parts: dict[str, Part]


@dataclass(frozen=True)
class Estimand:
    words: str
    assumptions: tuple[str, ...]
    rows: list[Row] = field(default_factory=list)
    # Whether each row is a mean or quantile of the outcome, and so should lie in its range.
    in_outcome_range: bool = False
    # Shown beside the rows, such as the type of a mediation analysis.
    labels: Fields = field(default_factory=dict)

    def functionals(self) -> Iterator[tuple[str, Fields, Functional]]:
        """Each functional with its part's name and the row in which it stands."""
        for row in self.rows:
            yield from ((name, row.fields, part.curve[part.index]) for name, part in row.parts.items())


@dataclass(frozen=True)
class Setting:
    study: Study
    timeline: Timeline
    data: Dataset

    def _rows(self, name: str) -> Formula:
        return column(name) if name in self.data.columns else EVERYONE

    def at_risk(self, period: int) -> Formula:
        return self._rows(at_risk(period))

    def followed(self, period: int) -> Formula:
        return self._rows(followed(period))

    def earlier_event(self, period: int) -> Formula | None:
        return self.outcome(period - 1) if self.timeline.events and period > 1 else None

    def outcome(self, period: int) -> Formula:
        return column(self.timeline[period].outcome[0])

    @property
    def horizons(self) -> list[int]:
        """The periods at whose end the outcome is read."""
        return list(self.timeline.numbers) if self.timeline.events else [len(self.timeline.periods)]

    @property
    def measure(self) -> str:
        if not self.timeline.events:
            return f"mean of {self.timeline.outcome}"
        return f"risk of {self.timeline.outcome} by each period"

    def rows(
        self, expression: str, curves: dict[str, tuple[Chain, ...]], fields: Fields, share: Formula = EVERYONE
    ) -> list[Row]:
        """One row a horizon. Unless `share` is everyone, the expression is divided by its mean."""
        events, rows = self.timeline.events, []
        for index, period in enumerate(self.horizons):
            parts = {name: Part(curve, index, events) for name, curve in curves.items()}
            if share != EVERYONE:
                parts["share"] = Part((Chain((), share),))
            text = expression if share == EVERYONE else f"({expression}) / share"
            rows.append(Row(fields | {"period": period} if events else fields, text, parts))
        return rows

    def assumptions(self) -> tuple[str, ...]:
        listed = [
            "Consistency: a unit's outcome depends only on the treatment that it gets itself.",
            "No unmeasured confounding: given the recorded history, treatment is as good as random.",
            "Positivity: whatever the policy assigns also occurs among units with the same history.",
        ]
        if self.followed(len(self.timeline.periods)) != EVERYONE and (
            self.study.columns.observed or self.study.missing.outcome == "censor"
        ):
            listed.append("Censoring is at random, given the recorded history.")
        if self.study.columns.competing:
            listed.append("Competing events are not prevented: the risk is a cumulative incidence.")
        if self.study.history is not None:
            listed.append(
                f"Nothing before the last {self.study.history} periods matters, beside the baseline."
            )
        return tuple(listed)
