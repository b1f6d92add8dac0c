"""The cells that mean "missing". A code means the same with or without quotes, in any storage."""

import re
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from riesz_pipeline.arrays import Array
from riesz_pipeline.cells.precision import MAX_EXACT
from riesz_pipeline.cells.source import Source
from riesz_pipeline.errors import listed
from riesz_pipeline.notes import guess

MISSING = ("NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", ".")


class Markers:
    """Blanks the cells that `read.missing` lists, or else the usual words."""

    def __init__(self, given: tuple[str | float, ...] | None) -> None:
        self._guessed = given is None
        self._met: dict[str, None] = {}
        self._numbers: dict[str | float, float] = {}
        words = set(MISSING if given is None else ())
        for marker in given or ():
            words.add(str(marker).strip())
            with suppress(ValueError):
                self._numbers[marker] = float(marker)
            if not isinstance(marker, str) and marker == int(marker):
                words |= {f"{int(marker)}{ending}" for ending in ("", ".0", ".00", ",0", ",00")}
        self._words = pa.array(sorted(words | {""}), pa.large_string())

    def of(self, source: Source, name: str) -> "Markers":
        """The markers of one column. They are a file's own: a change that works out at −9 is a number."""
        return Markers(()) if name in source.settled else self

    def blank_text(self, cells: pa.Array) -> pa.Array:
        """Text without its outer spaces, and null where it is empty or a marker."""
        cells = pc.utf8_trim_whitespace(cells)
        marked = pc.is_in(cells, self._words)
        if not pc.any(marked).as_py():
            return cells
        self._met |= dict.fromkeys(pc.unique(cells.filter(marked)).to_pylist())
        return pc.if_else(marked, None, cells)

    def in_stored(self, numbers: Array) -> Array:
        """Where a column that was stored as numbers holds a marker."""
        return np.isin(numbers, list(self._numbers.values()))

    def in_parsed(self, numbers: Array, *, codes: bool) -> Array:
        """Where text holds a marker in another spelling, such as -99.0 for -99."""
        meant = []
        for marker, number in self._numbers.items():
            # The code '250.10' is not the code 250.1, nor is '00' the number 0.
            literal = isinstance(marker, str) and (codes or re.match(r"0\d", marker))
            # A long whole number equals its neighbours as a float, so only its spelling counts.
            too_long = abs(number) >= MAX_EXACT and not isinstance(marker, float)
            if not literal and not too_long:
                meant.append(number)
        return np.isin(numbers, meant)

    def publish(self) -> None:
        """Notes which of the usual words were met."""
        found = [f"'{word}'" for word in self._met if word]
        if self._guessed and found:
            guess(f"Cells with {listed(found, len(MISSING))} are read as missing (read.missing).")
