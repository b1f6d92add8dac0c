"""Solved functionals to each row's value and gradient, and the contrasts between its subgroups."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from riesz_pipeline.deferred import isotonic_regression
from riesz_pipeline.estimands.chain import Functional
from riesz_pipeline.estimands.estimand import Estimand
from riesz_pipeline.estimands.rows import CONTRASTS, RATIOS, Form, Part, Row
from riesz_pipeline.inference.delta import Linear, Smooth
from riesz_pipeline.inference.functions import function_row
from riesz_pipeline.inference.linear_row import LinearRow, compared, inherited_divisors
from riesz_pipeline.study.expression import parse


class Lineariser:
    """Takes rows to their values, and to their gradients in the order of `values`."""

    def __init__(self, values: dict[Functional, float]) -> None:
        self.values = values
        self.positions = {functional: position for position, functional in enumerate(values)}
        self._made: dict[Part | Row, LinearRow] = {}

    def rows(self, estimand: Estimand) -> list[LinearRow]:
        """Linearises all of an estimand's rows, and then its trends."""
        return [self.row(row) for row in (*estimand.rows, *estimand.trends)]

    def row(self, row: Part | Row) -> LinearRow:
        """Linearises one row. For an ATE, `treated - control` has the gradient (1, −1)."""
        if row not in self._made:
            self._made[row] = self._of_row(row) if isinstance(row, Row) else self._of_part(row)
        return self._made[row]

    def _of_row(self, row: Row) -> LinearRow:
        parts = {name: self.row(part) for name, part in row.parts.items()}
        if row.form in CONTRASTS:
            return compared(row.fields, row.form, *parts.values())
        if row.form == "function" and isinstance(row.expression, str):
            return function_row(row.fields, parse(row.expression), parts)
        smooth = Smooth.of_any(row.expression, {name: part.smooth for name, part in parts.items()})
        return LinearRow(row.fields, smooth, row.form, divisors=inherited_divisors(*parts.values()))

    def _of_part(self, part: Part) -> LinearRow:
        """A functional's estimate. Its gradient is 1 in itself."""
        value, position = self.values[part.functional], self.positions[part.functional]
        gradient = np.zeros(len(self.values))
        gradient[position] = 1
        if part.risk:
            # Projecting a curve on to the rising ones in [0, 1] can only help, and changes no asymptotics.
            curve = isotonic_regression([self.values[functional] for functional in part.curve]).x
            value = curve.clip(0, 1)[part.position]
        return LinearRow({}, Smooth(Linear(value, gradient), frozenset([position])), "other")


def subgroup_sets(rows: Sequence[LinearRow]) -> list[list[LinearRow]]:
    """The sets of two or more rows that differ only in their subgroup."""
    sets: dict[tuple[Any, ...], list[LinearRow]] = {}
    for row in rows:
        if "subgroup" in row.fields and "at" not in row.fields:
            others = tuple(item for item in row.fields.items() if item[0] != "subgroup")
            sets.setdefault(others, []).append(row)
    return [members for members in sets.values() if len(members) > 1]


def against(rows: Sequence[LinearRow], reference: int) -> list[LinearRow]:
    """Each of the other rows less the one at `reference`, or over it if they are ratios."""
    base = rows[reference]
    form: Form = "ratio" if base.form in RATIOS else "difference"
    return [
        compared(row.fields, form, row, base) for position, row in enumerate(rows) if position != reference
    ]


def on_tested_scale(row: LinearRow) -> LinearRow:
    """A monotone function of a ratio, such as an efficacy, is tested as that ratio."""
    if row.outer and row.parts[0].form in RATIOS and row.outer.is_monotone(0, np.inf):
        return row.parts[0]._replace(fields=row.fields)
    return row
