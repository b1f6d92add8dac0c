"""What an estimand is built from: a study, its timeline and its validated data."""

from dataclasses import dataclass, field

import numpy as np

from riesz_pipeline.arrays import Array, both, count
from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.dataset.formulas import EVERYONE, Formula, column
from riesz_pipeline.dataset.time_axis import CAUSE, CENSORED, COMPETING, ENTRY
from riesz_pipeline.estimands.rows import Fields
from riesz_pipeline.records import Wording
from riesz_pipeline.study.model import Study
from riesz_pipeline.study.timeline import Timeline, risk_set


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
        """One of the sets of `cohort/risk_sets.py`. One that nobody leaves is `otherwise`."""
        marker = risk_set(name, period)
        return column(marker) if marker in self.data.columns else otherwise

    def at_risk(self, period: int) -> Formula:
        """Still in the study at the period's start."""
        return self.risk_set("at risk", period)

    def followed(self, period: int) -> Formula:
        """The units that are at risk in the period, and not censored in it."""
        return self.risk_set("followed", period)

    def anyone_leaves(self, before: Formula, after: Formula) -> bool:
        """Whether the later of two nested risk sets is smaller."""
        return count(after.holds(self.data)) < count(before.holds(self.data))

    def counted(self, rows: Formula) -> Array:
        """The rows among `rows` that have any survey weight."""
        return both(rows.holds(self.data), self.data.counted)

    def earlier_event(self, period: int) -> Formula | None:
        """b_t = Y_{t−1}: an event before this period counts towards the risk."""
        return self.outcome(period - 1) if self.timeline.events and period > 1 else None

    def outcome(self, period: int) -> Formula:
        """Y at the period's end."""
        return column(self.timeline[period].outcome[0])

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

    @property
    def horizon_fields(self) -> list[Fields]:
        """The time or period of each horizon's row. An outcome that is read once has neither."""
        timeline = self.timeline
        if timeline.times:
            return [{"time": time} for time in timeline.times]
        if timeline.width:
            return [{"period": period, "time": timeline.end(period)} for period in timeline.horizons]
        return [{"period": period} for period in timeline.horizons] if timeline.events else [{}]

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
