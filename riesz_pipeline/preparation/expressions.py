"""An expression's value on raw cells. What it does with each column says how that column is read."""

import ast
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from riesz_pipeline.arrays import Array
from riesz_pipeline.cells.arrow_types import is_number, is_text
from riesz_pipeline.cells.column_faults import grouped
from riesz_pipeline.cells.column_types import Kind
from riesz_pipeline.cells.converter import Converter, cleaned
from riesz_pipeline.cells.dates import looks_like_date
from riesz_pipeline.cells.markers import Markers
from riesz_pipeline.cells.roles import Roles
from riesz_pipeline.cells.source import Source, absent
from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.dataset.evaluation import Evaluator, results
from riesz_pipeline.errors import Refusal
from riesz_pipeline.notes import guess
from riesz_pipeline.preparation.compiler import Compiler
from riesz_pipeline.preparation.database import connected
from riesz_pipeline.preparation.joins import as_dates
from riesz_pipeline.study.expression import calls, names_in, parse
from riesz_pipeline.study.reading import Read

_RESULT = "@@result"


class DerivedColumn(NamedTuple):
    """Numbers with NaN for unknown. They are positions in `labels` if there are any, or else may be days."""

    values: Array
    labels: tuple[str, ...] = ()
    dates: bool = False

    def cells(self) -> pa.ChunkedArray:
        """The values as a file would store them."""
        if self.labels:
            codes = pa.array(np.nan_to_num(self.values).astype(np.int32), mask=np.isnan(self.values))
            return pa.chunked_array([pa.DictionaryArray.from_arrays(codes, list(self.labels))])
        return pa.chunked_array([as_dates(self.values) if self.dates else pa.array(self.values)])


def evaluated(text: str, source: Source, size: int, options: Read, threads: int = 1) -> DerivedColumn:
    """The expression's value in each row. `source` has the columns that it reads."""
    tree, data = _with_gaps(parse(text), options), _converted(text, source, size, options)
    labels = Evaluator(data, {}).labels(tree)
    data = replace(data, kinds=data.kinds | {_RESULT: Kind(labels, categorical=True)})
    with connected(threads) as database, np.errstate(all="ignore"):
        evaluator = Compiler(data, database)
        values = np.ascontiguousarray(evaluator.cells(tree, _RESULT if labels else None), float)
        _mention_empty_extremes(tree, evaluator)
    if calls(tree, "bin") and isinstance(tree.args[1], ast.List):
        edges = [f"{edge:.12g}" for edge in evaluator.edges(tree.args[1])]
        labels = (
            f"below {edges[0]}",
            *(f"{a} to below {b}" for a, b in pairwise(edges)),
            f"{edges[-1]} or more",
        )
    return DerivedColumn(values, labels, evaluator.is_date(tree))


def _with_gaps(tree: ast.expr, options: Read) -> ast.expr:
    """A missing code that `where` gives, as in where(x > 300, -9, x), is a way to blank a cell."""
    match tree:
        case ast.Call(func=ast.Name(id="where") as where, args=[test, *choices]):
            gap = ast.Constant(np.nan)
            made = [gap if _is_missing_code(each, options) else _with_gaps(each, options) for each in choices]
            return ast.Call(where, [test, *made], [])
    return tree


def _is_missing_code(node: ast.expr, options: Read) -> bool:
    try:
        literal = ast.literal_eval(node)
    except ValueError:
        return False
    cell = pa.chunked_array([[literal if isinstance(literal, str) else float(literal)]])
    # These two make an indicator, whatever they mean in the file.
    if literal in (0, 1) or not cleaned(cell, options, Markers(options.missing)).null_count:
        return False
    guess(f"Where `where` gives {literal!r}, the cell is empty (read.missing).")
    return True


def _mention_empty_extremes(tree: ast.expr, evaluator: Evaluator) -> None:
    """An empty date often means never, and then the earliest of the others is what was wanted."""
    for node in ast.walk(tree):
        if calls(node, "min", "max") and evaluator.is_date(node) and np.isnan(evaluator.cells(node)).any():
            guess(
                f"`{ast.unparse(node)}` is empty wherever one of its dates is. To pass over an empty date, "
                "fill it with the other, as in min(coalesce(died, ended), ended)."
            )


def _converted(text: str, source: Source, size: int, options: Read) -> Dataset:
    lacking = {name: f"'{text[:60]}'" for name in names_in(text) if name not in source.columns}
    if lacking:
        raise Refusal(*absent(lacking, source.headers))
    converter = Converter(source, options, _roles(parse(text), source, options))
    columns, kinds, faults = converter.convert_all()
    converter.publish()
    if faults:
        raise Refusal(*grouped(faults))
    return Dataset(columns, kinds, size)


def _roles(tree: ast.expr, source: Source, options: Read) -> Roles:
    """A column that is compared with a label holds codes. One only tested for gaps may hold anything."""
    nodes, codes, counted, tested = list(ast.walk(tree)), set(), set(), set()
    for node in nodes:
        if calls(node, "missing"):
            tested.add(node.args[0])
        sides: list[ast.expr] = []
        if isinstance(node, ast.Compare):
            sides = [
                each for side in (node.left, *node.comparators) for each in getattr(side, "elts", [side])
            ]
        elif calls(node, "coalesce"):
            sides = [node]
        sides = [each for side in sides for each in (results(side) if calls(side, "coalesce") else [side])]
        if any(isinstance(side, ast.Constant) and isinstance(side.value, str) for side in sides):
            codes |= {side.id for side in sides if isinstance(side, ast.Name)}
        elif any(isinstance(getattr(side, "operand", side), ast.Constant) for side in sides):
            counted |= {side.id for side in sides if isinstance(side, ast.Name)}
    used = {node.id for node in nodes if isinstance(node, ast.Name) and node not in tested}
    dates = {name for name, cells in source.columns.items() if _holds_dates(cells, options)}
    # A date that is compared with a plain number stands for the number that its file stores.
    dates -= counted & source.date_numbers.keys()
    only_tested = {name for name in source.columns.keys() - used if not is_number(source.columns[name].type)}
    return Roles(unused=only_tested, categorical=(codes | only_tested) - dates, dates=dates)


def _holds_dates(stored: pa.ChunkedArray, options: Read) -> bool:
    if is_number(stored.type):
        return False
    cells = cleaned(stored, options, Markers(options.missing))
    if not is_text(cells.type):
        return bool(pa.types.is_temporal(cells.type))
    # A number such as 3.2015 could be read as a month.
    first = cells.drop_null()[:50].to_pylist()
    return bool(first) and all(
        looks_like_date(cell) and not cell.replace(".", "", 1).isdigit() for cell in first
    )
