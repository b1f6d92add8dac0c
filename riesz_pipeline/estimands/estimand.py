"""What an estimand's builder is given, and what it returns: result rows as expressions over functionals."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from riesz_pipeline.arrays import Array
from riesz_pipeline.data.dataset import Dataset
from riesz_pipeline.data.formulas import EVERYONE, Formula, column
from riesz_pipeline.data.time_axis import CAUSE, CENSORED, COMPETING, ENTRY
from riesz_pipeline.estimands.chain import Chain, Functional
from riesz_pipeline.records import Wording
from riesz_pipeline.study.model import Study
from riesz_pipeline.study.timeline import Timeline, risk_set

# What tells an estimand's rows apart, such as {"subgroup": "north", "period": 2}.
Fields = dict[str, str | int | float]
# For what no expression can say: from the parts' values, in order, to a value and its partial derivatives.
Differentiable = Callable[[Array], tuple[float, Array]]


@dataclass(frozen=True)
class Part:
    """One functional of a curve. A risk curve is kept monotone as a whole before any part is used."""

    curve: tuple[Functional, ...]
    index: int = 0
    risk: bool = False

    @property
    def functional(self) -> Functional:
        """The curve's member that this part reads."""
        return self.curve[self.index]


@dataclass(frozen=True)
class Row:
    """One result, as an expression such as `treated - control` over its named parts."""

    fields: Fields
    expression: str | Differentiable
    parts: dict[str, Part]
    # `mean`, a kind of contrast, `slope` or `other`, where the estimand's own kind does not say.
    kind: str | None = None


class Use(NamedTuple):
    """A functional, with its part's name and the fields of the row in which it stands."""

    part: str
    fields: Fields
    functional: Functional


@dataclass(frozen=True)
class Estimand:
    """One entry of a study's `estimands`: its meaning in words, and its rows."""

    words: str
    assumptions: tuple[str, ...]
    rows: list[Row] = field(default_factory=list)
    # Whether each row is a mean or quantile of the outcome, and so should lie in its range.
    in_outcome_range: bool = False
    # Shown beside the rows, such as the type of a mediation analysis.
    labels: Fields = field(default_factory=dict)

    def functionals(self) -> Iterator[Use]:
        """Every functional that the rows need."""
        for row in self.rows:
            for name, part in row.parts.items():
                yield Use(name, row.fields, part.functional)


@dataclass(frozen=True)
class Setting:
    """A study with its validated data: in a two-phase study, the sample."""

    study: Study
    timeline: Timeline
    data: Dataset
    wording: Wording = field(default_factory=Wording)
    # Of imputed data, every copy's `data`. What the data chooses of an estimand is chosen from them all.
    copies: tuple[Dataset, ...] = ()

    def pooled(self, name: str) -> Array:
        """A column's values in all the imputed copies together."""
        return np.concatenate([copy[name] for copy in self.copies]) if self.copies else self.data[name]

    def risk_set(self, name: str, period: int, otherwise: Formula = EVERYONE) -> Formula:
        """One of the sets of `data/risk_sets.py`. One that nobody leaves is `otherwise`."""
        marker = risk_set(name, period)
        return column(marker) if marker in self.data.columns else otherwise

    def at_risk(self, period: int) -> Formula:
        """Still in the study at the period's start."""
        return self.risk_set("at risk", period)

    def followed(self, period: int) -> Formula:
        """At risk, and not censored in the period."""
        return self.risk_set("followed", period)

    def anyone_leaves(self, before: Formula, after: Formula) -> bool:
        """Whether the later of two nested risk sets is smaller."""
        return bool(after.holds(self.data).sum() < before.holds(self.data).sum())

    def counted(self, rows: Formula) -> Array:
        """Those of `rows` that have any survey weight."""
        return rows.holds(self.data) & (self.data.weights > 0)

    def earlier_event(self, period: int) -> Formula | None:
        """b_t = Y_{t−1}: an event before this period counts towards the risk."""
        return self.outcome(period - 1) if self.timeline.events and period > 1 else None

    def outcome(self, period: int) -> Formula:
        """Y at the period's end."""
        return column(self.timeline[period].outcome[0])

    @property
    def horizons(self) -> tuple[int, ...]:
        """The periods at whose end the outcome is read."""
        return self.timeline.horizons

    @property
    def measure(self) -> str:
        """What a mean under a policy is, in words."""
        outcome = self.wording.outcome
        if self.gives_risks:
            return f"risk of {outcome} by each {'time' if self.study.follow_up else 'period'}"
        return f"{'probability' if self.wording.outcome_is == 'binary' else 'mean'} of {outcome}"

    @property
    def gives_risks(self) -> bool:
        """Whether a mean under a policy is a risk curve."""
        return self.timeline.events or bool(self.timeline.times)

    def rows(
        self,
        expression: str,
        curves: Mapping[str, tuple[Functional, ...]],
        fields: Fields,
        group: Formula = EVERYONE,
        *,
        risks: bool = True,
        kind: str | None = None,
    ) -> list[Row]:
        """One row a horizon. A mean within a group is E[1(group) · Y] over the group's share, E[1(group)]."""
        rows = []
        for index, horizon in enumerate(self._horizon_fields()):
            parts = {
                name: Part(curve, index, risk=risks and self.gives_risks) for name, curve in curves.items()
            }
            text = expression
            if group != EVERYONE:
                parts["share"] = Part((Chain((), group),))
                text = f"({expression}) / share"
            rows.append(Row(fields | horizon, text, parts, kind))
        return rows

    def _horizon_fields(self) -> list[Fields]:
        if self.timeline.times:
            return [{"time": time} for time in self.timeline.times]
        if self.timeline.width:
            return [{"period": period, "time": self.timeline.end(period)} for period in self.horizons]
        return [{"period": period} for period in self.horizons] if self.timeline.events else [{}]

    def assumptions(self, *, from_propensity: bool = False) -> tuple[str, ...]:
        """What makes a mean under a policy causal, in this study. The propensity may define the policy."""
        study = self.study
        listed = [
            "Consistency: a unit's outcome depends only on the treatment that it gets itself.",
            "No unmeasured confounding: given the recorded history, treatment is as good as random.",
            "Positivity: whatever the policy assigns also occurs among units with the same history.",
        ]
        if from_propensity:
            listed[-1] = (
                "The propensity model is right: it defines this estimand, which is therefore not doubly "
                "robust. Positivity is not needed."
            )
        for fit, seen in study.adjust or ():
            if seen is not None:
                listed.append(
                    f"Given {', '.join(seen) or 'no covariates'}, the other covariates add nothing to "
                    f"the {fit} "
                    "fit, which does not see them."
                )
        if self._anyone_is_censored():
            listed.append("Censoring is at random, given the recorded history.")
        if self.timeline[1].competing or self._anyone_ends_by(COMPETING):
            listed.append("Competing events are not prevented: the risk is a cumulative incidence.")
        if ENTRY in self.data.columns:
            listed.append(
                "Entry is at random, given the recorded history. Results average over the covariates of "
                "those who entered, start from the first entry, and need the events' "
                "hazards to be right."
            )
        if self.timeline.width:
            listed.append(
                f"Periods of {self.timeline.width:g} are short enough: treatment and covariates count as "
                "they stand at each one's start, and censoring, which includes leaving the policy, "
                "is moved to the nearer of its ends."
            )
        if study.pool:
            lags = 1 if study.history is None else study.history
            listed.append(
                f"One model serves all periods for {' and for '.join(study.pool)}. Beside the baseline, the "
                f"period and the previous treatment, it needs no history beyond lag {lags}."
            )
        if study.history is not None:
            listed.append(f"Nothing before the last {study.history} periods matters, beside the baseline.")
        return tuple(listed)

    def _anyone_ends_by(self, cause: int) -> bool:
        return CAUSE in self.data.columns and bool((self.data[CAUSE] == cause).any())

    def _anyone_is_censored(self) -> bool:
        return self._anyone_ends_by(CENSORED) or any(
            self.anyone_leaves(self.at_risk(t), self.followed(t)) or risk_set("seen", t) in self.data.columns
            for t in self.timeline.numbers
        )
