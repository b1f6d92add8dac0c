"""The columns' roles laid out in time, and the names of the derived columns that track follow-up."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import Any

from riesz_pipeline.errors import Refusal
from riesz_pipeline.study.inputs import Columns
from riesz_pipeline.study.model import Study

MAX_PERIODS = 200
Names = tuple[str, ...]


@dataclass(frozen=True)
class Period:
    """The fields are in their order in time, and are named as in the study file."""

    time_varying: Names = ()
    treatment: Names = ()
    observed: Names = ()
    post_treatment: Names = ()
    mediators: Names = ()
    competing: Names = ()
    outcome: Names = ()

    def roles(self) -> Iterator[tuple[str, Names]]:
        return ((field.name, getattr(self, field.name)) for field in fields(self))


@dataclass(frozen=True)
class Timeline:
    baseline: Names
    periods: tuple[Period, ...]
    events: bool
    # For long data, the names that stand for each period's own columns.
    repeated: Names = ()

    def __getitem__(self, period: int) -> Period:
        return self.periods[period - 1]

    @property
    def numbers(self) -> range:
        return range(1, len(self.periods) + 1)

    @property
    def outcome(self) -> str:
        return self.periods[-1].outcome[0]

    def roles(self) -> Iterator[tuple[str, str, int]]:
        """Each column with its role and period, in time order. The baseline is period 0."""
        yield from ((name, "baseline", 0) for name in self.baseline)
        for t in self.numbers:
            yield from ((name, role, t) for role, names in self[t].roles() for name in names)

    def history(self, period: int, limit: int | None = None) -> Names:
        """What is known before a period's treatment, going back `limit` periods."""
        start = 1 if limit is None else max(1, period - limit)
        # The treatment in force is never forgotten, or a baseline treatment could have no effect.
        given = [t for t in range(1, period + 1) if self[t].treatment]
        names = [*self.baseline, *(self[given[-1]].treatment if given and given[-1] < start else ())]
        for past in self.periods[start - 1 : period - 1]:
            names += [*past.time_varying, *past.treatment, *past.post_treatment, *past.mediators]
        return (*names, *self[period].time_varying)

    def aliases(self, period: int) -> tuple[tuple[str, str], ...]:
        """What long data's bare names stand for. A custom stage beyond the last period reads that one."""
        period = min(period, len(self.periods))
        once = () if self[period].treatment else self[1].treatment
        return tuple(
            (name, wide_name(name, 1 if wide_name(name, 1) in once else period)) for name in self.repeated
        )

    def at_end(self, names: Names) -> Names:
        """In long data, a repeated column's bare name stands for its last period."""
        last = dict(self.aliases(len(self.periods)))
        return tuple(last.get(name, name) for name in names)


def wide_name(name: str, period: int) -> str:
    return f"{name}_{period}"


def at_risk(period: int) -> str:
    """Still in the study at the period's start."""
    return f"@@at risk {period}"


def followed(period: int) -> str:
    """At risk, and not censored in the period."""
    return f"@@followed {period}"


def _groups(value: Any, flat_is_one_period: bool) -> list[Names]:
    if isinstance(value, str):
        return [(value,)]
    if value and flat_is_one_period and all(isinstance(item, str) for item in value):
        return [value]
    return [(item,) if isinstance(item, str) else item for item in value]


def _by_role(columns: Columns) -> dict[str, list[Names]]:
    together = ("time_varying", "post_treatment", "mediators")
    return {role: _groups(getattr(columns, role), role in together) for role, _ in Period().roles()}


def long_columns(columns: Columns) -> dict[str, Names]:
    """Each role's columns in long data, where the study names them once."""
    return {role: sum(groups, ()) for role, groups in _by_role(columns).items()}


def timeline(study: Study, long_periods: int = 1, treated_once: bool = False) -> Timeline:
    columns = study.columns
    events = study.long.outcome == "event" if study.long else not isinstance(columns.outcome, str)
    groups = _by_role(columns)
    repeated: Names = ()
    if study.long:
        named, periods = long_columns(columns), range(1, long_periods + 1)
        if len(named["outcome"]) > 1 or len(named["observed"]) > 1 or len(named["competing"]) > 1:
            raise Refusal("columns: with `long`, name one outcome, observed and competing column each.")
        groups = {r: [tuple(wide_name(n, t) for n in names) for t in periods] for r, names in named.items()}
        groups["outcome"] = groups["outcome"] if events else groups["outcome"][-1:]
        groups["treatment"] = groups["treatment"][: 1 if treated_once else None]
        repeated = sum(named.values(), ())
    count = max(map(len, groups.values()))
    if count > MAX_PERIODS:
        raise Refusal(f"columns: {count:,} periods are more than the limit of {MAX_PERIODS}.")
    if columns.competing and not events:
        raise Refusal("columns.competing needs an event outcome: list one outcome column a period.")
    if (
        study.long is None
        and count > 1
        and len(groups["time_varying"]) == 1
        and _is_flat(columns.time_varying)
    ):
        raise Refusal("columns.time_varying needs one list a period, such as [[L1], [L2]].")
    padded = {role: _padded(role, entries, count, events) for role, entries in groups.items()}
    result = tuple(Period(**{role: entries[t] for role, entries in padded.items()}) for t in range(count))
    return Timeline(columns.baseline, result, events, repeated)


def _is_flat(value: Any) -> bool:
    return isinstance(value, str) or isinstance(value[0], str)


def _padded(role: str, entries: list[Names], count: int, events: bool) -> list[Names]:
    blank: list[Names] = [()] * (count - len(entries))
    if len(entries) in (0, count) or (role == "treatment" and len(entries) == 1):
        return entries + blank
    if role in ("outcome", "observed") and len(entries) == 1 and not events:
        return blank + entries
    raise Refusal(f"columns.{role} has {len(entries)} entries, but the study has {count} periods.")
