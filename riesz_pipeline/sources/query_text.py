"""The few edits that a query needs before it is sent: its parameters, its end and its order."""

import re
from collections.abc import Iterable, Mapping

# Literals, quoted names, comments and casts, in which a colon means nothing, and then `:name`.
_TOKENS = re.compile(r"""'[^']*'|"[^"]*"|--[^\n]*|/\*.*?\*/|::|:([A-Za-z_]\w*)""", re.DOTALL)


def parameter_names(sql: str) -> list[str]:
    """The names of a query's parameters, in order of first appearance."""
    return list(dict.fromkeys(filter(None, _TOKENS.findall(sql))))


def with_marks(sql: str, marks: Mapping[str, str]) -> str:
    """The query with the database's mark for each `:name`, and without a closing semicolon."""
    end = len(_masked(sql).rstrip("; \t\r\n"))
    sql = sql[:end] if ";" in _masked(sql)[end:] else sql
    return _TOKENS.sub(lambda token: marks[token[1]] if token[1] else token[0], sql)


def with_ties_broken(sql: str, positions: Iterable[int], endings: str) -> str | None:
    """Adds columns to the query's ORDER BY, or gives None if it has none. `endings` may follow that."""
    masked = _masked(sql)
    order = re.search(r"\border\s+by\b[^)]*$", masked, re.IGNORECASE)
    if order is None:
        return None
    # There the ties decide which rows are given.
    if re.search(r"\bwith\s+ties\b", order[0], re.IGNORECASE):
        return None
    ending = re.search(rf"(?<![.\w])({endings})\b|\Z", order[0], re.IGNORECASE)
    end = order.start() + (ending.start() if ending else 0)
    return f"{sql[:end]}\n{''.join(f', {i + 1}' for i in positions)}\n{sql[end:]}"


def _masked(sql: str) -> str:
    """The query at the same length, with blanks for its comments and a filler for its quoted text."""
    return _TOKENS.sub(lambda token: (" " if token[0][0] in "-/" else "#") * len(token[0]), sql)
