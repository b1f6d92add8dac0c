"""The expression language. Python's parser builds the tree, and only listed nodes are let through."""

import ast
import re
from functools import lru_cache
from typing import TypeGuard

from riesz_pipeline.errors import Refusal, did_you_mean

MAX_LENGTH = 10_000
MAX_DEPTH = 100
# Each function's fewest and most arguments.
FUNCTIONS = {"min": (2, 99), "max": (2, 99), "where": (3, 3), "abs": (1, 1), "log": (1, 1), "exp": (1, 1)}
# These are about a table's cells, and have no meaning for estimates.
OF_CELLS = {"missing": (1, 1), "bin": (2, 2), "date": (1, 1), "days_between": (2, 2), "years_between": (2, 2)}
OF_CELLS |= {"coalesce": (2, 99)}
FUNCTIONS |= OF_CELLS
TRUTHS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}

_OPERATORS = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow, ast.USub, ast.UAdd)
_TESTS = (ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.In, ast.NotIn, ast.And, ast.Or, ast.Not)
_NODES = (
    ast.BinOp,
    ast.UnaryOp,
    ast.BoolOp,
    ast.Compare,
    ast.Call,
    ast.Name,
    ast.Constant,
    ast.List,
    ast.Load,
)
_BARE_LABELS = {"Yes", "No", "TRUE", "FALSE", "true", "false"}
_QUOTE_OR_COMMENT = re.compile(r"""'[^']*'|"[^"]*"|`((?:[^`]|``)+)`|#[^\n]*""")
_GRAMMAR = (
    "Expressions have columns, numbers, 'labels', + - * / ** // %, comparisons, in [a, list], and, or, not, "
    f"{', '.join(FUNCTIONS)}. Put a column with dots or spaces in `backticks`."
)


def quote(name: str) -> str:
    """The expression that reads one column, whatever its name."""
    return "`" + name.replace("`", "``") + "`"


@lru_cache(maxsize=4096)
def parse(text: str) -> ast.expr:
    """The expression's tree, or a refusal if it holds anything outside the language."""
    if len(text) > MAX_LENGTH:
        raise Refusal(f"an expression is longer than the limit of {MAX_LENGTH:,} characters.")
    names: dict[str, str] = {}

    def stand_in(match: re.Match[str]) -> str:
        # The lines are joined below, after which a comment would take the later ones with it.
        if match[0].startswith("#"):
            return ""
        if match[1] is None:
            return match[0]
        key = f"__quoted_{len(names)}"
        names[key] = match[1].replace("``", "`")
        return f" {key} "

    one_line = _QUOTE_OR_COMMENT.sub(stand_in, text).replace("\n", " ").strip()
    try:
        tree = ast.parse(one_line, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise Refusal(f"can't read the expression '{text[:200]}'. {_GRAMMAR}") from None
    tree = _checked(tree, text, names, depth=1)
    lists = [node for node in ast.walk(tree) if isinstance(node, ast.List)]
    if {*lists} != {*filter(None, map(_list_of, ast.walk(tree)))} or not all(map(_holds_literals, lists)):
        raise Refusal(
            f"the expression '{text[:200]}' needs a list of numbers or labels after `in`, and as the second "
            "argument of bin. A list can stand nowhere else."
        )
    return tree


def _list_of(node: ast.AST) -> ast.expr | None:
    """The part of a node that must be a list."""
    match node:
        case ast.Compare(ops=[ast.In() | ast.NotIn()], comparators=[members]):
            return members
        case ast.Compare(ops=operators) if any(isinstance(each, ast.In | ast.NotIn) for each in operators):
            return node
        case ast.Call(func=ast.Name(id="bin"), args=[_, edges]):
            return edges
    return None


def _holds_literals(members: ast.List) -> bool:
    unsigned = (each.operand if isinstance(each, ast.UnaryOp) else each for each in members.elts)
    return bool(members.elts) and all(isinstance(each, ast.Constant) for each in unsigned)


def _checked(node: ast.expr, text: str, names: dict[str, str], depth: int) -> ast.expr:
    if depth > MAX_DEPTH:
        raise Refusal(f"an expression is nested deeper than the limit of {MAX_DEPTH}.")
    if fault := _fault(node):
        raise Refusal(f"the expression '{text[:200]}' {fault} {_GRAMMAR}")
    if isinstance(node, ast.Name):
        return ast.Constant(node.id) if node.id in _BARE_LABELS else ast.Name(names.get(node.id, node.id))
    for field, child in ast.iter_fields(node):
        if field != "func" and isinstance(child, ast.expr):
            setattr(node, field, _checked(child, text, names, depth + 1))
        elif field in ("args", "values", "comparators", "elts"):
            setattr(node, field, [_checked(item, text, names, depth + 1) for item in child])
    return node


def _fault(node: ast.expr) -> str | None:
    if not all(isinstance(n, _NODES + _OPERATORS + _TESTS) for n in (node, *ast.iter_child_nodes(node))):
        return "uses something that is not allowed."
    if isinstance(node, ast.Constant):
        finite = isinstance(node.value, int | float) and abs(node.value) < 1e300
        if not finite and not isinstance(node.value, str):
            return "has a literal that is neither a finite number nor a label."
    if isinstance(node, ast.Call):
        name = node.func.id if isinstance(node.func, ast.Name) else ""
        if name not in FUNCTIONS:
            return f"calls the unknown function '{name}'.{did_you_mean(name, FUNCTIONS)}"
        fewest, most = FUNCTIONS[name]
        if not fewest <= len(node.args) <= most:
            return f"gives {name} the wrong number of arguments."
    return None


@lru_cache(maxsize=4096)
def names_in(text: str) -> tuple[str, ...]:
    """The columns that an expression reads, each once."""
    return names_of(parse(text))


def names_of(tree: ast.expr) -> tuple[str, ...]:
    """The column names in an expression's tree, or in a part of it."""
    nodes = list(ast.walk(tree))
    called = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
    names = [node.id for node in nodes if isinstance(node, ast.Name) and id(node) not in called]
    return tuple(dict.fromkeys(names))


def calls(node: ast.AST, *functions: str) -> TypeGuard[ast.Call]:
    """Whether the node is a call of one of these functions."""
    return isinstance(node, ast.Call) and ast.unparse(node.func) in functions


def functions_in(text: str) -> set[str]:
    """The functions that an expression calls."""
    return {ast.unparse(node.func) for node in ast.walk(parse(text)) if isinstance(node, ast.Call)}
