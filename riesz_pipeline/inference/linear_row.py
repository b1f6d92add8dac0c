"""A result row before its variance is known: its value, its gradient, and the rows that it is made of."""

from typing import NamedTuple

from riesz_pipeline.estimands.rows import CONTRASTS, Fields, Form
from riesz_pipeline.inference.delta import Linear, Smooth
from riesz_pipeline.inference.images import Outer


class LinearRow(NamedTuple):
    """A result row's value, and its gradient in the functionals."""

    fields: Fields
    smooth: Smooth
    form: Form
    # The two rows that a contrast or a quotient compares.
    parts: tuple["LinearRow", ...] = ()
    # For a function of its one part.
    outer: Outer | None = None
    # The rows that it divides by, at any depth. Where one of them may be zero, it may be anything.
    divisors: tuple["LinearRow", ...] = ()

    @property
    def linear(self) -> Linear:
        """The row's value and gradient at the estimates."""
        return self.smooth.linear


def inherited_divisors(*parts: LinearRow) -> tuple[LinearRow, ...]:
    """The parts' divisors, once each."""
    return tuple({id(divisor): divisor for part in parts for divisor in part.divisors}.values())


def compared(fields: Fields, form: Form, first: LinearRow, second: LinearRow) -> LinearRow:
    """The row that is a difference, ratio, odds ratio or quotient of two others."""
    smooth = Smooth.of_expression(CONTRASTS.get(form, "a / b"), {"a": first.smooth, "b": second.smooth})
    divisors = inherited_divisors(first, second) + (() if form == "difference" else (second,))
    return LinearRow(fields, smooth, form, (first, second), divisors=divisors)
