"""The one error that means "the study or its data is at fault"."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import NamedTuple


class Problem(NamedTuple):
    text: str
    # Quoted cells are kept apart from the text, because they must not reach a Prefect server.
    cells: str = ""


class Refusal(ValueError):
    """The study or its data can't be analysed as it stands. The message lists every problem found."""

    def __init__(self, *problems: str | Problem) -> None:
        super().__init__(*problems)
        self.problems = tuple(dict.fromkeys(Problem(p) if isinstance(p, str) else p for p in problems))

    def __str__(self) -> str:
        lines = [f"{p.text} Found: {p.cells}" if p.cells else p.text for p in self.problems]
        if len(lines) == 1:
            return lines[0]
        return "\n".join([f"{len(lines)} problems:", *(f"- {line}" for line in lines)])

    def _without_cells(self) -> "Refusal":
        return Refusal(*(problem.text for problem in self.problems))

    def _under(self, key: str) -> "Refusal":
        return Refusal(*(problem._replace(text=f"{key}: {problem.text}") for problem in self.problems))


def did_you_mean(name: str, known: Iterable[str]) -> str:
    folded = {option.casefold(): option for option in known}
    nearest = get_close_matches(name.casefold()[:200], folded, n=1)
    return f" Did you mean '{folded[nearest[0]]}'?" if nearest else ""


def listed(values: Iterable[object], most: int = 8) -> str:
    shown = [f"{value:g}" if isinstance(value, float) else str(value)[:60] for value in values]
    return ", ".join(shown[:most] + ["..."] * (len(shown) > most))
