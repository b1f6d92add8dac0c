"""A function of one number, and the values that it takes over an interval."""

import ast
from functools import reduce
from typing import NamedTuple

import numpy as np

from riesz_pipeline.arrays import Array
from riesz_pipeline.inference.delta import Linear, propagate

ARGUMENT = "x"
_CELLS = 256
# Stands next to an infinite end, where x / (1 + x) still has a value.
_HUGE = 1e150


class Span(NamedTuple):
    """The least and the greatest value on each of many cells."""

    low: Array
    high: Array

    @classmethod
    def around(cls, *values: Array) -> "Span":
        """The span of these values. One that is undefined, as 0 · ∞ is, does not count."""
        return cls(reduce(np.fmin, values), reduce(np.fmax, values))


class Outer(NamedTuple):
    """The f of a row that is f(another row), as an expression in `ARGUMENT`."""

    tree: ast.expr

    def at(self, x: float) -> tuple[float, float]:
        """f(x) and f′(x)."""
        value, (slope,) = propagate(self.tree, {ARGUMENT: Linear(x, np.ones(1))})
        return float(value), float(slope)

    def image(self, lower: float, upper: float) -> tuple[float, float]:
        """The least and greatest f(x) from `lower` to `upper`. For a monotone f, those are at the ends."""
        x = _grid(lower, upper)
        with np.errstate(all="ignore"):
            values = _span(self.tree, Span(x, x)).low
            # A pole lies between two points of the grid, where only interval arithmetic can find it.
            finite = x[np.isfinite(x)]
            between = _span(self.tree, Span(finite[:-1], finite[1:]))
        least = -np.inf if np.isneginf(between.low).any() else np.fmin.reduce(values)
        greatest = np.inf if np.isposinf(between.high).any() else np.fmax.reduce(values)
        return float(least), float(greatest)

    def is_monotone(self, lower: float, upper: float) -> bool:
        """Whether f only rises, or only falls, between the two."""
        x = _grid(lower, upper)
        with np.errstate(all="ignore"):
            steps = np.diff(_span(self.tree, Span(x, x)).low)
        return not ((steps > 1e-12).any() and (steps < -1e-12).any())


def is_smooth(tree: ast.expr) -> bool:
    """Whether an expression has nothing but arithmetic, with no test that makes it jump."""
    match tree:
        case ast.BinOp(left=left, op=operator, right=right):
            return not isinstance(operator, ast.Mod | ast.FloorDiv) and is_smooth(left) and is_smooth(right)
        case ast.UnaryOp(op=ast.USub() | ast.UAdd(), operand=operand):
            return is_smooth(operand)
        case ast.Call(func=ast.Name(id=name), args=operands):
            return name != "where" and all(map(is_smooth, operands))
        case ast.Constant(value=value):
            return not isinstance(value, str)
    return isinstance(tree, ast.Name)


def _grid(lower: float, upper: float) -> Array:
    """Points from one end to the other, which spread out towards an infinite end."""
    if np.isfinite(upper - lower):
        return np.linspace(lower, upper, _CELLS + 1)
    outwards = np.sinh(np.linspace(0, np.arcsinh(_HUGE), 16 * _CELLS))
    return np.unique(np.concatenate([[lower, upper], -outwards, outwards]).clip(lower, upper))


def _span(node: ast.expr, x: Span) -> Span:
    """Interval arithmetic: limits that hold the expression's every value on each cell of `x`."""
    match node:
        case ast.Constant(value=value):
            return Span(*np.full((2, len(x.low)), value, float))
        case ast.UnaryOp(op=sign, operand=operand):
            low, high = _span(operand, x)
            return Span(-high, -low) if isinstance(sign, ast.USub) else Span(low, high)
        case ast.BinOp(left=left, op=operator, right=right):
            return _of_two(operator, _span(left, x), _span(right, x))
        case ast.Call(func=ast.Name(id=name), args=operands):
            return _of_call(name, [_span(operand, x) for operand in operands])
    return x


def _of_two(operator: ast.operator, a: Span, b: Span) -> Span:
    if isinstance(operator, ast.Add):
        return Span(a.low + b.low, a.high + b.high)
    if isinstance(operator, ast.Sub):
        return Span(a.low - b.high, a.high - b.low)
    if isinstance(operator, ast.Pow):
        return _power(a, b)
    factor = _reciprocal(b) if isinstance(operator, ast.Div) else b
    return Span.around(*(one * other for one in a for other in factor))


def _reciprocal(a: Span) -> Span:
    """1 / a, which has no end on any side from which a comes to zero."""
    low = np.where((a.low < 0) & (a.high >= 0), -np.inf, 1 / a.high)
    high = np.where((a.low <= 0) & (a.high > 0), np.inf, 1 / a.low)
    # At zero itself the side is unknown, and the neighbouring cells have the answer.
    at_zero = (a.low == 0) & (a.high == 0)
    return Span(np.where(at_zero, np.nan, low), np.where(at_zero, np.nan, high))


def _power(base: Span, exponent: Span) -> Span:
    if (exponent.high < 0).all():
        return _reciprocal(_power(base, Span(-exponent.high, -exponent.low)))
    if (exponent.low % 1 != 0).any():
        base = Span(base.low.clip(0), base.high.clip(0))
    nearest_to_zero = np.clip(0, base.low, base.high)
    return Span.around(*(value**power for value in (*base, nearest_to_zero) for power in exponent))


def _of_call(name: str, operands: list[Span]) -> Span:
    low, high = operands[0]
    if name == "abs":
        return Span.around(np.abs(low), np.abs(high), np.abs(np.clip(0, low, high)))
    if name == "log":
        return Span(np.log(low.clip(0)), np.log(high.clip(0)))
    if name == "exp":
        return Span(np.exp(low), np.exp(high))
    choose = np.minimum if name == "min" else np.maximum
    return Span(*(reduce(choose, ends) for ends in zip(*operands, strict=True)))
