"""Policies and levels in the study's own words."""

from typing import Any

from riesz_pipeline.cohort.wording import as_shown
from riesz_pipeline.estimands.chain import Names
from riesz_pipeline.estimands.policy import points
from riesz_pipeline.estimands.setting import Setting
from riesz_pipeline.study.policies import Policy


def in_words(setting: Setting, policy: Policy | str) -> str:
    """The policy as a clause that follows "if"."""
    treatment = setting.wording.treatment
    if not isinstance(policy, Policy):
        return f"{treatment} were left as it is"
    if policy.set is not None:
        return f"{treatment} were set to {quoted(setting, policy.set)}"
    treated = quoted(setting, 1 if policy.treated is None else policy.treated)
    if policy.chance is not None:
        return f"{treatment} were set to {treated} with the chance {spelt(policy.chance)}"
    if policy.odds is not None:
        return f"each unit's odds of {treatment} being {treated} were multiplied by {spelt(policy.odds)}"
    if policy.multiply is not None:
        words = f"{treatment} were multiplied by {spelt(policy.multiply)}"
    elif policy.rule is not None:
        words = f"{treatment} followed the rule {spelt(policy.rule)}"
    else:
        words = f"{treatment} were shifted by {spelt(policy.shift)}{_unit(setting)}"
    bounds = (("below", policy.lower), ("above", policy.upper))
    limits = [f"{side} {spelt(bound)}" for side, bound in bounds if bound is not None]
    if limits:
        words += f", unless that took it {' or '.join(limits)}"
    if _reads_earlier_treatment(setting, policy):
        words += " (an earlier treatment is the one that the policy assigned, not the natural one)"
    return words


def _reads_earlier_treatment(setting: Setting, policy: Policy) -> bool:
    for period, point in enumerate(points(setting, policy), 1):
        for column in map(setting.timeline.place, point.reads):
            if column.role == "treatment" and column.period < period:
                return True
    return False


def spelt(schedule: Any) -> str:
    """A value, or a schedule of values, as the study wrote it."""
    if isinstance(schedule, dict):
        return " and ".join(f"{spelt(value)} for {name}" for name, value in schedule.items())
    if isinstance(schedule, tuple):
        return f"({', '.join(map(spelt, schedule))})"
    return getattr(schedule, "__name__", "a function") if callable(schedule) else str(schedule)


def level_name(setting: Setting, level: Any) -> str:
    """A level of the treatment, by its label. A schedule of levels stays as the study wrote it."""
    first = setting.timeline[1].treatment
    if len(first) != 1 or isinstance(level, dict | tuple):
        return spelt(level)
    return setting.wording.level(first[0], as_shown(setting.data.kind(first[0]), level))


def quoted(setting: Setting, level: Any) -> str:
    """A level's name, in quotation marks if it is a word."""
    name = level_name(setting, level)
    return f"“{name}”" if name[:1].isalpha() and not isinstance(level, dict) else name


def _unit(setting: Setting) -> str:
    labelled = setting.wording.columns.get(next(iter(setting.timeline.treatments), ""))
    return f" {labelled.unit}" if labelled and labelled.unit else ""


def within(setting: Setting, by: Names) -> str:
    """The end of the sentence of an estimand that has subgroups."""
    names = " and ".join(map(setting.wording.column, by))
    return f", within each {'level' if len(by) == 1 else 'combination'} of {names}" if by else ""
