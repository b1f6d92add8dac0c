"""Functions of a row, as values: constants, expressions and users' Python functions."""

import inspect
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from riesz_pipeline.arrays import Array, constant, is_constant
from riesz_pipeline.dataset.dataset import ROW, Dataset
from riesz_pipeline.dataset.evaluation import Evaluator
from riesz_pipeline.errors import Problem, Refusal, listed
from riesz_pipeline.study.expression import names_in, parse, quote
from riesz_pipeline.values import Value

Aliases = tuple[tuple[str, str], ...]


class Formula(Value):
    """A function of a row, such as a rule, a coefficient or the indicator of a risk set."""

    @property
    def reads(self) -> tuple[str, ...]:
        """The columns on which the value depends."""
        return ()

    def evaluate(self, data: Dataset, like: str | None = None) -> Array:
        """One number a row. With `like`, labels are coded as that column codes them."""
        raise NotImplementedError

    def holds(self, data: Dataset) -> Array:
        """The rows of the observed data in which the formula is true."""
        if self not in data.memo:
            values = self.evaluate(data)
            data.memo[self] = np.broadcast_to(values[0] > 0, data.size) if is_constant(values) else values > 0
        return data.memo[self]


class Constant(Formula):
    """The same number for every row."""

    value: float

    def evaluate(self, data: Dataset, like: str | None = None) -> Array:
        return constant(self.value, data.size)


class DrawnDose(Formula):
    """A dose that is drawn evenly from one third of a window, afresh for each unit.

    With u even on (0, 1), so are u + 1/2 and −2u, modulo 1, and the three add up to 3/2. They place a unit's
    doses in the three thirds. So the mean of f over those doses is unbiased for any f, and exact for a line.
    """

    low: float
    high: float
    # 0, 1 or 2.
    third: int
    seed: int
    # A unit keeps its draw in any subset of the rows. As a field, this column is part of a fit's key.
    position: str = ROW

    def evaluate(self, data: Dataset, like: str | None = None) -> Array:
        position = data[self.position] if self.position in data.columns else np.arange(data.size)
        # Steps of the golden ratio from a random start fill the interval more evenly than independent draws.
        u = np.random.default_rng(self.seed).random() + position * (np.sqrt(5) - 1) / 2
        u = (u, -2 * u, u + 0.5)[self.third]
        share = (self.third + u - np.floor(u)) / 3
        return np.clip(self.low + share * (self.high - self.low), self.low, self.high)


ONE = EVERYONE = Constant(1.0)


class Expression(Formula):
    """Text in the study's expression language. `aliases` give long data's bare names their columns."""

    text: str
    aliases: Aliases = ()

    @property
    def reads(self) -> tuple[str, ...]:
        return tuple(dict(self.aliases).get(name, name) for name in names_in(self.text))

    def evaluate(self, data: Dataset, like: str | None = None) -> Array:
        with np.errstate(all="ignore"):
            values = Evaluator(data, dict(self.aliases)).value(parse(self.text), like)
        return values if np.ndim(values) else constant(values, data.size)


def column(name: str) -> Expression:
    """A column's own values."""
    return Expression(quote(name))


class Product(Formula):
    """A product in which a zero wins over a gap, so that an indicator can mask unrecorded values."""

    factors: tuple[Formula, ...]

    @property
    def reads(self) -> tuple[str, ...]:
        return tuple(name for factor in self.factors for name in factor.reads)

    def evaluate(self, data: Dataset, like: str | None = None) -> Array:
        parts = [factor.evaluate(data) for factor in self.factors]
        return np.where(reduce(np.logical_or, [part == 0 for part in parts]), 0.0, reduce(np.multiply, parts))


def product(*factors: Formula) -> Formula:
    """Leaves out factors of 1, so that equal products are equal values and share their fits."""
    kept = tuple(factor for factor in factors if factor != ONE)
    if len(kept) > 1:
        return Product(kept)
    return kept[0] if kept else ONE


class Match(Formula):
    """1 where the columns hold any one of the combinations of codes."""

    columns: tuple[str, ...]
    combinations: tuple[tuple[float, ...], ...]

    @property
    def reads(self) -> tuple[str, ...]:
        return self.columns

    def evaluate(self, data: Dataset, like: str | None = None) -> Array:
        if self.combinations == ((1,),) and data.is_indicator(self.columns[0]):
            return data[self.columns[0]]

        def matches(codes: tuple[float, ...]) -> Array:
            return reduce(
                np.logical_and, [data[n] == code for n, code in zip(self.columns, codes, strict=True)]
            )

        return reduce(np.logical_or, map(matches, self.combinations)).astype(float)


class Function(Formula):
    """A Python function of a DataFrame that holds `columns` for `rows`, indexed by input position."""

    call: Callable[..., Any]
    columns: tuple[str, ...]
    rows: Formula
    aliases: Aliases = ()

    @property
    def reads(self) -> tuple[str, ...]:
        return self.columns

    def evaluate(self, data: Dataset, like: str | None = None) -> Array:
        rows = np.flatnonzero(self.rows.holds(data))
        values = np.full(data.size, np.nan)
        values[rows] = self.on_rows(data, rows, like)
        return values

    def on_rows(self, data: Dataset, rows: Array, like: str | None) -> Array:
        """Calls the function on some rows. Whatever it raises becomes a refusal that names it."""
        name = getattr(self.call, "__name__", "function")
        arguments: list[Any] = [self._frame(data, rows)]
        if like is not None and _wants_column(self.call):
            arguments.append(like)
        try:
            result = np.broadcast_to(np.asarray(self.call(*arguments)), len(rows))
            if like is None or (result.dtype.kind in "biuf" and not data.kind(like).text):
                return result.astype(float)
        except Exception as error:
            text = f"the function {name} raised {type(error).__name__}, given {listed(self.columns, 30)}."
            raise Refusal(Problem(text, str(error))) from error
        positions, levels = pd.factorize(result)
        return np.array([*(data.code(like, level, is_written=False) for level in levels.tolist()), np.nan])[
            positions
        ]

    def _frame(self, data: Dataset, rows: Array) -> pd.DataFrame:
        shown = {}
        for name in self.columns:
            values, kind = data[name][rows], data.kind(name)
            codes = np.nan_to_num(values, nan=-1).astype(int) if kind.text else None
            shown[name] = values if codes is None else np.array([*kind.labels, None], dtype=object)[codes]
        shown |= {alias: shown[name] for alias, name in self.aliases if name in shown}
        return pd.DataFrame(shown, index=data[ROW][rows].astype(int) if ROW in data.columns else rows)


def _wants_column(call: Callable[..., Any]) -> bool:
    parameters = inspect.signature(call).parameters.values()
    return sum(p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD for p in parameters) == 2


def formula(written: Any, columns: tuple[str, ...], rows: Formula, aliases: Aliases = ()) -> Formula:
    """A study's number, expression or function. A function is shown `columns` on `rows`."""
    if callable(written):
        return Function(written, columns, rows, aliases)
    return Expression(written, aliases) if isinstance(written, str) else Constant(float(written))


class Point(Value):
    """Where a function is evaluated: each row with some columns replaced."""

    changes: tuple[tuple[str, Formula], ...] = ()

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that are replaced."""
        return tuple(name for name, _ in self.changes)

    @property
    def reads(self) -> tuple[str, ...]:
        """The columns on which the new values depend."""
        return tuple(name for _, value in self.changes for name in value.reads)

    def seen_by(self, given: tuple[str, ...]) -> "Point":
        """This point without the changes that a function of `given` can't notice."""
        seen = tuple(change for change in self.changes if change[0] in given)
        return self if len(seen) == len(self.changes) else Point(seen)

    def apply(self, data: Dataset) -> Dataset:
        """The data with the replacements. Each is worked out from the rows as they were."""
        return data.replacing(
            {name: _snapped(new.evaluate(data, name), data, name) for name, new in self.changes}
        )


OBSERVED = Point()


def fixed(columns: tuple[str, ...], codes: tuple[float, ...]) -> Point:
    """The point that sets each column to one code for everyone, such as A to 1."""
    return Point(tuple((name, Constant(code)) for name, code in zip(columns, codes, strict=True)))


def _snapped(values: Array, data: Dataset, name: str) -> Array:
    """Undoes rounding error on a discrete column, so that 0.1 + 0.2 is the level 0.3."""
    levels = data.levels(name)
    if not levels or is_constant(values) or all(level.is_integer() for level in levels):
        return values
    for level in levels:
        values = np.where(np.abs(values - level) <= 1e-9 * max(map(abs, levels)), level, values)
    return values
