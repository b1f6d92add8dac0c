"""Solved functionals to each estimand's rows: monotone curves, contrasts and trends, with their gradients."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from riesz_pipeline.errors import Refusal
from riesz_pipeline.estimands.chain import Functional
from riesz_pipeline.estimands.estimand import Estimand, Fields, Part, Row
from riesz_pipeline.estimators.delta import Linear, Smooth, combination
from riesz_pipeline.study.estimands import Combination, Contrast
from riesz_pipeline.study.expression import names_in
from riesz_pipeline.study.model import Study, derived_order

# Kinds whose rows are a mean under a policy, or the difference of two.
_OF_MEANS = ("mean", "shift_curve", "ate", "att", "atc", "mediation")


class LinearRow(NamedTuple):
    """A result row's value, and its gradient in the functionals."""

    fields: Fields
    smooth: Smooth
    # For an effect, a contrast or a function, the rows that it is made of.
    parts: tuple["LinearRow", ...] = ()
    # Whether it is the outcome's mean under one policy, which for an outcome of 0 or 1 is a risk.
    is_mean: bool = False

    @property
    def linear(self) -> Linear:
        """At the estimates."""
        return self.smooth.linear


def linearised(
    study: Study, estimands: dict[str, Estimand], values: dict[Functional, float]
) -> dict[str, list[LinearRow]]:
    """Each estimand's rows, with gradients in the order of `values`."""
    positions = {functional: position for position, functional in enumerate(values)}
    rows: dict[str, list[LinearRow]] = {name: [] for name in study.estimands}
    for name, estimand in estimands.items():
        for row in estimand.rows:
            parts = {key: _estimate(part, values, positions) for key, part in row.parts.items()}
            rows[name].append(_declared(row, parts, study.estimands[name].kind))
    for name in derived_order(study):
        spec = study.estimands[name]
        assert isinstance(spec, Combination)
        for fields, made_of in _matched(name, spec.expression, rows):
            value = Smooth.of_expression(spec.expression, {key: part.smooth for key, part in made_of.items()})
            compared = spec.of if isinstance(spec, Contrast) else ()
            rows[name].append(LinearRow(fields, value, tuple(made_of[key] for key in compared)))
    return {name: [*made, *_trends(made)] for name, made in rows.items()}


def _estimate(part: Part, values: dict[Functional, float], positions: dict[Functional, int]) -> Smooth:
    """A functional's estimate. Its gradient is 1 in itself."""
    value, position = values[part.functional], positions[part.functional]
    gradient = np.zeros(len(values))
    gradient[position] = 1
    if part.risk:
        # Projecting a curve on to the increasing ones in [0, 1] can only help, and changes no asymptotics.
        value = isotonic_regression([values[functional] for functional in part.curve]).x.clip(0, 1)[
            part.index
        ]
    return Smooth(Linear(value, gradient), frozenset([position]))


def _declared(row: Row, parts: dict[str, Smooth], kind: str) -> LinearRow:
    """A builder's row. For an ATE, `treated - control` has the gradient (1, −1)."""
    value = Smooth.of_expression(row.expression, parts)
    if kind not in _OF_MEANS:
        return LinearRow(row.fields, value)
    means = [
        LinearRow(row.fields, _within_group(name, parts), is_mean=True) for name in parts if name != "share"
    ]
    return (
        LinearRow(row.fields, value, is_mean=True)
        if len(means) == 1
        else LinearRow(row.fields, value, tuple(means))
    )


def _within_group(name: str, parts: dict[str, Smooth]) -> Smooth:
    if "share" not in parts:
        return parts[name]
    return Smooth.of_expression("total / share", {"total": parts[name], "share": parts["share"]})


def _matched(
    name: str, text: str, rows: dict[str, list[LinearRow]]
) -> list[tuple[Fields, dict[str, LinearRow]]]:
    """The combinations of the parts' rows that agree on every field that they share."""
    matched: list[tuple[Fields, dict[str, LinearRow]]] = [({}, {})]
    for part in names_in(text):
        extended = []
        for fields, parts in matched:
            for row in rows[part]:
                if all(fields.get(key, level) == level for key, level in row.fields.items()):
                    extended.append((fields | row.fields, parts | {part: row}))
        matched = extended
    if not matched:
        raise Refusal(f"estimands.{name}: its parts have no subgroup, shift, level or time in common.")
    return matched


def _trends(rows: list[LinearRow]) -> Iterator[LinearRow]:
    """The least-squares slope of each shift curve, Σ (δ − δ̄) ψ(δ) / Σ (δ − δ̄)²."""
    curves: dict[tuple[Any, ...], list[LinearRow]] = {}
    for row in rows:
        if "shift" in row.fields and "term" not in row.fields:
            others = tuple((key, level) for key, level in row.fields.items() if key != "shift")
            curves.setdefault(others, []).append(row)
    for others, points in curves.items():
        if len(points) > 1:
            shifts = np.array([point.fields["shift"] for point in points], float)
            slope = (shifts - shifts.mean()) / (shifts.var() * len(shifts))
            trend = Smooth.of(partial(combination, slope), [point.smooth for point in points])
            yield LinearRow(dict(others) | {"term": "trend"}, trend)
