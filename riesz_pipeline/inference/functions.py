"""Finds the row that a `function` is a function of, so that it can take that row's limits.

`1 - vaccine / placebo` and `(placebo - vaccine) / placebo` are both 1 − x of the ratio. `1 / effect` is
1 / x of the effect.
"""

import ast
from collections.abc import Iterator, Mapping
from copy import deepcopy

import numpy as np

from riesz_pipeline.estimands.rows import CONTRASTS, Fields, Form
from riesz_pipeline.inference.delta import Linear, Smooth, propagate
from riesz_pipeline.inference.images import ARGUMENT, Outer, is_smooth
from riesz_pipeline.inference.linear_row import LinearRow, compared, inherited_divisors
from riesz_pipeline.study.expression import names_of, parse

Rows = Mapping[str, LinearRow]
# For each contrast, two parts that have the contrast x.
_HAVING_CONTRAST: dict[Form, tuple[str, str]] = {
    "ratio": ("x", "1"),
    "difference": ("x", "0"),
    "odds_ratio": ("x / (1 + x)", "0.5"),
}
# Pairs with nothing special about them, at which two functions agree only if they are the same.
_PROBES = ((0.237, 0.613), (0.719, 0.347), (0.0431, 0.0173), (0.829, 0.953))


def function_row(fields: Fields, tree: ast.expr, rows: Rows) -> LinearRow:
    """The row of an expression over other rows."""
    smooth = _smooth(tree, rows)
    denominators = tuple(function_row(fields, each, rows) for each in _denominators(tree))
    divisors = inherited_divisors(*(rows[name] for name in names_of(tree))) + denominators
    found = _argument(fields, tree, rows) if is_smooth(tree) else None
    if found is None:
        return LinearRow(fields, smooth, "function", divisors=divisors)
    inner, outer = found
    if inner.outer:
        outer = _replaced(outer, {ARGUMENT: inner.outer.tree})
        (inner,) = inner.parts
    return LinearRow(fields, smooth, "function", (inner,), Outer(outer), divisors)


def _argument(fields: Fields, tree: ast.expr, rows: Rows) -> tuple[LinearRow, ast.expr] | None:
    """The row x and the function f for which the expression is f(x), if there are any."""
    names, x = names_of(tree), ast.Name(ARGUMENT)
    if len(names) == 1:
        return rows[names[0]], _replaced(tree, {names[0]: x})
    if len(names) == 2 and (found := _through_a_contrast(fields, tree, rows)):
        return found
    core = _core(tree)
    if isinstance(core, ast.BinOp) and isinstance(core.op, ast.Div):
        first, second = (function_row(fields, side, rows) for side in (core.left, core.right))
        return compared(fields, "quotient", first, second), _without(tree, core)
    return None if core is tree else (function_row(fields, core, rows), _without(tree, core))


def _through_a_contrast(fields: Fields, tree: ast.expr, rows: Rows) -> tuple[LinearRow, ast.expr] | None:
    """For a function of two rows that changes only with their ratio, difference or odds ratio."""
    names = names_of(tree)
    # The row that the expression divides by goes below the line, so that its being 0 is a pole of x alone.
    if any(names_of(denominator) == names[:1] for denominator in _denominators(tree)):
        names = names[::-1]
    first, second = (rows[name] for name in names)
    of_means = first.form == second.form == "mean"
    for form, parts in _HAVING_CONTRAST.items():
        outer = _replaced(tree, dict(zip(names, map(parse, parts), strict=True)))
        contrast = parse(CONTRASTS[form])
        at = (*_PROBES, (first.linear.value, second.linear.value))
        direct = [_value(tree, dict(zip(names, pair, strict=True))) for pair in at]
        through = [_value(outer, {ARGUMENT: _value(contrast, {"a": a, "b": b})}) for a, b in at]
        if _agree(np.array(direct), np.array(through)) and (of_means or form != "odds_ratio"):
            own: Form = "quotient" if form == "ratio" and not of_means else form
            return compared(fields, own, first, second), outer
    return None


def _agree(one: np.ndarray, other: np.ndarray) -> bool:
    defined = np.isfinite(one) & np.isfinite(other)
    return defined.sum() >= 2 and np.allclose(one[defined], other[defined], rtol=1e-7, atol=0)


def _core(tree: ast.expr) -> ast.expr:
    """What is left when the steps that combine it with constants alone are peeled off."""
    varying = [operand for operand in _operands(tree) if names_of(operand)]
    return _core(varying[0]) if len(varying) == 1 else tree


def _denominators(tree: ast.expr) -> Iterator[ast.expr]:
    """The outermost parts of an expression that it divides by, if they read a row."""
    match tree:
        case ast.BinOp(left=numerator, op=ast.Div(), right=denominator) if names_of(denominator):
            yield denominator
            yield from _denominators(numerator)
        case ast.BinOp(left=base, op=ast.Pow(), right=ast.UnaryOp(op=ast.USub())) if names_of(base):
            yield base
        case _:
            for operand in _operands(tree):
                yield from _denominators(operand)


def _operands(tree: ast.expr) -> list[ast.expr]:
    if isinstance(tree, ast.Call):
        return tree.args
    return [child for child in ast.iter_child_nodes(tree) if isinstance(child, ast.expr)]


def _smooth(tree: ast.expr, rows: Rows) -> Smooth:
    return Smooth.of_expression(tree, {name: rows[name].smooth for name in names_of(tree)})


def _value(tree: ast.expr, values: Mapping[str, float]) -> float:
    return float(propagate(tree, {name: Linear(value, np.zeros(1)) for name, value in values.items()}).value)


def _replaced(tree: ast.expr, names: Mapping[str, ast.expr]) -> ast.expr:
    """A copy, with expressions in place of some names."""
    nodes = [node for node in _leaves(tree) if isinstance(node, ast.Name) and node.id in names]
    return deepcopy(tree, {id(node): names[node.id] for node in nodes})


def _without(tree: ast.expr, part: ast.expr) -> ast.expr:
    """A copy, with `ARGUMENT` in place of one part."""
    return deepcopy(tree, {id(part): ast.Name(ARGUMENT)})


def _leaves(tree: ast.expr) -> Iterator[ast.expr]:
    for operand in _operands(tree):
        yield from _leaves(operand)
    if not _operands(tree):
        yield tree
