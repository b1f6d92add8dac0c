"""A result row before its variance is known: its value, its gradient, and the rows that it is made of."""

from typing import NamedTuple

from riesz_pipeline.estimands.estimand import Fields
from riesz_pipeline.estimators.delta import Linear, Smooth
from riesz_pipeline.estimators.images import Outer

RATIOS = ("ratio", "odds_ratio")


class LinearRow(NamedTuple):
    """A result row's value, and its gradient in the functionals."""

    fields: Fields
    smooth: Smooth
    # `mean` is the outcome's under one policy, which for an outcome of 0 or 1 is a risk. `difference`,
    # `ratio` and `odds_ratio` compare two `parts`, and so does a `quotient`, which a function divides out.
    # A `slope` is anything else that is tested against zero.
    kind: str
    parts: tuple["LinearRow", ...] = ()
    # For a function of its one part.
    outer: Outer | None = None
    # The rows that it divides by, at any depth. Where one of them may be zero, it may be anything.
    divisors: tuple["LinearRow", ...] = ()

    @property
    def linear(self) -> Linear:
        """At the estimates."""
        return self.smooth.linear


def inherited_divisors(*parts: LinearRow) -> tuple[LinearRow, ...]:
    """The parts' divisors, once each."""
    return tuple({id(divisor): divisor for part in parts for divisor in part.divisors}.values())


def compared(fields: Fields, smooth: Smooth, kind: str, first: LinearRow, second: LinearRow) -> LinearRow:
    """The row that is a difference, ratio, odds ratio or quotient of two others."""
    divisors = inherited_divisors(first, second) + (() if kind == "difference" else (second,))
    return LinearRow(fields, smooth, kind, (first, second), divisors=divisors)
