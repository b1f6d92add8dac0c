"""A study's policy as the point at which each period's regression is evaluated."""

from collections.abc import Iterator
from typing import Any

from riesz_pipeline.data.formulas import Constant, Expression, Formula, Point, formula
from riesz_pipeline.errors import Refusal, did_you_mean, listed
from riesz_pipeline.estimands.estimand import Setting
from riesz_pipeline.study.estimands import Policy
from riesz_pipeline.study.expression import quote


def points(setting: Setting, policy: Policy | str) -> list[Point]:
    timeline = setting.timeline
    if not isinstance(policy, Policy):
        return [Point() for _ in timeline.numbers]
    if not any(period.treatment for period in timeline.periods):
        raise Refusal("a policy needs a treatment. Name it under columns.treatment.")
    return [Point(tuple(_changes(setting, policy, period))) for period in timeline.numbers]


def _changes(setting: Setting, policy: Policy, period: int) -> Iterator[tuple[str, Formula]]:
    timeline, data = setting.timeline, setting.data
    treatments, aliases = timeline[period].treatment, timeline.aliases(period)
    for name in treatments:
        level, rule, shift, lower, upper = (
            _scheduled(setting, part, period, name)
            for part in (policy.set, policy.rule, policy.shift, policy.lower, policy.upper)
        )
        if level is not None:
            yield name, Constant(data.code(name, level))
        elif rule is not None:
            shown = timeline.history(period, setting.study.history) + treatments
            yield name, formula(rule, shown, setting.at_risk(period), aliases)
        elif shift:
            if data.kind(name).labels:
                raise Refusal(f"column '{name}' holds labels, which can't be shifted. Use set or rule.")
            yield name, Expression(_shifted(quote(name), shift, lower, upper), aliases)


def _shifted(dose: str, shift: float, lower: Any, upper: Any) -> str:
    moved = f"{dose} + {float(shift)!r}"
    # The slack keeps rounding error from pushing a dose that lands on a bound across it.
    slack = abs(shift) * 1e-9
    bound, test = (upper, f"- {slack!r} <=") if shift > 0 else (lower, f"+ {slack!r} >=")
    return moved if bound is None else f"where({moved} {test} ({bound}), {moved}, {dose})"


def _scheduled(setting: Setting, schedule: Any, period: int, name: str) -> Any:
    """What a schedule says of one treatment in one period, or None if it leaves it alone."""
    timeline = setting.timeline
    treated = [t for t in timeline.numbers if timeline[t].treatment]
    if isinstance(schedule, dict):
        known = [*(n for t in treated for n in timeline[t].treatment), *_bare(setting)]
        for unknown in (key for key in schedule if key not in known):
            raise Refusal(f"'{unknown}' is not a treatment.{did_you_mean(unknown, known)}")
        bare = next((alias for alias, wide in timeline.aliases(period) if wide == name), name)
        schedule = schedule.get(name, schedule.get(bare))
    if isinstance(schedule, tuple):
        if len(schedule) != len(treated):
            raise Refusal(
                f"the policy lists {len(schedule)} periods, and the study treats in {len(treated)}."
            )
        schedule = schedule[treated.index(period)]
    if isinstance(schedule, tuple):
        together = timeline[period].treatment
        if len(schedule) != len(together):
            raise Refusal(
                f"the policy lists {len(schedule)} values in period {period}, for {listed(together)}."
            )
        schedule = schedule[together.index(name)]
    return schedule


def _bare(setting: Setting) -> list[str]:
    """The treatments' names in long data."""
    return [alias for alias, wide in setting.timeline.aliases(1) if wide in setting.timeline[1].treatment]


def in_words(policy: Policy | str) -> str:
    if not isinstance(policy, Policy):
        return "treatment were left as it is"
    if policy.set is not None:
        return f"treatment were set to {spelt(policy.set)}"
    if policy.rule is not None:
        return f"treatment followed the rule {spelt(policy.rule)}"
    bounds = (("below", policy.lower), ("above", policy.upper))
    limits = " or ".join(f"{side} {spelt(bound)}" for side, bound in bounds if bound is not None)
    return f"the dose were shifted by {spelt(policy.shift)}" + (
        f", unless that took it {limits}" if limits else ""
    )


def spelt(schedule: Any) -> str:
    if isinstance(schedule, dict):
        return " and ".join(f"{spelt(value)} for {name}" for name, value in schedule.items())
    if isinstance(schedule, tuple):
        return f"({', '.join(map(spelt, schedule))})"
    return getattr(schedule, "__name__", "a function") if callable(schedule) else str(schedule)
