"""Solved functionals to each estimand's rows: monotone curves, contrasts and trends, with their gradients."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from riesz_pipeline.errors import Refusal
from riesz_pipeline.estimands.chain import Functional
from riesz_pipeline.estimands.estimand import Estimand, Fields, Part
from riesz_pipeline.estimators.delta import Linear, propagate
from riesz_pipeline.study.estimands import Derived
from riesz_pipeline.study.expression import names_in
from riesz_pipeline.study.model import Study, derived_order


class LinearRow(NamedTuple):
    """A result row's value, and its gradient in the functionals."""

    fields: Fields
    linear: Linear
    # For a contrast or function, the rows that it is made of.
    parts: tuple[Linear, ...] = ()

    @property
    def is_trend(self) -> bool:
        """Whether this is a curve's slope, and not one of its points."""
        return self.fields.get("term") == "trend"


def linearised(
    study: Study, estimands: dict[str, Estimand], values: dict[Functional, float]
) -> dict[str, list[LinearRow]]:
    """Each estimand's rows, with gradients in the order of `values`."""
    positions = {functional: position for position, functional in enumerate(values)}

    def linear(part: Part) -> Linear:
        curve: Any = [values[functional] for functional in part.curve]
        if part.risk:
            # Projecting on to increasing curves in [0, 1] can only help, and changes no asymptotics.
            curve = isotonic_regression(curve).x.clip(0, 1)
        gradient = np.zeros(len(values))
        gradient[positions[part.functional]] = 1
        return Linear(curve[part.index], gradient)

    rows: dict[str, list[LinearRow]] = {name: [] for name in study.estimands}
    for name, estimand in estimands.items():
        for row in estimand.rows:
            parts = {key: linear(part) for key, part in row.parts.items()}
            rows[name].append(LinearRow(row.fields, propagate(row.expression, parts)))
    for name in derived_order(study):
        spec = study.estimands[name]
        assert isinstance(spec, Derived)
        for fields, parts in _matched(name, spec.expression, rows):
            rows[name].append(LinearRow(fields, propagate(spec.expression, parts), tuple(parts.values())))
    return {name: [*made, *_trends(made)] for name, made in rows.items()}


def _matched(
    name: str, text: str, rows: dict[str, list[LinearRow]]
) -> list[tuple[Fields, dict[str, Linear]]]:
    """The combinations of the parts' rows that agree on every field that they share."""
    matched: list[tuple[Fields, dict[str, Linear]]] = [({}, {})]
    for part in names_in(text):
        extended = []
        for fields, parts in matched:
            for row in rows[part]:
                if all(fields.get(key, level) == level for key, level in row.fields.items()):
                    extended.append((fields | row.fields, parts | {part: row.linear}))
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
            value = slope @ [point.linear.value for point in points]
            gradient = slope @ np.array([point.linear.gradient for point in points])
            yield LinearRow(dict(others) | {"term": "trend"}, Linear(value, gradient))
