"""Compiles an expression to SQL. The evaluator settles labels and refusals, and DuckDB does the arithmetic.

Every value is a DOUBLE, and NULL is unknown. Columns get made-up names, and literals are bound parameters.
"""

import ast
from dataclasses import dataclass, field
from itertools import count
from typing import Any

import numpy as np
import pyarrow as pa

from riesz_pipeline.arrays import Array
from riesz_pipeline.cells.dates import DAYS_BEFORE
from riesz_pipeline.cells.precision import POWERS, ROUNDING_ERROR, WRITTEN_DIGITS
from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.dataset.evaluation import Evaluator
from riesz_pipeline.preparation.database import query

# Each formula nests a query once more, so a longer expression is computed in parts.
_MAX_FORMULAS = 48


def _nearest(x: str) -> str:
    """The cast sends a tie to the even number, as NumPy does. What is too large for it is whole already."""
    return f"coalesce(TRY_CAST({x} AS BIGINT)::DOUBLE, {x})"


def _scale(size: str) -> str:
    """The power of ten that makes whole any number of this size that was written down."""
    return f"pow(10, least(greatest({WRITTEN_DIGITS - 1} - floor(log10({size})), 0), {len(POWERS) - 1}))"


def _is_short(x: str) -> str:
    scale = _scale(f"abs({x})")
    return f"{_nearest(f'{x} * {scale}')} / {scale} = {x}"


def _in_decimals(binary: str, size: str = "abs({2})") -> tuple[str, ...]:
    """The SQL of `precision.in_decimals`. {2} is the result in binary, {3} its scale, and {4} it rounded."""
    is_error = f"{{4}} <> {{2}} AND abs({{4}} - {{2}}) <= {ROUNDING_ERROR:.17e} * {size}"
    return (
        binary,
        f"if({{2}} = floor({{2}}), 1, {_scale(size)})",
        f"{_nearest('{2} * {3}')} / {{3}}",
        f"CASE WHEN {is_error} THEN if({_is_short('{0}')} AND {_is_short('{1}')}, {{4}}, {{2}}) "
        "WHEN NOT isnan({2}) THEN {2} END",
    )


# The calendar repeats every 400 years, which brings any day within the range of DuckDB's dates.
_DATE = "(DATE '1970-01-01' + TRY_CAST(floor({0}) % 146097 AS INTEGER))"
_YEAR = f"year({_DATE}) - 1970 + 400 * trunc(floor({{0}}) / 146097)"
_DAY_OF_YEAR = f"({list(DAYS_BEFORE)}[month({_DATE})] + day({_DATE}) - 1)"
_LARGER = "greatest(abs({0}), abs({1}))"
# {0}, {1} and so on are the operands. In a tuple of formulas, each one's result takes the next number.
# To DuckDB, NaN is a number above all others, so whatever can give it goes on to make it NULL.
_SQL: dict[Any, str | tuple[str, ...]] = {
    ast.Add: _in_decimals("{0} + {1}", _LARGER),
    ast.Sub: _in_decimals("{0} - {1}", _LARGER),
    ast.Mult: _in_decimals("{0} * {1}"),
    ast.Div: _in_decimals("{0} / {1}"),
    # x ** 0 and 1 ** x are 1, whatever x is.
    ast.Pow: _in_decimals("if({1} = 0 OR {0} = 1, 1, pow({0}, {1}))"),
    # SQL's remainder has the sign of {0}, and ours that of {1}.
    "binary remainder": ("{0} % {1}", "nullif({2}, 'nan') + if({2} <> 0 AND ({0} < 0) <> ({1} < 0), {1}, 0)"),
    ast.USub: "-{0}",
    ast.UAdd: "{0}",
    ast.Eq: "{0} = {1}",
    ast.NotEq: "{0} <> {1}",
    ast.Lt: "{0} < {1}",
    ast.LtE: "{0} <= {1}",
    ast.Gt: "{0} > {1}",
    ast.GtE: "{0} >= {1}",
    ast.And: "{0} <> 0 AND {1} <> 0",
    ast.Or: "{0} <> 0 OR {1} <> 0",
    ast.Not: "{0} = 0",
    # SQL's own `least` and `greatest` pass over an unknown.
    "min": "CASE WHEN {0} < {1} THEN {0} WHEN {0} >= {1} THEN {1} END",
    "max": "CASE WHEN {0} > {1} THEN {0} WHEN {0} <= {1} THEN {1} END",
    "abs": "abs({0})",
    "log": "if({0} < 0, NULL, ln({0}))",
    "exp": "exp({0})",
    "floor": "floor({0})",
    "where": "CASE WHEN {0} <> 0 THEN {1} WHEN {0} = 0 THEN {2} END",
    "coalesce": "coalesce({0}, {1})",
    "missing": "{0} IS NULL",
    "days apart": ("nullif({1} - {0}, 'nan') * 86400000", f"{_nearest('{2}')} / 86400000"),
    "calendar years": f"{_YEAR} + round({_DAY_OF_YEAR} / 366 * {2**20}) / {2**20}",
    "binary difference": "{0} - {1}",
}


@dataclass(frozen=True)
class _Term:
    """A column that is still to be computed, with the inputs and the formulas, in order, that give it."""

    name: str
    inputs: dict[str, Any]
    formulas: dict[str, str] = field(default_factory=dict)


class Compiler(Evaluator):
    """An evaluator whose operations make a query, which `cells` runs."""

    def __init__(self, data: Dataset, database: Any) -> None:
        super().__init__(data, {})
        self.database = database
        self._names = map("c{}".format, count())

    def cells(self, node: ast.expr, like: str | None = None) -> Array:
        """The expression's value in each row, with NaN where it is unknown."""
        return np.broadcast_to(self._computed(self.value(node, like)), self.data.size)

    def _apply(self, operation: Any, *operands: Any) -> Any:
        if not any(isinstance(each, _Term) or np.ndim(each) for each in operands):
            # Arithmetic on literals alone gives a literal.
            return super()._apply(operation, *operands)
        terms = [self._term(each) for each in operands]
        if sum(len(term.formulas) for term in terms) >= _MAX_FORMULAS:
            terms = [self._term(self._computed(each)) for each in operands]
        names = [term.name for term in terms]
        inputs = {name: value for term in terms for name, value in term.inputs.items()}
        formulas = {name: sql for term in terms for name, sql in term.formulas.items()}
        templates = _bin(len(names) - 1) if operation == "bin" else _SQL[operation]
        for template in [templates] if isinstance(templates, str) else templates:
            names.append(next(self._names))
            formulas[names[-1]] = template.format(*names)
        return _Term(names[-1], inputs, formulas)

    def _term(self, value: Any) -> _Term:
        name = next(self._names)
        return value if isinstance(value, _Term) else _Term(name, {name: value})

    def _computed(self, term: Any) -> Any:
        if not isinstance(term, _Term):
            return term
        columns = {name: pa.array(x, pa.float64()) for name, x in term.inputs.items() if np.ndim(x)}
        literals = {
            name: None if np.isnan(x) else float(x) for name, x in term.inputs.items() if not np.ndim(x)
        }
        inputs = [f"nullif({name}, 'nan') AS {name}" for name in columns]
        inputs += [f"${name}::DOUBLE AS {name}" for name in literals]
        sql = f"SELECT {', '.join(inputs)} FROM cells"
        for name, formula in term.formulas.items():
            sql = f"SELECT *, ({formula})::DOUBLE AS {name} FROM ({sql})"
        return query(self.database, f"SELECT {term.name} FROM ({sql})", literals, cells=columns)[0].to_numpy()


def _bin(edges: int) -> str:
    below = " ".join(f"WHEN {{0}} < {{{k + 1}}} THEN {k}" for k in range(edges))
    return f"CASE {below} WHEN {{0}} IS NOT NULL THEN {edges} END"
