"""The one error that means "the study or its data is at fault", and the words for its messages."""

import re
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from typing import NamedTuple

from riesz_pipeline.redaction import redacted

# Up to this many like messages are each given in full.
_IN_FULL = 3
# What differs between like messages: a leading key, quoted names, lists of rows, and numbers.
_PARTICULARS = re.compile(r"^estimands\.[^:]*|'[^']*'|\([^)]*\)|-?\d[\d,.%]*( rows?| units?)?")


class Problem(NamedTuple):
    """One thing that is wrong with a study or its data."""

    text: str
    # Quoted cells are kept apart from the text, because they must not reach a Prefect server.
    cells: str = ""


class Refusal(ValueError):
    """The study or its data can't be analysed as it stands.

    The message lists the problems, with like ones grouped. `problems` has every one.
    """

    def __init__(self, *problems: str | Problem) -> None:
        safe = [redacted(p) if isinstance(p, str) else Problem(*map(redacted, p)) for p in problems]
        super().__init__(*safe)
        self.problems = tuple(dict.fromkeys(Problem(p) if isinstance(p, str) else p for p in safe))

    def __str__(self) -> str:
        lines = []
        for group in alike([problem.text for problem in self.problems]):
            problems = [self.problems[i] for i in group]
            sentences = [f"{p.text} Found: {p.cells}" if p.cells else p.text for p in problems]
            lines += abridged(sentences)
        if len(self.problems) == 1:
            return lines[0]
        return "\n".join([f"{len(self.problems):,} problems:", *(f"- {line}" for line in lines)])

    def _without_cells(self) -> "Refusal":
        return Refusal(*(problem.text for problem in self.problems))

    def _under(self, key: str) -> "Refusal":
        return Refusal(*(problem._replace(text=f"{key}: {problem.text}") for problem in self.problems))


def alike(messages: Sequence[str]) -> list[list[int]]:
    """The messages' positions, in groups that differ only in their names and numbers."""
    groups: dict[str, list[int]] = {}
    for position, message in enumerate(messages):
        groups.setdefault(_PARTICULARS.sub("", message), []).append(position)
    return list(groups.values())


def abridged(messages: Sequence[str]) -> list[str]:
    """A few like messages as they are. Of more, the first, with what the others are about."""
    if len(messages) <= _IN_FULL:
        return list(messages)
    particulars = [[found[0] for found in _PARTICULARS.finditer(message)] for message in messages]
    differing = next((column for column in zip(*particulars, strict=False) if len(set(column)) > 1), ())
    names = [name for name in differing[1:] if name.startswith(("'", "estimands."))]
    about = f": {listed(dict.fromkeys(names), 12)}" if names else ""
    return [f"{messages[0]} Likewise {len(messages) - 1:,} more{about}."]


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or nothing."""
    folded = {option.casefold(): option for option in known}
    nearest = get_close_matches(name.casefold()[:200], folded, n=1)
    return f" Did you mean '{folded[nearest[0]]}'?" if nearest else ""


def listed(values: Iterable[object], most: int = 8) -> str:
    """The first few values, for a message."""
    shown = [f"{value:g}" if isinstance(value, float) else str(value)[:60] for value in values]
    return ", ".join(shown[:most] + (["..."] if len(shown) > most else []))
