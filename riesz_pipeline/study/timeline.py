"""The columns' roles laid out in time, and the names of the derived columns that hold the risk sets."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, fields
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

from riesz_pipeline.errors import Refusal
from riesz_pipeline.study.inputs import Columns
from riesz_pipeline.study.model import Study

MAX_PERIODS = 200
Names = tuple[str, ...]
Aliases = tuple[tuple[str, str], ...]


class ColumnRole(NamedTuple):
    """A column's place in the study. The baseline is period 0."""

    name: str
    role: str
    period: int


@dataclass(frozen=True)
class Period:
    """One period's columns. The fields are in their order in time, and are named as in the study file."""

    time_varying: Names = ()
    treatment: Names = ()
    observed: Names = ()
    post_treatment: Names = ()
    mediators: Names = ()
    competing: Names = ()
    outcome: Names = ()
    # In long data, this period's value of a final outcome, where later periods' history includes it.
    interim_outcome: Names = ()

    def roles(self) -> Iterator[tuple[str, Names]]:
        """Each role with its columns, in time order."""
        return ((field.name, getattr(self, field.name)) for field in fields(self))

    def mediating(self) -> list[tuple[str, Names]]:
        """The blocks of columns that lie between the treatment and the outcome."""
        blocks = (("post_treatment", self.post_treatment), ("mediators", self.mediators))
        return [(role, names) for role, names in blocks if names]

    @property
    def after_treatment(self) -> Names:
        """What the period adds to the history once the treatment is given."""
        return self.post_treatment + self.mediators + self.interim_outcome


@dataclass(frozen=True)
class LongLayout:
    """What long data and its `long` keys settle about the periods."""

    periods: int = 1
    treated_once: bool = False
    # The periods whose value of a final outcome is part of the history.
    interim_outcomes: tuple[int, ...] = ()
    # For start-stop rows: whether anyone has a competing event, and the periods whose risks are wanted.
    competing: bool = False
    horizons: tuple[int, ...] = ()
    midway: Names = ()


@dataclass(frozen=True)
class Timeline:
    """The study's columns by period. `timeline[t]` is period t, counted from 1."""

    baseline: Names
    periods: tuple[Period, ...]
    # Whether each period has an event indicator, so that results are risks.
    events: bool
    # For long data, the names that stand for each period's own columns.
    repeated: Names = ()
    censors_after_mediators: bool = False
    # With exact follow-up times, the horizons.
    times: tuple[float, ...] = ()
    # With events, the periods whose risks are wanted, if not all.
    chosen: tuple[int, ...] = ()
    # For start-stop rows, each period's length.
    width: float | None = None
    # For start-stop rows, the covariates that are also read inside each period, where treatments change.
    midway: Names = ()

    def __getitem__(self, period: int) -> Period:
        return self.periods[period - 1]

    @property
    def numbers(self) -> range:
        """The periods' numbers, from 1."""
        return range(1, len(self.periods) + 1)

    @property
    def horizons(self) -> tuple[int, ...]:
        """The periods at whose end the outcome is read."""
        return (self.chosen or tuple(self.numbers)) if self.events else (len(self.periods),)

    def end(self, period: int) -> float:
        """The time at which a period ends. Without a width, time is counted in periods."""
        time = float(f"{period * (self.width or 1):.12g}")
        return int(time) if time.is_integer() else time

    @property
    def outcome(self) -> str:
        """The last period's outcome column."""
        return self.periods[-1].outcome[0]

    @property
    def treatments(self) -> Names:
        """Every period's treatment columns."""
        return tuple(name for period in self.periods for name in period.treatment)

    def columns(self) -> Iterator[ColumnRole]:
        """Each column that has a role, in time order."""
        yield from (ColumnRole(name, "baseline", 0) for name in self.baseline)
        for t in self.numbers:
            for role, names in self[t].roles():
                yield from (ColumnRole(name, role, t) for name in names)

    def place(self, name: str) -> ColumnRole:
        """When a column is known. One without a role counts as baseline, unless it repeats in long data."""
        return self._places.get(name, ColumnRole(name, "baseline", 0))

    @cached_property
    def _places(self) -> dict[str, ColumnRole]:
        unused = [ColumnRole(wide_name(name, t), "unused", t) for name in self.repeated for t in self.numbers]
        return {column.name: column for column in (*unused, *self.columns())}

    def history(self, period: int, limit: int | None = None) -> Names:
        """H_t: what is known before a period's treatment, going back `limit` periods."""
        start = 1 if limit is None else max(1, period - limit)
        names = list(self.baseline)
        # The treatment in force is never forgotten, or a baseline treatment could have no effect.
        treated = [t for t in range(1, period + 1) if self[t].treatment]
        if treated and treated[-1] < start:
            names += self[treated[-1]].treatment
        for past in self.periods[start - 1 : period - 1]:
            names += past.time_varying + past.treatment + past.after_treatment
        return (*names, *self[period].time_varying)

    def aliases(self, period: int) -> Aliases:
        """What long data's bare names stand for. A custom stage beyond the last period reads that one."""
        period = min(period, len(self.periods))
        given_once = () if self[period].treatment else self[1].treatment
        aliases = []
        for name in self.repeated:
            first = wide_name(name, 1)
            aliases.append((name, first if first in given_once else wide_name(name, period)))
        return tuple(aliases)

    def covariates(self, names: Names | None = None) -> Names:
        """All the covariates, or those among `names`, where a bare name stands for all its periods."""
        known = [c.name for c in self.columns() if c.role in ("baseline", "time_varying", "interim_outcome")]
        if names is not None:
            meant = {wide_name(name, t) for name in names if name in self.repeated for t in self.numbers}
            known = [name for name in known if name in meant or name in names]
        return (*known, *(name for t in self.numbers for name in self.read_midway(t, known)))

    def read_midway(self, period: int, among: Collection[str] | None = None) -> Names:
        """The second readings of a period's covariates, or of those `among` some columns."""
        among = self[period].time_varying if among is None else among
        return tuple(midway_name(name, period) for name in self.midway if wide_name(name, period) in among)

    def at_end(self, names: Names) -> Names:
        """In long data, a repeated column's bare name stands for its last period."""
        last = dict(self.aliases(len(self.periods)))
        return tuple(last.get(name, name) for name in names)


def wide_name(name: str, period: int) -> str:
    """The name of one period of a column that repeats in long data."""
    return f"{name}_{period}"


def midway_name(name: str, period: int) -> str:
    """The name of a covariate as it stood at a period's first change of treatment, or else at its middle."""
    return f"{wide_name(name, period)} midway"


def risk_set(name: str, period: int) -> str:
    """The derived column that marks one of a period's risk sets. `cohort/risk_sets.py` defines them."""
    return f"@@{name} {period}"


def measured_early(column: str) -> str:
    """The name of the risk set of a mediator that some units have although they lack others of its block."""
    return f"measured {column}"


def indicator(status: str, role: str) -> str:
    """The `observed`, `competing` or `outcome` column that start-stop rows get from their status."""
    return f"{status} as {role}"


def long_columns(columns: Columns) -> dict[str, Names]:
    """Each role's columns in long data, where the study names them once."""
    return {role: tuple(chain.from_iterable(groups)) for role, groups in _by_role(columns).items()}


def repeated_columns(columns: Columns) -> Names:
    """The columns that have a value for each period in long data, whatever their role."""
    return tuple(chain.from_iterable(long_columns(columns).values()))


def timeline(study: Study, layout: LongLayout | None = None) -> Timeline:
    """Lays a study's columns out by period. Long data needs its `layout`."""
    columns, layout = study.columns, layout or LongLayout()
    if study.long_format:
        events = study.long_format.outcome == "event"
        repeated = repeated_columns(columns)
        if study.follow_up:
            roles = ["observed", "outcome"] + ["competing"] * layout.competing
            derived = {role: indicator(study.follow_up.status, role) for role in roles}
            columns = columns.model_copy(update=derived)
        groups = _long_groups(columns, layout, events=events)
    elif study.follow_up:
        events, repeated = False, ()
        groups = _by_role(columns) | {"outcome": [(study.follow_up.outcome,)]}
        if max(map(len, groups.values())) > 1:
            raise Refusal(
                "columns: with follow_up's time and status, the treatment is given once, at baseline. "
                "For one that changes, give start-stop rows, with follow_up.id, start and width."
            )
    else:
        events = not isinstance(columns.outcome, str)
        groups, repeated = _by_role(columns), ()
    count = max(map(len, groups.values()))
    if count > MAX_PERIODS:
        raise Refusal(f"columns: {count:,} periods are more than the limit of {MAX_PERIODS}.")
    if columns.competing and not events:
        raise Refusal("columns.competing needs an event outcome: list one outcome column a period.")
    if count > 1 and len(groups["time_varying"]) == 1 and _is_flat(columns.time_varying):
        raise Refusal("columns.time_varying needs one list a period, such as [[L1], [L2]].")
    padded = {role: _padded(role, entries, count, events=events) for role, entries in groups.items()}
    periods = []
    for t in range(count):
        periods.append(Period(**{role: entries[t] for role, entries in padded.items()}))
    # Over several periods, a censored unit's mediators may only be carried forward from the period before.
    after_mediators = study.censoring == "after_mediators" if study.censoring else count == 1
    _check_choices(study, count, events=events)
    return Timeline(
        columns.baseline,
        tuple(periods),
        events,
        repeated,
        after_mediators,
        chosen=study.horizons or layout.horizons,
        width=study.follow_up.width if study.follow_up else None,
        midway=layout.midway,
    )


def _check_choices(study: Study, count: int, *, events: bool) -> None:
    if study.horizons and not events:
        raise Refusal("horizons needs an event outcome. A final outcome is read in the last period alone.")
    if study.horizons and study.horizons[-1] > count:
        raise Refusal(f"horizons: there is no period {study.horizons[-1]}. The study has {count}.")
    if study.pool and count == 1 and not study.long_format:
        raise Refusal("pool needs several periods, and the study has one.")


def _by_role(columns: Columns) -> dict[str, list[Names]]:
    """Each role's columns as the study writes them, with one entry a period."""
    together = ("time_varying", "post_treatment", "mediators")
    groups: dict[str, list[Names]] = {}
    for role, _ in Period().roles():
        written = getattr(columns, role, None) or ()
        if isinstance(written, str):
            groups[role] = [(written,)]
        elif written and role in together and all(isinstance(item, str) for item in written):
            groups[role] = [written]
        else:
            groups[role] = [(item,) if isinstance(item, str) else item for item in written]
    return groups


def _long_groups(columns: Columns, layout: LongLayout, *, events: bool) -> dict[str, list[Names]]:
    named = long_columns(columns)
    if any(len(named[role]) > 1 for role in ("outcome", "observed", "competing")):
        raise Refusal("columns: with `long`, name one outcome, observed and competing column each.")
    numbers = range(1, layout.periods + 1)
    groups = {}
    for role, names in named.items():
        groups[role] = [tuple(wide_name(name, t) for name in names) for t in numbers]
    if not events:
        outcomes = groups["outcome"]
        groups["interim_outcome"] = [outcomes[t - 1] if t in layout.interim_outcomes else () for t in numbers]
        groups["outcome"] = outcomes[-1:]
    if layout.treated_once:
        groups["treatment"] = groups["treatment"][:1]
    return groups


def _is_flat(value: Any) -> bool:
    return isinstance(value, str) or isinstance(value[0], str)


def _padded(role: str, entries: list[Names], count: int, *, events: bool) -> list[Names]:
    """A single treatment is given in the first period, and a single outcome is read in the last."""
    blank: list[Names] = [()] * (count - len(entries))
    if len(entries) in (0, count) or (role == "treatment" and len(entries) == 1):
        return entries + blank
    if role in ("outcome", "observed") and len(entries) == 1 and not events:
        return blank + entries
    raise Refusal(f"columns.{role} has {len(entries)} entries, but the study has {count} periods.")
