"""Stored columns to numbers or labels. A column that is neither cleanly is refused."""

import re
from collections.abc import Collection

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from riesz_pipeline.arrays import Array
from riesz_pipeline.data.kinds import Kind, fold_label, tidy_label
from riesz_pipeline.data.numbers import Notation
from riesz_pipeline.data.source import Places, Source
from riesz_pipeline.errors import Problem, Refusal, listed
from riesz_pipeline.notes import note
from riesz_pipeline.study.expression import TRUTHS
from riesz_pipeline.study.reading import Read

MISSING = ("NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", ".")
_DRESSED_NUMBER = re.compile(r"[(<>$€£¥+\- ]*\d[\d.,:/\-T ]*[%)$€£a-zA-Z/]{0,6}")


def _is_text(cells: pa.Array) -> bool:
    return cells.type in (pa.string(), pa.large_string(), pa.string_view())


def _flat(stored: pa.ChunkedArray) -> pa.Array:
    if pa.types.is_dictionary(stored.type):
        chunks = [_flat(pa.chunked_array([chunk.dictionary])).take(chunk.indices) for chunk in stored.chunks]
        return _flat(pa.chunked_array(chunks)) if chunks else pa.nulls(0)
    stored = stored.cast(pa.large_string()) if _is_text(stored) else stored
    return stored.chunk(0) if stored.num_chunks == 1 else stored.combine_chunks()


def _floats(cells: pa.Array) -> Array:
    if pa.types.is_integer(cells.type) and not cells.null_count:
        return cells.to_numpy().astype(float)
    return pc.cast(cells, pa.float64(), safe=False).to_numpy(zero_copy_only=False)


class Converter:
    """`keys` are columns such as ids, where only equality matters and `01` is not `1`."""

    def __init__(
        self, source: Source, options: Read, categorical: Collection[str], keys: Collection[str]
    ) -> None:
        self.options, self.keys, self.places = options, keys, Places(source.lines)
        # A pandas or Arrow categorical says what `columns.categorical` says.
        declared = {name for name, stored in source.columns.items() if pa.types.is_dictionary(stored.type)}
        self.categorical = {*categorical, *declared}
        self.cells = {name: self._cleaned(name, _flat(stored)) for name, stored in source.columns.items()}
        texts = (cells for name, cells in self.cells.items() if _is_text(cells) and name not in keys)
        self.notation = Notation(texts, options.decimal, source.delimiter)

    def _cleaned(self, name: str, cells: pa.Array) -> pa.Array:
        markers = MISSING if self.options.missing is None else self.options.missing
        if not _is_text(cells):
            return cells
        cells = pc.utf8_trim_whitespace(cells)
        marked = pc.is_in(cells, pa.array([str(marker) for marker in markers], cells.type))
        if self.options.missing is None and pc.any(marked).as_py():
            found = listed(f"'{marker}'" for marker in pc.unique(cells.filter(marked)).to_pylist())
            note("guess", f"Cells with {found} are read as missing (read.missing).")
        return pc.if_else(pc.or_(marked, pc.equal(cells, "")), None, cells)

    def convert(self, name: str) -> tuple[Array, Kind]:
        cells = self.cells[name]
        if pa.types.is_nested(cells.type) or (pa.types.is_temporal(cells.type) and name not in self.keys):
            raise Refusal(
                f"column '{name}' holds values of type {cells.type}. Turn them into numbers or labels."
            )
        if name in self.keys:
            return self._key(cells), Kind()
        if cells.type == pa.bool_():
            return _floats(cells), Kind(("false", "true"), flag=True)
        try:
            numbers = _floats(self.notation.parse(name, cells) if _is_text(cells) else cells)
        except pa.ArrowException:
            raise Refusal(
                f"column '{name}' holds values of type {cells.type}, which are not numbers."
            ) from None
        if (
            _is_text(cells)
            and (words := np.isnan(numbers) & cells.is_valid().to_numpy(zero_copy_only=False)).any()
        ):
            return self._labels(name, cells, numbers, words)
        if codes := [marker for marker in self.options.missing or () if not isinstance(marker, str)]:
            numbers = np.where(np.isin(numbers, codes), np.nan, numbers)
        if (infinite := np.isinf(numbers)).any():
            raise Refusal(f"column '{name}' is infinite in {self.places.of(infinite)}.")
        return numbers, Kind(categorical=name in self.categorical)

    def _key(self, cells: pa.Array) -> Array:
        """Codes in order of first appearance, so that `10` and `9` sort alike as text and as numbers."""
        if pa.types.is_floating(cells.type):
            cells = pc.if_else(pc.is_nan(cells), None, cells)
        if _is_text(cells) and not self.options.match_case:
            folded = pc.utf8_lower(cells)
            if pc.count_distinct(folded) != pc.count_distinct(cells):
                raise Refusal(
                    "some ids or clusters differ only in letter case. Correct them, or set read.match_case."
                )
        return _floats(pc.dictionary_encode(cells).indices)

    def _labels(self, name: str, cells: pa.Array, numbers: Array, words: Array) -> tuple[Array, Kind]:
        encoded = pc.dictionary_encode(cells)
        written = encoded.dictionary.to_pylist()
        positions = encoded.indices.fill_null(len(written)).to_numpy()
        truths = [TRUTHS.get(text.casefold(), {"0": 0.0, "1": 1.0}.get(text)) for text in written]
        if None not in truths:
            note("guess", f"Column '{name}' is yes or no, and is read as 1 or 0.")
            pair = (
                ("No", "Yes") if {"yes", "no"} & {text.casefold() for text in written} else ("false", "true")
            )
            return np.array([*truths, np.nan])[positions], Kind(pair, flag=True)
        if name not in self.categorical:
            self._refuse_numbers_as_labels(name, cells, written, numbers, words)
        spelling = self._spellings(name, written, np.bincount(positions))
        labels = sorted(set(spelling), key=lambda label: (label.casefold(), label))
        code = {label: float(i) for i, label in enumerate(labels)}
        return np.array([*map(code.get, spelling), np.nan])[positions], Kind(tuple(labels), categorical=True)

    def _refuse_numbers_as_labels(
        self, name: str, cells: pa.Array, written: list[str], numbers: Array, words: Array
    ) -> None:
        remedy = "or list the column under columns.categorical if its values are levels."
        numeric = ~np.isnan(numbers)
        if numeric.sum() >= words.sum() or len(np.unique(numbers[numeric])) > max(2, len(written) / 2):
            text = (
                f"column '{name}' is numeric, but has text in {self.places.of(words)}. "
                f"Correct it, name it in read.missing, {remedy}"
            )
            raise Refusal(Problem(text, listed(map(repr, pc.unique(cells.filter(words))[:4].to_pylist()), 3)))
        if len(written) > 10 and sum(bool(_DRESSED_NUMBER.fullmatch(text)) for text in written) > 0.9 * len(
            written
        ):
            text = (
                f"column '{name}' seems to hold dates, or numbers with units. "
                f"Make them plain numbers, {remedy}"
            )
            raise Refusal(Problem(text, listed(map(repr, written), 3)))

    def _spellings(self, name: str, written: list[str], counts: Array) -> list[str]:
        """Each label in its most common spelling."""
        tidy = [tidy_label(text) for text in written]
        keys = tidy if self.options.match_case else [fold_label(text) for text in tidy]
        usual = {keys[i]: tidy[i] for i in sorted(range(len(tidy)), key=lambda i: (counts[i], tidy[i]))}
        if len(usual) < len(set(tidy)):
            note(
                "guess",
                f"Labels of '{name}' that differ only in letter case are one level (read.match_case).",
            )
        bare = {re.sub(r"[\s.,;:*_'\"]", "", key) for key in usual}
        if len(bare) < len(usual):
            note(
                "similar_labels",
                f"Some levels of '{name}' differ only in spaces or punctuation, and are kept apart.",
            )
        return [usual[key] for key in keys]
