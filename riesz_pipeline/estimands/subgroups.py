"""The subgroups that `by` makes."""

from itertools import product

from riesz_pipeline.data.formulas import ONE, Formula, Match
from riesz_pipeline.errors import Refusal, listed
from riesz_pipeline.estimands.chain import Names
from riesz_pipeline.estimands.estimand import Fields, Setting
from riesz_pipeline.notes import guess

MAX_SUBGROUPS = 500


def subgroups(setting: Setting, by: Names) -> list[tuple[Fields, Formula]]:
    """Each subgroup's fields and indicator. Without `by`, everyone is the one group."""
    if not by:
        return [({}, ONE)]
    combinations: list[tuple[float, ...]] = [()]
    for name in by:
        combinations = [(*codes, level) for codes, level in product(combinations, _levels(setting, name))]
        if len(combinations) > MAX_SUBGROUPS:
            raise Refusal(f"by: {listed(by)} make more than the limit of {MAX_SUBGROUPS} subgroups.")
    groups = {_label(setting, by, codes): Match(by, (codes,)) for codes in combinations}
    weightless = [label for label, group in groups.items() if not setting.counted(group).any()]
    if weightless:
        guess(f"Subgroup {listed(weightless)} of '{listed(by)}' has no weight, and so has no result.")
    return [({"subgroup": label}, group) for label, group in groups.items() if label not in weightless]


def is_before_treatment(setting: Setting, name: str) -> bool:
    """Whether a column is known before the first treatment."""
    column = setting.timeline.place(name)
    return (column.role, column.period) in (("baseline", 0), ("time_varying", 1))


def _levels(setting: Setting, name: str) -> tuple[float, ...]:
    if not is_before_treatment(setting, name):
        raise Refusal(f"by: '{name}' is not measured before treatment.")
    levels = setting.data.levels(name)
    if levels is None:
        raise Refusal(
            f"by: '{name}' is continuous. Group it, list it under columns.categorical, or use a projection."
        )
    if setting.data.has_gaps(name):
        raise Refusal(f"by: '{name}' has missing values, so some units belong to no subgroup.")
    return levels


def _label(setting: Setting, by: Names, codes: tuple[float, ...]) -> str | int | float:
    levels = [setting.data.kind(name).level(code) for name, code in zip(by, codes, strict=True)]
    return (
        levels[0] if len(by) == 1 else ", ".join(f"{n}={level}" for n, level in zip(by, levels, strict=True))
    )
