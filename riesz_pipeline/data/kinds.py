"""What a column's numbers stand for: themselves, levels, or yes and no."""

import unicodedata
from dataclasses import dataclass

import numpy as np

from riesz_pipeline.study.expression import TRUTHS

_INVISIBLE = dict.fromkeys(map(ord, "\0\u200b\ufeff"))


def tidy_label(label: object) -> str:
    """Without what a reader can't see: spare spaces, zero-width marks, and variant forms of letters."""
    return " ".join(unicodedata.normalize("NFKC", str(label)).translate(_INVISIBLE).split())


def fold_label(label: object) -> str:
    return tidy_label(label).casefold()


@dataclass(frozen=True)
class Kind:
    """How a column's numbers are meant. With `labels`, they are positions in it."""

    labels: tuple[str, ...] = ()
    categorical: bool = False
    # A yes-or-no column has labels, and is also the numbers 0 and 1.
    flag: bool = False
    # Declared as a continuum, however few values it has.
    continuous: bool = False

    @property
    def text(self) -> bool:
        return bool(self.labels) and not self.flag

    def code(self, level: object) -> float | None:
        """The number that stands for a level as a study writes it."""
        if self.labels and level in self.labels:
            return float(self.labels.index(level))
        folded = fold_label(f"{level:.15g}" if isinstance(level, float) else level)
        if self.text:
            truth = TRUTHS[folded] if isinstance(level, bool) else np.nan
            spelt = [fold_label(label) for label in self.labels]
            return next(
                (float(i) for i, s in enumerate(spelt) if s == folded or TRUTHS.get(s) == truth), None
            )
        try:
            return TRUTHS[folded] if folded in TRUTHS else float(level)  # type: ignore[arg-type]
        except ValueError:
            return None

    def level(self, code: float) -> str | int | float:
        return self.labels[int(code)] if self.labels else int(code) if code == int(code) else code

    def describe(self) -> str:
        """The inferred type in a few words."""
        if self.flag:
            return "yes or no"
        return "levels" if self.categorical else "number"
