"""Says a thing once for all the columns that it applies to."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from riesz_pipeline.errors import Problem, listed
from riesz_pipeline.notes import guess, warn

# Up to this many columns with the same fault each get a line of their own.
MAX_SEPARATE = 3


def quoted(names: Sequence[str]) -> str:
    """The first few names, and their number if there are more."""
    shown = listed(f"'{name}'" for name in names[:9])
    return f"{shown} ({len(names):,} columns)" if len(names) > 8 else shown


class Remarks:
    """Gathers guesses and warnings. In a sentence, `{}` stands for the columns."""

    def __init__(self) -> None:
        self._guessed: dict[str, dict[str, None]] = defaultdict(dict)
        self._warned: dict[tuple[str, str], dict[str, None]] = defaultdict(dict)

    def add(self, sentence: str, name: str) -> None:
        """Records that a guess holds for one more column."""
        self._guessed[sentence][name] = None

    def warn(self, code: str, variant: str, *, columns: str) -> None:
        """Records that a warning holds for one more column."""
        self._warned[code, variant][columns] = None

    def publish(self) -> None:
        """Makes one note of each guess and warning."""
        for sentence, names in self._guessed.items():
            guess(sentence.format(quoted(list(names))))
        for (code, variant), names in self._warned.items():
            warn(code, variant, columns=quoted(list(names)))


class ColumnFault(Exception):
    """What is wrong with one column. Faults with the same `cause` are reported together."""

    def __init__(self, column: str, cause: str, text: str, cells: str = "") -> None:
        super().__init__(text)
        self.column = column
        self.cause = cause
        self.problem = Problem(text, cells)


def grouped(faults: Iterable[ColumnFault]) -> list[Problem]:
    """A problem for each fault, or one for all those that share a common cause."""
    by_cause = defaultdict(list)
    for fault in faults:
        by_cause[fault.cause].append(fault)
    problems = []
    for alike in by_cause.values():
        if len(alike) <= MAX_SEPARATE:
            problems += [fault.problem for fault in alike]
            continue
        first = alike[0].problem
        others = quoted([fault.column for fault in alike[1:]])
        problems.append(Problem(f"{first.text} Likewise {others}.", first.cells))
    return problems
