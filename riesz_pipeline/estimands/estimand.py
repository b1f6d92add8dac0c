"""How a kind of estimand is declared, and what it builds: its rows, and its meaning in words."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from riesz_pipeline.errors import Refusal
from riesz_pipeline.estimands.chain import Functional
from riesz_pipeline.estimands.rows import Fields, Row, null_of
from riesz_pipeline.estimands.setting import Setting
from riesz_pipeline.records import Axis, RowScale
from riesz_pipeline.study.estimands import ADDED_KINDS, EstimandKeys
from riesz_pipeline.study.model import Study
from riesz_pipeline.study.policies import Policy

INHERITED = "Those of the estimands that it is made of."


class Use(NamedTuple):
    """A functional, with its part's name and the fields of the row in which it stands."""

    part: str
    fields: Fields
    functional: Functional


class PolicyMeans(NamedTuple):
    """The means under one policy. In an effect, `part` says which arm they are, and `among` whose."""

    policy: Policy | str
    rows: list[Row]
    part: str | None = None
    among: str | None = None


@dataclass(frozen=True)
class Estimand:
    """All that later layers know of an estimand. The fields that reach a report are as in `Described`."""

    words: str
    assumptions: tuple[str, ...]
    rows: list[Row] = field(default_factory=list)
    # Whether each row is a mean or quantile of the outcome, and so should lie in its range.
    in_outcome_range: bool = False
    # Shown beside the rows, such as the type of a mediation analysis.
    labels: Fields = field(default_factory=dict)
    axes: tuple[Axis, ...] = ()
    # The policies that it names, as clauses, and the levels that it compares.
    strategies: Sequence[str] = ()
    arms: Sequence[str] = ()
    # The means that get a curve of their own in a study of risks.
    means: Sequence[PolicyMeans] = ()
    # How many arms it weights to one population, and that population in words unless it is everyone.
    weighted_arms: int = 0
    among: str = ""
    # Whether its rows only combine other estimands' rows, and so need no functional of their own.
    is_combination: bool = False
    is_model: bool = False
    goes_by_name: bool = False
    question: str = ""
    # A key that the study leaves out, and whose value the data chose. Other data would ask another question.
    chosen_by_the_data: str = ""
    # The slopes along any axis that has a trend. No other estimand is made of these.
    trends: Sequence[Row] = ()

    def functionals(self) -> Iterator[Use]:
        """Every functional that it needs estimated."""
        for row in () if self.is_combination else self.rows:
            yield from (Use(name, row.fields, functional) for name, functional in row.functionals())

    def scale(self, row: Row) -> RowScale:
        """What one of its rows measures."""
        null = null_of(row.form)
        label = (
            row.label or self.labels.get("measure") or {None: "estimate", 0: "difference", 1: row.form}[null]
        )
        text = str(label).replace("odds_ratio", "odds ratio")
        return RowScale(label=text[:1].upper() + text[1:], null=null, dimension=row.dimension)


Built = Mapping[str, Estimand]


class EstimandKind(EstimandKeys):
    """A kind's keys are the fields of its class, and `build` says what they mean."""

    def build(self, setting: Setting, built: Built) -> Estimand:
        """The estimand for this study and data, or a refusal. `built` has those among its `parts`."""
        raise NotImplementedError


def add_kind(kind: type[EstimandKind]) -> None:
    """Lets studies in this process name a kind that is not built in."""
    ADDED_KINDS.append(kind)
    Study.model_rebuild(force=True)


def matched(names: Sequence[str], built: Built) -> list[tuple[Fields, list[Row]]]:
    """The combinations of some estimands' rows that agree on every axis that they share."""
    found: list[tuple[Fields, list[Row]]] = [({}, [])]
    for name in names:
        found = [
            (fields | row.fields, [*rows, row])
            for fields, rows in found
            for row in built[name].rows
            if all(fields.get(key, level) == level for key, level in row.fields.items())
        ]
    if not found:
        raise Refusal("its parts have no subgroup, shift, level or time in common.")
    return found


def combination(words: str, rows: list[Row], names: Sequence[str], built: Built) -> Estimand:
    """An estimand whose rows combine those of others. It has their assumptions, and their axes once each."""
    axes = {axis.name: axis for name in names for axis in built[name].axes}
    return Estimand(words, (INHERITED,), rows, axes=tuple(axes.values()), is_combination=True)
