"""A result row, as an expression over functionals or over other rows."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

from riesz_pipeline.arrays import Array
from riesz_pipeline.estimands.chain import Functional
from riesz_pipeline.records import Dimension
from riesz_pipeline.values import Value

# A row's place on each of its axes, such as {"subgroup": "north", "period": 2}.
Fields = dict[str, str | int | float]
# For what no expression can say: from the parts' values, in order, to a value and its partial derivatives.
Differentiable = Callable[[Array], tuple[float, Array]]
# A `mean` is the outcome's under one policy. The three contrasts compare two rows. A `slope` is anything else
# that is tested against zero, and a `function` is a user's expression. A `quotient` is a division inside one.
Form = Literal["mean", "difference", "ratio", "odds_ratio", "slope", "function", "quotient", "other"]
RATIOS = ("ratio", "odds_ratio")
CONTRASTS = {"difference": "a - b", "ratio": "a / b", "odds_ratio": "(a / (1 - a)) / (b / (1 - b))"}


def null_of(form: Form) -> int | None:
    """The value that means no effect. A mean has none."""
    return 0 if form in ("difference", "slope") else 1 if form in RATIOS else None


class Part(NamedTuple):
    """One functional of a curve. A risk curve is kept monotone as a whole before any part is used."""

    curve: tuple[Functional, ...]
    position: int = 0
    risk: bool = False

    @property
    def functional(self) -> Functional:
        """The curve's member that this part reads."""
        return self.curve[self.position]


@dataclass(frozen=True, eq=False)
class Row:
    """One result. A contrast has two parts, and a mean has the `population` that it averages over."""

    fields: Fields
    expression: str | Differentiable
    parts: Mapping[str, "Part | Row"]
    form: Form = "other"
    dimension: Dimension = "outcome"
    # What it measures, where the estimand's `measure` and the form don't say.
    label: str = ""
    population: Value | None = None

    def functionals(self, name: str = "") -> Iterator[tuple[str, Functional]]:
        """Each functional that it reads, by the name of the part that it stands in."""
        for own, part in self.parts.items():
            if isinstance(part, Row):
                yield from part.functionals(own)
            else:
                yield name if own == "mean" else own, part.functional


def compare(
    form: Form, fields: Fields, first: Row, second: Row, names: tuple[str, str] = ("treated", "control")
) -> Row:
    """The difference, ratio or odds ratio of two rows. Tasks and warnings call them by `names`."""
    dimension = first.dimension if form == "difference" and first.dimension == second.dimension else ""
    return Row(fields, CONTRASTS[form], dict(zip(names, (first, second), strict=True)), form, dimension)
