"""A study's policy as the point at which each period's regression is evaluated."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from riesz_pipeline.dataset.formulas import Constant, Expression, Formula, Function, Point, formula
from riesz_pipeline.errors import Refusal, did_you_mean, listed
from riesz_pipeline.estimands.setting import Setting
from riesz_pipeline.study.expression import names_in, quote
from riesz_pipeline.study.policies import Policy

# Hardly anyone switches if no more than this share of those who are ever off the commonest treatment do.
_FEW_SWITCH = 0.05


def points(setting: Setting, policy: Policy | str) -> list[Point]:
    """Each period's row with A_t replaced by d(A_t, H_t). Earlier treatments stay as observed."""
    timeline = setting.timeline
    if not isinstance(policy, Policy):
        return [Point() for _ in timeline.numbers]
    if not any(period.treatment for period in timeline.periods):
        raise Refusal("a policy needs a treatment. Name it under columns.treatment.")
    made = [Point(tuple(_changes(setting, policy, period))) for period in timeline.numbers]
    long = setting.study.long_format
    if long and long.treatment is None:
        if not timeline.periods[-1].treatment:
            _refuse_a_rule_that_switches(setting, made[0])
        elif not any(map(_lists_periods, (policy.shift, policy.multiply, policy.rule))):
            _refuse_to_compound_for_a_few(setting, made)
    return made


def _lists_periods(schedule: Any) -> bool:
    """A policy that is written out period by period says itself how often it is applied."""
    if isinstance(schedule, dict):
        return any(map(_lists_periods, schedule.values()))
    return isinstance(schedule, tuple)


def _refuse_to_compound_for_a_few(setting: Setting, made: list[Point]) -> None:
    """A policy that reads the natural treatment acts once if nobody switches, and else in every period.

    A few people's rows, which may be slips, must not choose between the two.
    """
    timeline = setting.timeline
    if not any(set(point.reads) & set(timeline.treatments) for point in made[1:]):
        return
    switches, uncommon = np.zeros((2, setting.data.size), bool)
    for names in zip(*(period.treatment for period in timeline.periods), strict=True):
        doses = np.array([setting.data[name] for name in names])
        known = ~np.isnan(doses)
        values, counts = np.unique(doses[known], return_counts=True)
        switches |= (known & known[0] & (doses != doses[0])).any(axis=0)
        # A rare treatment has few switchers too, but they are a good part of those who ever take it.
        uncommon |= (known & (doses != values[counts.argmax()])).any(axis=0)
    if switches.sum() <= max(1, _FEW_SWITCH * uncommon.sum()):
        raise Refusal(
            f"the policy reads the natural {listed(_bare(setting))}, which changes for only "
            f"{switches.sum():,} of {setting.data.size:,} people. To apply the policy once, set "
            f"{setting.study.long_key}.treatment to baseline. To apply it again in every period, set it to "
            "varying."
        )


def _refuse_a_rule_that_switches(setting: Setting, point: Point) -> None:
    """In long data where nobody switches, a rule is applied once. It must mean the same in every period."""
    timeline, data = setting.timeline, setting.data
    at_first = dict(timeline.aliases(1))
    for period in timeline.numbers[1:]:
        later = {at_first[bare]: data[name] for bare, name in timeline.aliases(period)}
        known = np.all([~np.isnan(values) for name, values in later.items() if name in point.reads], axis=0)
        for name, rule in point.changes:
            reads_bare_names = isinstance(rule, Function) or (
                isinstance(rule, Expression) and set(names_in(rule.text)) & set(at_first)
            )
            if not reads_bare_names:
                continue
            switches = rule.evaluate(data.replacing(later), name) != rule.evaluate(data, name)
            if (switches & known & setting.at_risk(period).holds(data)).any():
                (bare,) = (bare for bare, wide in at_first.items() if wide == name)
                raise Refusal(
                    f"the policy would change '{bare}' in period {period}, and nobody's '{bare}' ever "
                    "changes, so the data says nothing about it. To apply the policy once, at baseline, set "
                    f"{setting.study.long_key}.treatment to baseline."
                )


def _changes(setting: Setting, policy: Policy, period: int) -> Iterator[tuple[str, Formula]]:
    """Each of the period's treatments that the policy changes, with its new value."""
    timeline, data = setting.timeline, setting.data
    treatments, aliases = timeline[period].treatment, timeline.aliases(period)
    for name in treatments:
        level, rule, shift, factor, lower, upper = (
            scheduled(setting, part, period, name)
            for part in (policy.set, policy.rule, policy.shift, policy.multiply, policy.lower, policy.upper)
        )
        if level is not None:
            yield name, Constant(data.code(name, level))
        elif rule is not None:
            shown = timeline.history(period, setting.study.history) + treatments
            yield name, formula(rule, shown, setting.at_risk(period), aliases)
        elif shift or factor not in (None, 1):
            if data.kind(name).labels:
                raise Refusal(f"column '{name}' holds labels, which can't be shifted. Use set or rule.")
            move, amount = (_shifted, shift) if shift else (_multiplied, factor)
            yield name, Expression(move(quote(name), amount, lower, upper), aliases)


def _shifted(dose: str, shift: float, lower: Any, upper: Any) -> str:
    """d(a) = a + shift, or a where that would cross a bound."""
    moved = f"{dose} + {float(shift)!r}"
    # The slack keeps rounding error from pushing a dose that lands on a bound across it.
    slack = abs(shift) * 1e-9
    bound, test = (upper, f"- {slack!r} <=") if shift > 0 else (lower, f"+ {slack!r} >=")
    return moved if bound is None else f"where({moved} {test} ({bound}), {moved}, {dose})"


def _multiplied(dose: str, factor: float, lower: Any, upper: Any) -> str:
    """d(a) = a · factor, or a where that would cross a bound. A negative dose moves the other way."""
    moved = f"{dose} * {float(factor)!r}"
    slack, tests = f"abs({moved}) * 1e-9", []
    if lower is not None:
        tests.append(f"({moved} >= {dose} or {moved} + {slack} >= ({lower}))")
    if upper is not None:
        tests.append(f"({moved} <= {dose} or {moved} - {slack} <= ({upper}))")
    return f"where({' and '.join(tests)}, {moved}, {dose})" if tests else moved


def scheduled(setting: Setting, schedule: Any, period: int, name: str) -> Any:
    """What a schedule says of one treatment in one period, or None if it leaves it alone."""
    timeline = setting.timeline
    treated = [t for t in timeline.numbers if timeline[t].treatment]
    if isinstance(schedule, dict):
        known = [*timeline.treatments, *_bare(setting)]
        for key in schedule:
            if key not in known:
                raise Refusal(f"'{key}' is not a treatment.{did_you_mean(key, known)}")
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
