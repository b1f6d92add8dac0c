"""Solved functionals to each estimand's rows: monotone curves, contrasts and trends, with their gradients."""

from collections.abc import Iterator, Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from riesz_pipeline.deferred import isotonic_regression
from riesz_pipeline.errors import Refusal
from riesz_pipeline.estimands.chain import Functional
from riesz_pipeline.estimands.estimand import Estimand, Fields, Part, Row
from riesz_pipeline.estimands.structural_model import coefficients
from riesz_pipeline.estimators.delta import Linear, Smooth, combination
from riesz_pipeline.estimators.functions import function_row
from riesz_pipeline.estimators.linear_row import RATIOS, LinearRow, compared, inherited_divisors
from riesz_pipeline.study.estimands import (
    Combination,
    Contrast,
    StructuralModel,
    contrast_expression,
    parts_of,
)
from riesz_pipeline.study.expression import parse
from riesz_pipeline.study.model import Study
from riesz_pipeline.study.references import derived_order

# What each kind of estimand's rows are, unless they say so themselves. Any other's are `other`.
_ROW_KINDS = dict.fromkeys(("mean", "restricted_mean", "shift_curve", "odds_curve", "dose_response"), "mean")
_ROW_KINDS |= dict.fromkeys(("ate", "att", "atc", "ato", "mediation", "difference"), "difference")
_ROW_KINDS |= {kind: kind for kind in RATIOS}


def null_of(kind: str) -> float | None:
    """The value that means no effect, for a kind of row. A mean has none."""
    if kind in ("difference", "slope"):
        return 0.0
    return 1.0 if kind in RATIOS else None


def linearised(
    study: Study, estimands: dict[str, Estimand], values: dict[Functional, float]
) -> dict[str, list[LinearRow]]:
    """Each estimand's rows, with gradients in the order of `values`."""
    positions = {functional: position for position, functional in enumerate(values)}
    estimate = cache(lambda part: _estimate(part, values, positions))
    rows: dict[str, list[LinearRow]] = {name: [] for name in study.estimands}
    for name, estimand in estimands.items():
        kind = _ROW_KINDS.get(study.estimands[name].kind, "other")
        for row in estimand.rows:
            rows[name].append(
                _declared(row, {key: estimate(part) for key, part in row.parts.items()}, row.kind or kind)
            )
    for name in derived_order(study):
        spec = study.estimands[name]
        if isinstance(spec, Combination):
            for fields, made_of in _matched(name, parts_of(spec), rows):
                rows[name] += _derived(spec, fields, made_of)
    return {name: [*made, *_trends(made)] for name, made in rows.items()}


def _derived(spec: Combination, fields: Fields, made_of: dict[str, LinearRow]) -> Iterator[LinearRow]:
    parts = {key: part.smooth for key, part in made_of.items()}
    if isinstance(spec, StructuralModel):
        for term, coefficient in coefficients(spec).items():
            kind = "other" if term == "intercept" else "slope"
            yield LinearRow(
                fields | {"term": term},
                Smooth.of_any(coefficient, parts),
                kind,
                divisors=inherited_divisors(*made_of.values()),
            )
    elif isinstance(spec, Contrast):
        first, second = (made_of[key] for key in spec.of)
        yield compared(fields, Smooth.of_any(spec.expression, parts), spec.kind, first, second)
    else:
        yield function_row(fields, parse(spec.expression), made_of)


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
    kind = "ratio" if base.kind in RATIOS else "difference"
    expression = contrast_expression(kind, "a", "b")
    return [
        compared(row.fields, Smooth.of_any(expression, {"a": row.smooth, "b": base.smooth}), kind, row, base)
        for position, row in enumerate(rows)
        if position != reference
    ]


def on_tested_scale(row: LinearRow) -> LinearRow:
    """A monotone function of a ratio, such as an efficacy, is tested as that ratio."""
    if row.outer and row.parts[0].kind in RATIOS and row.outer.is_monotone(0, np.inf):
        return row.parts[0]._replace(fields=row.fields)
    return row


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
    value = Smooth.of_any(row.expression, parts)
    if kind not in ("difference", *RATIOS):
        return LinearRow(row.fields, value, kind)
    means = [LinearRow(row.fields, _within_group(name, parts), "mean") for name in parts if name != "share"]
    if len(means) == 2:
        return compared(row.fields, value, kind, *means)
    return LinearRow(row.fields, value, kind, tuple(means))


def _within_group(name: str, parts: dict[str, Smooth]) -> Smooth:
    if "share" not in parts:
        return parts[name]
    return Smooth.of_expression("total / share", {"total": parts[name], "share": parts["share"]})


def _matched(
    name: str, names: Sequence[str], rows: dict[str, list[LinearRow]]
) -> list[tuple[Fields, dict[str, LinearRow]]]:
    """The combinations of the parts' rows that agree on every field that they share."""
    matched: list[tuple[Fields, dict[str, LinearRow]]] = [({}, {})]
    for part in names:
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
            yield LinearRow(
                dict(others) | {"term": "trend"}, trend, "slope", divisors=inherited_divisors(*points)
            )
