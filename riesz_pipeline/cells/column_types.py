"""What a column's numbers stand for: themselves, levels, dates, or yes and no."""

import re
import unicodedata
from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import Decimal, InvalidOperation

from riesz_pipeline.errors import Refusal, listed
from riesz_pipeline.study.expression import TRUTHS

_INVISIBLE = dict.fromkeys(map(ord, "\0\u200b\ufeff"))
_LETTER_PAIRS = (("n", "y"), ("f", "t"))
# Questionnaires often repeat the code in its label, as in "1. Yes".
_LEADING_CODE = re.compile(r"^[(\[]?\d+[\s.:=)\]-]+")
# NFKC would turn 10⁹ into 109, and the micro sign into a Greek letter.
_MEANINGFUL = re.compile("([µ²³¹ªº¼½¾™\u2070-\u209c\u2150-\u215e])")
EPOCH = datetime(1970, 1, 1)


def tidy_label(label: object) -> str:
    """Removes what a reader can't see: spare spaces, zero-width marks, and variant forms of letters."""
    return " ".join(unicodedata.normalize("NFKC", str(label)).translate(_INVISIBLE).split())


def shown_label(label: object) -> str:
    """Tidy, but with the micro signs, raised and lowered figures and fractions that it was written with."""
    pieces = _MEANINGFUL.split(str(label))
    pieces[::2] = [unicodedata.normalize("NFKC", piece) for piece in pieces[::2]]
    return " ".join("".join(pieces).translate(_INVISIBLE).split())


def fold_label(label: object) -> str:
    """The form in which two spellings of one label are equal."""
    return tidy_label(label).casefold()


def truth_of(value_label: str) -> float | None:
    """1 for a value label that says yes, 0 for one that says no, and otherwise None."""
    word = _LEADING_CODE.sub("", fold_label(value_label))
    return (TRUTHS | {"y": 1.0, "n": 0.0}).get(word)


def _exact_number(label: str) -> Decimal | None:
    try:
        number = Decimal(label)
    except InvalidOperation:
        return None
    return number if number.is_finite() else None


@dataclass(frozen=True)
class Kind:
    """How a column's numbers are meant. With `labels`, they are positions in it."""

    labels: tuple[str, ...] = ()
    categorical: bool = False
    # A yes-or-no column has labels, and is also the numbers 0 and 1.
    flag: bool = False
    # Declared as a continuum, however few values it has.
    continuous: bool = False
    # The numbers are days since 1970 began.
    dates: bool = False
    # Names for some of the numbers, as SPSS and Stata give them. A study may write either.
    value_labels: tuple[tuple[float, str], ...] = ()

    def __post_init__(self) -> None:
        # A checkpoint gives the pairs back as lists.
        object.__setattr__(self, "value_labels", tuple(map(tuple, self.value_labels)))

    @property
    def text(self) -> bool:
        """Whether the column holds labels, which Python functions are shown in place of its numbers."""
        return bool(self.labels) and not self.flag

    @property
    def letters(self) -> bool:
        """Whether the labels are N and Y, or F and T, whose positions also serve as 0 and 1."""
        return len(self.labels) == 2 and tuple(map(fold_label, self.labels)) in _LETTER_PAIRS

    def code(self, level: object) -> float | None:
        """The number that stands for a level as a study writes it."""
        if level in self.labels:
            return float(self.labels.index(level))
        folded = fold_label(f"{level:.15g}" if isinstance(level, float) else level)
        if self.text and not self.letters:
            return self._position(level, folded)
        for number, name in (*enumerate(self.labels), *self.value_labels):
            if isinstance(level, str) and fold_label(name) == folded:
                return float(number)
        if folded in TRUTHS:
            return self.answer(TRUTHS[folded])
        try:
            number = float(level)  # type: ignore[arg-type]
        except ValueError:
            return None
        # Where yes is 1 and no is 2, a 0 can only mean no.
        if number == 0 and self.answer(1) == 1 and 0 not in dict(self.value_labels):
            return self.answer(0)
        return number

    def answer(self, truth: float) -> float:
        """The number that stands for yes (1) or no (0)."""
        labelled = (number for number, name in self.value_labels if truth_of(name) == truth)
        return float(next(labelled, truth))

    def _position(self, level: object, folded: str) -> float | None:
        spelt = [fold_label(label) for label in self.labels]
        matches = [i for i, label in enumerate(self.labels) if tidy_label(label) == tidy_label(level)]
        if isinstance(level, bool):
            matches = [i for i, label in enumerate(spelt) if TRUTHS.get(label) == level]
        elif isinstance(level, float) or (isinstance(level, int) and not matches):
            matches = [i for i, label in enumerate(spelt) if _exact_number(label) == Decimal(str(level))]
            if len(matches) > 1:
                raise Refusal(f"the number {level} equals several codes. Write the one meant in quotes.")
        elif not matches:
            matches = [i for i, label in enumerate(spelt) if label == folded]
        return float(matches[0]) if len(matches) == 1 else None

    def level(self, code: float) -> str | int | float:
        """The level that a number stands for, as results show it."""
        if self.labels:
            return self.labels[int(code)]
        if self.dates:
            moment = EPOCH + timedelta(milliseconds=round(code * 86_400_000))
            return moment.isoformat(" ").removesuffix(" 00:00:00")
        return int(code) if code == int(code) else code

    def describe(self) -> str:
        """The inferred type in a few words."""
        if self.flag or self.letters:
            return "yes or no"
        if self.dates:
            return "date"
        words = "levels" if self.categorical else "continuous" if self.continuous else "number"
        names = [f"{number:g} = {name}" for number, name in self.value_labels]
        return f"{words} ({listed(names, 4)})" if names else words
