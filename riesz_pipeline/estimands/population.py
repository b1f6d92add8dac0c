"""Whom a mean averages over: everyone, a subgroup, an arm, or units weighted by their propensity."""

import itertools

from riesz_pipeline.dataset.formulas import EVERYONE, Formula, Match, product
from riesz_pipeline.errors import Refusal, listed
from riesz_pipeline.estimands.chain import Chain, Functional, Names, OfPropensity, Weighted
from riesz_pipeline.estimands.rows import Fields, Part, Row
from riesz_pipeline.estimands.setting import Setting
from riesz_pipeline.notes import guess
from riesz_pipeline.records import Dimension
from riesz_pipeline.values import Value

MAX_SUBGROUPS = 500


class Population(Value):
    """The mean of Y over a population is E[members · weight · Y] / E[members · weight]."""

    members: Formula = EVERYONE
    # The covariates that pick its members, which every fit must see.
    by: Names = ()
    weight: OfPropensity | None = None

    @property
    def share(self) -> Functional:
        """E[members · weight]."""
        share = Chain((), self.members)
        return share if self.weight is None else Weighted(share, self.weight)

    def among(self, members: Formula) -> "Population":
        """The part of this population for which the formula is 1."""
        return Population(product(members, self.members), self.by, self.weight)

    def mean(self, fields: Fields, total: Part, dimension: Dimension = "outcome") -> Row:
        """The row of a mean, from the functional that totals the outcome over the population."""
        if self.members == EVERYONE and self.weight is None:
            return Row(fields, "mean", {"mean": total}, "mean", dimension, population=self)
        parts = {"mean": total, "share": Part((self.share,))}
        return Row(fields, "mean / share", parts, "mean", dimension, population=self)


EVERYBODY = Population()


def subgroups(setting: Setting, by: Names) -> list[tuple[Fields, Population]]:
    """Each subgroup with its fields. Without `by`, everyone is the one group."""
    if not by:
        return [({}, EVERYBODY)]
    combinations: list[tuple[float, ...]] = [()]
    for name in by:
        combinations = [
            (*codes, level) for codes, level in itertools.product(combinations, _levels(setting, name))
        ]
        if len(combinations) > MAX_SUBGROUPS:
            raise Refusal(f"by: {listed(by)} make more than the limit of {MAX_SUBGROUPS} subgroups.")
    groups = {_label(setting, by, codes): Match(by, (codes,)) for codes in combinations}
    weightless = [label for label, group in groups.items() if not setting.counted(group).any()]
    if weightless:
        guess(f"Subgroup {listed(weightless)} of '{listed(by)}' has no weight, and so has no result.")
    return [
        ({"subgroup": label}, Population(group, by))
        for label, group in groups.items()
        if label not in weightless
    ]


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
