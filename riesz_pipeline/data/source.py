"""What every reader returns, and how a study's names find a file's headers."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from riesz_pipeline.arrays import Array
from riesz_pipeline.data.kinds import fold_label, tidy_label
from riesz_pipeline.errors import Problem, Refusal, did_you_mean, listed
from riesz_pipeline.notes import note
from riesz_pipeline.study.reading import Read


@dataclass(frozen=True)
class Source:
    """Columns as they were stored, under the study's names."""

    columns: dict[str, pa.ChunkedArray]
    headers: Sequence[str]
    # Each row's number in a text file or spreadsheet, where titles and the header count too.
    lines: Array | None = None
    delimiter: str | None = None


def fold_header(header: str, options: Read) -> str:
    return tidy_label(header) if options.match_case else fold_label(header)


def find_columns(headers: Sequence[str], wanted: Sequence[str] | None, options: Read) -> dict[str, int]:
    """Each wanted name's position. A name that is absent is left out, for validation to report."""
    if wanted is None:
        counts = Counter(headers)
        return {
            header.strip(): i for i, header in enumerate(headers) if header.strip() and counts[header] == 1
        }
    alike: dict[str, list[int]] = {}
    for position, header in enumerate(headers):
        alike.setdefault(fold_header(header, options), []).append(position)
    found = {}
    for name in wanted:
        near = alike.get(fold_header(name, options), [])
        exact = [i for i in near if headers[i].strip() == name]
        # A header that the study names exactly is taken: `a` is not a second spelling of `A`.
        matches = exact or [i for i in near if headers[i].strip() not in wanted]
        if len(matches) > 1:
            raise Refusal(f"the data has {len(matches)} columns called '{name}'. Rename all but one.")
        if matches:
            found[name] = matches[0]
        if matches and not exact:
            note("guess", f"The header '{headers[matches[0]]}' is read as '{name}' (read.match_case).")
    return found


def absent(name: str, key: str, headers: Sequence[str]) -> Problem:
    text = f"{key}: the data has no column '{name}'."
    hint = did_you_mean(name, headers)
    # If the file has no header, these are a row's cells.
    return Problem(text + hint, "" if hint else listed(headers, 20))


@dataclass(frozen=True)
class Places:
    """Names rows in messages: by position in the input, and by line where the file has lines."""

    lines: Array | None = None
    positions: Array | None = None

    def of(self, faulty: Array) -> str:
        rows = np.flatnonzero(faulty)
        first = rows[:6] if self.positions is None else self.positions[rows[:6]]
        lines = "" if self.lines is None else f"; file line {listed(self.lines[first].tolist(), 5)}"
        return f"{len(rows):,} row{'s' * (len(rows) != 1)} (row {listed((first + 1).tolist(), 5)}{lines})"
