"""Evaluates a parsed expression on columns. Labels are compared and assigned through their codes."""

import ast
from collections.abc import Callable, Iterable, Iterator
from datetime import datetime, timedelta
from functools import partial, reduce
from typing import Any

import numpy as np

from riesz_pipeline.arrays import Array
from riesz_pipeline.cells.column_types import EPOCH, Kind, fold_label
from riesz_pipeline.cells.dates import calendar_years, days_apart
from riesz_pipeline.cells.precision import in_decimals
from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.errors import Problem, Refusal, listed
from riesz_pipeline.study.expression import TRUTHS, calls

OPERATIONS: dict[Any, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
    ast.Not: np.logical_not,
    "min": np.minimum,
    "max": np.maximum,
    "abs": np.abs,
    "log": np.log,
    "exp": np.exp,
}


def _test(operator: type[ast.AST], *operands: Any) -> Any:
    """A truth value as 0 or 1, or NaN where an operand is missing: unknown is not false."""
    missing = reduce(np.logical_or, map(np.isnan, operands))
    holds = OPERATIONS[operator](*operands)
    return np.where(missing, np.nan, holds) if missing.any() else np.asarray(holds, float)


_TESTS = (ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.Not)
_ARITHMETIC = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow)
# Every expression comes down to these operations on cells. `preparation.compiler` has the same ones in SQL.
_ON_CELLS: dict[Any, Callable[..., Any]] = {
    **{
        operation: OPERATIONS[operation]
        for operation in (ast.USub, ast.UAdd, "min", "max", "abs", "log", "exp")
    },
    **{test: partial(_test, test) for test in _TESTS},
    **{sign: partial(in_decimals, OPERATIONS[sign]) for sign in _ARITHMETIC},
    # One known side can settle `and` and `or`.
    ast.And: lambda a, b: np.where((a == 0) | (b == 0), 0.0, _test(ast.And, a, b)),
    ast.Or: lambda a, b: np.where((np.abs(a) > 0) | (np.abs(b) > 0), 1.0, _test(ast.Or, a, b)),
    "where": lambda holds, yes, no: np.where(np.isnan(holds), np.nan, np.where(holds, yes, no)),
    "coalesce": lambda a, b: np.where(np.isnan(a), b, a),
    "missing": lambda x: np.isnan(x).astype(float),
    "bin": lambda x, *edges: np.where(np.isnan(x), np.nan, np.searchsorted(edges, x, side="right")),
    "floor": np.floor,
    "binary remainder": np.mod,
    "binary difference": np.subtract,
    "days apart": days_apart,
    "calendar years": calendar_years,
}


class Evaluator:
    """Computes expressions on one dataset. `aliases` gives the column behind each name that is not one."""

    def __init__(self, data: Dataset, aliases: dict[str, str]) -> None:
        self.data, self.aliases = data, aliases

    def value(self, node: ast.expr, like: str | None = None) -> Any:
        """`like` is the column that the result is compared with or assigned to."""
        match node:
            case ast.Constant(value=literal):
                return self._literal(literal, like)
            case ast.Name():
                return self._column(self._name(node), like)
            case ast.Call(func=ast.Name(id="where"), args=[test, yes, no]):
                return self._apply("where", self._truth(test), self.value(yes, like), self.value(no, like))
            case ast.Call(func=ast.Name(id="coalesce"), args=operands):
                return self._first_filled(self._not_empty(operands), like)
        result = self._number(node)
        if like is not None and self._only_labels(like):
            raise Refusal(f"column '{like}' holds labels, and '{ast.unparse(node)}' is a number.")
        return result

    def cells(self, node: ast.expr, like: str | None = None) -> Array:
        """The expression's value in each row, with NaN where it is unknown."""
        return np.broadcast_to(self.value(node, like), self.data.size)

    def _apply(self, operation: Any, *operands: Any) -> Any:
        return _ON_CELLS[operation](*operands)

    def _fold(self, operation: Any, operands: Iterable[Any]) -> Any:
        return reduce(partial(self._apply, operation), operands)

    def _not_empty(self, operands: list[ast.expr]) -> list[ast.expr]:
        """The operands, less wholly empty columns, which can't show whether they are dates or labels."""
        empty = [
            each
            for each in operands
            if isinstance(each, ast.Name) and np.isnan(self.data[self._name(each)]).all()
        ]
        return [each for each in operands if each not in empty] or operands[:1]

    def _name(self, node: ast.Name) -> str:
        return self.aliases.get(node.id, node.id)

    def _first_filled(self, operands: list[ast.expr], like: str | None) -> Any:
        if len(set(map(self.is_date, operands))) > 1:
            raise Refusal("coalesce can fill a date only with another, such as date('2024-01-31').")
        if like is None and isinstance(operands[0], ast.Name):
            # The column's own code for 'No' may be 2.
            like = self._name(operands[0]) if self.data.kind(self._name(operands[0])).value_labels else None
        return self._fold("coalesce", (self.value(each, like) for each in operands))

    def _as_column(self, node: ast.expr) -> ast.expr:
        """Makes a `coalesce` a column, so that it has labels to be compared by."""
        if not calls(node, "coalesce"):
            return node
        name, labels = ast.unparse(node), self.labels(node)
        kinds = [self.data.kind(self._name(each)) for each in results(node) if isinstance(each, ast.Name)]
        if all(len(set(map(fold_label, kind.labels))) == len(kind.labels) for kind in kinds):
            # Two columns may spell one level in different letter case.
            labels = tuple({fold_label(label): label for label in labels}.values())
        names = kinds[0].value_labels if kinds and not labels else ()
        kind = Kind(labels, categorical=bool(labels), dates=self.is_date(node), value_labels=names)
        self.data = Dataset(dict(self.data.columns), self.data.kinds | {name: kind}, self.data.size)
        self.data.columns[name] = self.cells(node, name if labels else None)
        return ast.Name(name)

    def labels(self, tree: ast.expr) -> tuple[str, ...]:
        """The labels that the result can be. Yes and no are 1 and 0, unless they stand beside others."""
        labels, answers, numbers = list[str](), list[str](), list[ast.Constant]()
        for node in results(tree):
            match node:
                case ast.Constant(value=str() as label):
                    (answers if label.casefold() in TRUTHS else labels).append(label)
                case ast.Constant(value=int() | float() as value) if not np.isnan(value):
                    numbers.append(node)
                case ast.Name():
                    kind = self.data.kind(self._name(node))
                    (labels if kind.text else answers).extend(kind.labels)
        if not labels:
            return ()
        made = tuple(dict.fromkeys(labels))
        for answer in answers:
            made += (answer,) if Kind(made).code(answer) is None else ()
        for number in numbers:
            if Kind(made).code(number.value) is None:
                raise Refusal(
                    f"the result is a label in some rows, so put {ast.unparse(number)} in quotes too."
                )
        return made

    def _only_labels(self, name: str) -> bool:
        kind = self.data.kind(name)
        return kind.text and not kind.letters

    def _truth(self, node: ast.expr) -> Any:
        """A condition. A column whose value labels say that 2 is no is false there."""
        node = self._as_column(node)
        values = self.value(node)
        if not isinstance(node, ast.Name):
            return values
        kind = self.data.kind(self._name(node))
        if kind.answer(0) == 0:
            return values
        return self._apply(ast.NotEq, values, kind.answer(0))

    def _number(self, node: ast.expr) -> Any:
        match node:
            case ast.BinOp(left=left, op=ast.Sub(), right=right) if all(map(self.is_date, (left, right))):
                return self._apply("days apart", self.value(right), self.value(left))
            case ast.BinOp(left=left, op=ast.FloorDiv(), right=right):
                return self._quotient(self.value(left), self.value(right))
            case ast.BinOp(left=left, op=ast.Mod(), right=right):
                return self._remainder(self.value(left), self.value(right))
            case ast.BinOp(left=left, op=operator, right=right):
                return self._apply(type(operator), self.value(left), self.value(right))
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return self._apply(ast.Not, self._truth(operand))
            case ast.UnaryOp(op=sign, operand=operand):
                return self._apply(type(sign), self.value(operand))
            case ast.BoolOp(op=connective, values=operands):
                return self._fold(type(connective), map(self._truth, operands))
            case ast.Compare(
                left=left, ops=[ast.In() | ast.NotIn() as test], comparators=[ast.List(members)]
            ):
                found = self._fold("max", (self._compare(ast.Eq(), left, member) for member in members))
                return found if isinstance(test, ast.In) else self._apply(ast.Not, found)
            case ast.Call(func=ast.Name(id="missing"), args=[operand]):
                operand = self._as_column(operand)
                cells = (
                    self.data[self._name(operand)] if isinstance(operand, ast.Name) else self.value(operand)
                )
                return self._apply("missing", cells)
            case ast.Call(func=ast.Name(id="bin"), args=[operand, ast.List() as edges]):
                return self._apply("bin", self.value(operand), *self.edges(edges))
            case ast.Call(func=ast.Name(id="date"), args=[written]):
                return _day(written)
            case ast.Call(func=ast.Name(id="days_between" | "years_between" as span), args=[start, end]):
                return self._between(start, end, in_years=span == "years_between")
            case ast.Compare(left=left, ops=operators, comparators=rest):
                return self._fold(ast.And, map(self._compare, operators, [left, *rest], rest))
            case ast.Call(func=ast.Name(id=name), args=[operand]):
                return self._apply(name, self.value(operand))
            case ast.Call(func=ast.Name(id=name), args=operands):
                return self._fold(name, map(self.value, operands))
        raise AssertionError(f"the parser let {type(node).__name__} through")

    def _quotient(self, a: Any, b: Any) -> Any:
        """a // b, where 0.3 // 0.1 is 3."""
        return self._apply("floor", self._apply(ast.Div, a, b))

    def _remainder(self, a: Any, b: Any) -> Any:
        """a − b (a // b), where 0.3 % 0.1 is 0. A whole remainder is exact in binary, however large a is."""
        binary = self._apply("binary remainder", a, b)
        on_paper = self._apply(ast.Sub, a, self._apply(ast.Mult, b, self._quotient(a, b)))
        return self._apply(
            "where", self._apply(ast.Eq, binary, self._apply("floor", binary)), binary, on_paper
        )

    def edges(self, written: ast.List) -> list[float]:
        """The edges of a `bin`. Each belongs to the bin above it."""
        edges = [float(self.value(edge)) for edge in written.elts]
        if edges != sorted(set(edges)):
            raise Refusal(f"the edges {ast.unparse(written)} of bin must rise.")
        return edges

    def is_date(self, node: ast.expr) -> bool:
        """Whether the value is a day, and not a plain number."""
        match node:
            case ast.Name(id=name):
                return self.data.kind(self.aliases.get(name, name)).dates
            case ast.Call(func=ast.Name(id="date")):
                return True
            case ast.Call(func=ast.Name(id="min" | "max" | "where"), args=operands):
                return all(map(self.is_date, operands[-2:]))
            case ast.Call(func=ast.Name(id="coalesce"), args=operands):
                return any(map(self.is_date, operands))
            case ast.BinOp(left=left, op=ast.Add() | ast.Sub(), right=right):
                return self.is_date(left) != self.is_date(right)
        return False

    def _between(self, start: ast.expr, end: ast.expr, *, in_years: bool) -> Any:
        for node in (start, end):
            if not self.is_date(node):
                raise Refusal(f"'{ast.unparse(node)}' holds no dates. If it counts days, subtract it.")
        first, last = self.value(start), self.value(end)
        if not in_years:
            return self._apply("days apart", first, last)
        return self._fold("binary difference", (self._apply("calendar years", day) for day in (last, first)))

    def _compare(self, operator: ast.cmpop, left: ast.expr, right: ast.expr) -> Any:
        left, right = self._as_column(left), self._as_column(right)
        names = [self._name(side) for side in (left, right) if isinstance(side, ast.Name)]
        like = next(filter(self._only_labels, names), None)
        equality = isinstance(operator, ast.Eq | ast.NotEq)
        if self.is_date(left) != self.is_date(right):
            raise Refusal("a date can be compared only with another, such as date('2024-01-31').")
        if like is not None and not equality:
            raise Refusal(f"column '{like}' holds labels, which have no order. Use == or !=.")
        # A column of numbers may have names for them too, such as 'Y', '01' or a value label.
        if like is None and equality and len(names) == 1 and self.data.kind(names[0]) != Kind():
            like = names[0]
        return self._apply(type(operator), self.value(left, like), self.value(right, like))

    def _literal(self, literal: Any, like: str | None) -> Any:
        if isinstance(literal, float) and np.isnan(literal):
            return np.float64(literal)
        if like is not None:
            return np.float64(self.data.code(like, literal))
        if isinstance(literal, str) and literal.casefold() not in TRUTHS:
            raise Refusal(f"the label '{literal}' stands where a number is needed.")
        return np.float64(TRUTHS[literal.casefold()] if isinstance(literal, str) else literal)

    def _column(self, name: str, like: str | None) -> Any:
        values, kind = self.data[name], self.data.kind(name)
        if like is not None and self.data.kind(like).text and kind.labels:
            return _recoded(values, kind, self.data.kind(like))
        if like is not None and self._only_labels(like):
            raise Refusal(f"column '{like}' holds labels, and '{name}' holds numbers.")
        if self._only_labels(name):
            text = f"column '{name}' holds labels. Compare it with one, as in {name} == 'label'."
            raise Refusal(Problem(text, listed(kind.labels, 3)))
        return values


def results(node: ast.expr) -> Iterator[ast.expr]:
    """What `where` and `coalesce` choose between."""
    match node:
        case (
            ast.Call(func=ast.Name(id="where"), args=[_, *choices])
            | ast.Call(func=ast.Name(id="coalesce"), args=choices)
        ):
            for choice in choices:
                yield from results(choice)
        case _:
            yield node


def _day(written: ast.expr) -> float:
    try:
        return (datetime.fromisoformat(getattr(written, "value", "")) - EPOCH) / timedelta(days=1)
    except (ValueError, TypeError):
        raise Refusal(f"date needs one such as '2024-01-31', not {ast.unparse(written)}.") from None


def _recoded(values: Array, kind: Kind, like: Kind) -> Array:
    """A column of labels in another's codes. A label that the other lacks equals none of its own."""
    if like.letters and kind.letters:
        return values
    codes = [like.code(label) for label in kind.labels]
    known = [-1.0 if code is None else code for code in codes]
    positions = np.nan_to_num(values, nan=len(known)).astype(int)
    return np.append(known, np.nan)[positions]
