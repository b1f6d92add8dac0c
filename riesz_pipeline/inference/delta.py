"""The delta method: an expression's value and gradient, by forward differentiation."""

import ast
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from riesz_pipeline.arrays import Array
from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.dataset.evaluation import OPERATIONS, Evaluator
from riesz_pipeline.estimands.rows import Differentiable
from riesz_pipeline.study.expression import parse


class Linear(NamedTuple):
    """An estimate, and its gradient in the functionals that were estimated directly."""

    value: Any
    gradient: Array


class Smooth(NamedTuple):
    """A function of the functionals, which can be linearised at their estimates and near them."""

    linear: Linear
    # The positions of the functionals that it reads, even where its gradient happens to be zero.
    uses: frozenset[int]
    # None for a functional itself.
    function: Callable[[Sequence[Linear]], Linear] | None = None
    arguments: tuple["Smooth", ...] = ()

    @classmethod
    def of(cls, function: Callable[[Sequence[Linear]], Linear], arguments: Sequence["Smooth"]) -> "Smooth":
        """Applies a function to other smooth functions of the functionals."""
        uses = frozenset[int]().union(*(argument.uses for argument in arguments))
        return cls(function([argument.linear for argument in arguments]), uses, function, tuple(arguments))

    @classmethod
    def of_expression(cls, text: str | ast.expr, parts: Mapping[str, "Smooth"]) -> "Smooth":
        """An expression over named parts."""
        return cls.of(
            lambda values: propagate(text, dict(zip(parts, values, strict=True))), [*parts.values()]
        )

    @classmethod
    def of_any(cls, function: str | Differentiable, parts: Mapping[str, "Smooth"]) -> "Smooth":
        """An expression, or a function that gives its own partial derivatives, by the chain rule."""
        if isinstance(function, str):
            return cls.of_expression(function, parts)

        def chained(arguments: Sequence[Linear]) -> Linear:
            value, slopes = function(np.array([argument.value for argument in arguments]))
            return Linear(value, slopes @ np.array([argument.gradient for argument in arguments]))

        return cls.of(chained, [*parts.values()])

    def moved(self, step: Array) -> Linear:
        """Its value and gradient if `step` were added to the functionals."""
        if self.function is None:
            return Linear(self.linear.value + self.linear.gradient @ step, self.linear.gradient)
        return self.function([argument.moved(step) for argument in self.arguments])


# Each operation's partial derivatives, from its arguments and its result.
_SLOPES: dict[Any, Any] = {
    ast.Add: lambda a, b, _: (1, 1),
    ast.Sub: lambda a, b, _: (1, -1),
    ast.Mult: lambda a, b, _: (b, a),
    ast.Div: lambda a, b, result: (1 / b, -result / b),
    ast.FloorDiv: lambda a, b, _: (0, 0),
    ast.Mod: lambda a, b, _: (1, -(a // b)),
    ast.Pow: lambda a, b, result: (b * a ** (b - 1), result * np.log(a)),
    ast.USub: lambda a, _: (-1,),
    ast.UAdd: lambda a, _: (1,),
    "min": lambda a, b, _: (a <= b, a > b),
    "max": lambda a, b, _: (a >= b, a < b),
    "abs": lambda a, _: (np.sign(a),),
    "log": lambda a, _: (1 / a,),
    "exp": lambda a, result: (result,),
}


def _apply(operation: Any, *arguments: Linear) -> Linear:
    values = [np.float64(argument.value) for argument in arguments]
    result = OPERATIONS[operation](*values)
    slopes = _SLOPES[operation](*values, result)
    # A constant contributes nothing, even where its slope is undefined.
    terms = [slope * a.gradient for slope, a in zip(slopes, arguments, strict=True) if a.gradient.any()]
    return Linear(result, sum(terms, np.zeros_like(arguments[0].gradient)))


def propagate(text: str | ast.expr, parts: Mapping[str, Linear]) -> Linear:
    """The expression's value at its parts' estimates, and its gradient by the chain rule."""
    flat = np.zeros_like(next(iter(parts.values())).gradient)
    values: dict[str, Any] = {name: np.float64(part.value) for name, part in parts.items()}
    # Comparisons and constants have no slope, and are evaluated as they would be on a row of data.
    plain = Evaluator(Dataset(values, {}, 1), {})

    def visit(node: ast.expr) -> Linear:
        match node:
            case ast.Name(id=name):
                return parts[name]
            case ast.BinOp(left=left, op=operator, right=right):
                return _apply(type(operator), visit(left), visit(right))
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                return _apply(type(sign), visit(operand))
            case ast.Call(func=ast.Name(id="where"), args=[test, yes, no]):
                return visit(yes if plain.value(test) else no)
            case ast.Call(func=ast.Name(id=name), args=[operand]):
                return _apply(name, visit(operand))
            case ast.Call(func=ast.Name(id=name), args=operands):
                return reduce(lambda a, b: _apply(name, a, b), map(visit, operands))
        return Linear(plain.value(node), flat)

    with np.errstate(all="ignore"):
        return visit(parse(text) if isinstance(text, str) else text)
