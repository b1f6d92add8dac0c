"""Stored columns to numbers or labels. A column that is neither cleanly is refused."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from riesz_pipeline.arrays import Array
from riesz_pipeline.cells.arrow_types import filled, floats, is_number, is_text, plain
from riesz_pipeline.cells.column_faults import ColumnFault, Remarks
from riesz_pipeline.cells.column_types import Kind
from riesz_pipeline.cells.dates import typed_days, written_days, zone_of
from riesz_pipeline.cells.labels import Written, levels, yes_or_no
from riesz_pipeline.cells.markers import Markers
from riesz_pipeline.cells.numbers import Notation
from riesz_pipeline.cells.precision import MAX_EXACT, once_single
from riesz_pipeline.cells.quantities import FEW, disguise
from riesz_pipeline.cells.roles import Roles
from riesz_pipeline.cells.source import Places, Source
from riesz_pipeline.cells.value_labels import labelled
from riesz_pipeline.errors import listed
from riesz_pipeline.study.reading import Read

# Delimited text can't mark a cell as text. With more distinct values than this, 07 is as likely an age.
MAX_PADDED_CODES = 20


def cleaned(stored: pa.ChunkedArray, options: Read, markers: Markers) -> pa.Array:
    """The cells as they were written, without outer spaces, and null where they mean missing."""
    cells = plain(stored)
    if is_text(cells.type):
        return markers.blank_text(cells)
    if options.missing and is_number(cells.type):
        return pc.if_else(markers.in_stored(floats(cells)), None, cells)
    return cells


class Converter:
    """Turns each column of a source into float64 and a `Kind`."""

    def __init__(self, source: Source, options: Read, roles: Roles) -> None:
        self.source = source
        self.options = options
        self.roles = roles
        self.places = Places(source.lines, origin=source.origin)
        self.remarks = Remarks()
        self.markers = Markers(options.missing)
        self.numbers = set(options.numbers)
        # A pandas or Arrow categorical says what `columns.categorical` says.
        declared = {name for name, stored in source.columns.items() if pa.types.is_dictionary(stored.type)}
        self.categorical = (declared - self.numbers) | set(roles.categorical)
        self.codes = self.categorical | set(roles.groups)
        self.markers_of = {name: self.markers.of(source, name) for name in source.columns}
        self.cells = {
            name: cleaned(stored, options, self.markers_of[name]) for name, stored in source.columns.items()
        }
        # Columns of several zones are read on one clock, or the time between them would be wrong.
        zones = sorted(
            set(filter(None, map(zone_of, self.cells.values()))), key=lambda zone: (zone == "UTC", zone)
        )
        self.zone = options.time_zone or next(iter(zones), None)
        self.offsets: set[int] = set()
        silent = {*self.codes, *roles.keys, *roles.unused}
        witnesses = [
            cells for name, cells in self.cells.items() if is_text(cells.type) and name not in silent
        ]
        self.notation = Notation(witnesses, options.decimal, source.delimiter, self.remarks)

    def convert_all(self) -> tuple[dict[str, Array], dict[str, Kind], list[ColumnFault]]:
        """The columns that can be read, their kinds, and what is wrong with the others."""
        columns, kinds, faults = {}, {}, []
        for name in self.source.columns:
            try:
                columns[name], kinds[name] = self.convert(name)
            except ColumnFault as fault:
                faults.append(fault)
        return columns, kinds, faults

    def convert(self, name: str) -> tuple[Array, Kind]:
        """One column. Raises `ColumnFault` if it can't be read."""
        cells = self.cells[name]
        if pa.types.is_nested(cells.type):
            raise self._wrong_type(name)
        if name in self.codes and pa.types.is_floating(cells.type):
            self._warn_of_rounded_codes(name, floats(cells))
        if name in self.roles.keys:
            return self._key(name, cells), Kind()
        if cells.type == pa.bool_():
            return floats(cells), Kind(("false", "true"), flag=True)
        if pa.types.is_temporal(cells.type):
            return self._times(name, cells)
        if is_text(cells.type):
            return self._text(name, cells)
        try:
            numbers = floats(cells)
        except pa.ArrowException:
            raise self._wrong_type(name) from None
        return self._numbers(name, numbers, categorical=name in self.categorical)

    def publish(self) -> None:
        """Notes what was guessed about the columns converted so far."""
        self.markers.publish()
        self.remarks.publish()

    def _wrong_type(self, name: str) -> ColumnFault:
        text = (
            f"column '{name}' holds values of type {self.cells[name].type}. Turn them into numbers or labels."
        )
        return ColumnFault(name, "type", text)

    def _remedy(self, name: str) -> str:
        if name in self.roles.measures:
            return "."
        return ", or list the column under columns.categorical if its values are levels."

    def _warn_of_rounded_codes(self, name: str, numbers: Array) -> None:
        if (np.abs(numbers) >= MAX_EXACT).any():
            self.remarks.warn("similar_labels", "long", columns=name)

    def _key(self, name: str, cells: pa.Array) -> Array:
        """Codes in order of first appearance, so that `10` and `9` sort alike as text and as numbers."""
        if pa.types.is_floating(cells.type):
            cells = pc.if_else(pc.is_nan(cells), None, cells)
        encoded = pc.dictionary_encode(cells)
        if is_text(cells.type) and not self.options.match_case:
            folded = pc.utf8_lower(encoded.dictionary)
            if pc.count_distinct(folded).as_py() < len(folded):
                text = (
                    f"some ids or clusters in '{name}' differ only in letter case. "
                    "Correct them, or set read.match_case."
                )
                raise ColumnFault(name, "case", text)
        return floats(encoded.indices)

    def _times(self, name: str, cells: pa.Array) -> tuple[Array, Kind]:
        is_date = pa.types.is_date(cells.type) or pa.types.is_timestamp(cells.type)
        if is_date and name in self.roles.dates:
            zone = self._zone(name) or self.zone
            if zone_of(cells):
                self.remarks.add(
                    f"Times in {{}} are read on the clock of the zone {zone} (read.time_zone).", name
                )
            return typed_days(cells, zone), Kind(dates=True)
        if not is_date:
            raise self._wrong_type(name)
        if name not in self.codes and name not in self.roles.unused:
            # Days since 1960 would pass for a very long follow-up.
            if name in self.source.date_numbers and name not in self.roles.durations:
                self.remarks.warn("date_as_number", "", columns=name)
                return self._numbers(name, floats(plain(self.source.date_numbers[name])), categorical=False)
            text = f"column '{name}' holds dates ({cells.type}). Make them plain numbers{self._remedy(name)}"
            raise ColumnFault(name, "dates", text)
        self._mention_stored_levels(name, "dates")
        printed = pc.replace_substring_regex(cells.cast(pa.string()), r" 00:00:00(\.0+)?$", "")
        return self._levels(Written(name, printed))

    def _zone(self, name: str) -> str | None:
        """A period needs its order, and a contract the age of the data. Both are of moments, in UTC."""
        return self.options.time_zone or (
            "UTC" if name == self.roles.period or name in self.roles.unused else None
        )

    def _written_days(self, name: str, cells: pa.Array) -> Array | None:
        options = self.options.model_copy(update={"time_zone": self._zone(name)})
        written = written_days(name, cells, options, self.remarks)
        if written and written.offsets and not options.time_zone:
            self.remarks.add("Times in {} are read as written, without their zone (read.time_zone).", name)
            self.offsets |= written.offsets
            # Summer time moves one zone's offset by an hour.
            if max(self.offsets) - min(self.offsets) > 3600:
                self.remarks.warn("unclear_dates", "zones", columns=name)
        return written.days if written else None

    def _text(self, name: str, cells: pa.Array) -> tuple[Array, Kind]:
        if name in self.roles.dates and name not in self.numbers:
            days = self._written_days(name, cells)
            if days is not None:
                return days, Kind(dates=True)
        numbers = floats(self.notation.parse(name, cells))
        words = np.isnan(numbers) & filled(cells)
        if self.options.missing:
            marked = self.markers_of[name].in_parsed(numbers, codes=name in self.codes)
            numbers = np.where(marked, np.nan, numbers)
            cells = pc.if_else(marked, None, cells)
        if words.any():
            return self._words(Written(name, cells), numbers, words)
        if name in self.roles.measures:
            return self._numbers(name, numbers, categorical=name in self.categorical)
        padded = name not in self.categorical and self._are_padded_codes(name, cells)
        are_codes = name in self.codes or (padded and self.source.delimiter is None)
        if self._lose_identity(name, cells, numbers, are_codes=are_codes):
            return self._levels(Written(name, cells))
        return self._numbers(name, numbers, categorical=padded or name in self.categorical)

    def _are_padded_codes(self, name: str, cells: pa.Array) -> bool:
        # In text order, the cells that start with a zero and another digit lie between these two.
        padded = pc.and_(pc.greater_equal(cells, "00"), pc.less(cells, "0:"))
        if not pc.any(padded).as_py():
            return False
        stored_as_digits = self.source.delimiter is None and pc.all(pc.ascii_is_decimal(cells)).as_py()
        if stored_as_digits or pc.count_distinct(cells).as_py() <= MAX_PADDED_CODES:
            self.remarks.add("Values of {} have leading zeros, so they are levels (read.numbers).", name)
            return True
        self.remarks.add(
            "Values of {} have leading zeros, but are read as numbers (columns.categorical).", name
        )
        return False

    def _lose_identity(self, name: str, cells: pa.Array, numbers: Array, *, are_codes: bool) -> bool:
        """Whether the cells are codes that would merge or change as numbers, as 250.1 and 250.10 do."""
        too_long = bool((np.abs(numbers) >= MAX_EXACT).any())
        if not are_codes and not too_long:
            return False
        written = pc.unique(cells).drop_null().to_pylist()
        values = pd.unique(numbers[~np.isnan(numbers)])
        if not are_codes:
            # Huge measurements may merge by chance, but not this often.
            merged = all(text.isdigit() for text in written) and len(values) <= 0.9 * len(written)
            if merged:
                self.remarks.add("Values of {} are too long for numbers, so are levels (read.numbers).", name)
            return merged
        if too_long or len(values) == len(written):
            return too_long
        # A program that holds whole numbers as floats writes 1.0 where another wrote 1.
        whole = {text.removesuffix(".0") for text in written}
        if len(whole) == len(values) and all(re.fullmatch(r"-?\d+", text) for text in whole):
            self.remarks.add("Codes of {} such as 1 and 1.0 are one level.", name)
            return False
        self.remarks.warn("similar_labels", "numbers", columns=name)
        return True

    def _numbers(self, name: str, numbers: Array, *, categorical: bool) -> tuple[Array, Kind]:
        infinite = np.isinf(numbers)
        if infinite.any():
            raise ColumnFault(name, "infinite", f"column '{name}' is infinite in {self.places.of(infinite)}.")
        restored = None if pa.types.is_integer(self.cells[name].type) else once_single(numbers)
        if restored is not None:
            self.remarks.add("Values of {} were once single precision: 0.200000003 is read as 0.2.", name)
            numbers = np.where(self.markers_of[name].in_stored(restored), np.nan, restored)
        names = self.source.value_labels.get(name)
        if names and name not in self.numbers:
            return labelled(name, numbers, names, self.roles, self.remarks)
        return numbers, Kind(categorical=categorical)

    def _words(self, written: Written, numbers: Array, words: Array) -> tuple[Array, Kind]:
        name = written.name
        answers = yes_or_no(written, indicator=name in self.roles.indicators)
        if answers is None and name not in self.codes:
            self._refuse_stray_words(written, numbers, words)
            self._refuse_disguised_numbers(written)
        elif answers is None:
            self._mention_stored_levels(name, disguise(written.distinct))
        values, kind = answers or self._levels(written)
        if kind.flag or kind.letters:
            self.remarks.add("Yes and no in {} are read as 1 and 0.", name)
        return values, kind

    def _mention_stored_levels(self, name: str, held: str | None) -> None:
        """Programs make factors of any text, so a file's word for it counts for less than the study's."""
        if held and name in self.categorical and name not in self.roles.categorical:
            self.remarks.add(f"Values of {{}} look like {held}, but are stored and read as levels.", name)

    def _levels(self, written: Written) -> tuple[Array, Kind]:
        return levels(written, self.remarks, match_case=self.options.match_case)

    def _refuse_stray_words(self, written: Written, numbers: Array, words: Array) -> None:
        name = written.name
        numeric = ~np.isnan(numbers)
        most_rows = numeric.sum() >= words.sum()
        most_values = len(np.unique(numbers[numeric])) > max(2, len(written.distinct) / 2)
        if most_rows or most_values or name in self.numbers:
            text = (
                f"column '{name}' is numeric, but has text in {self.places.of(words)}. "
                f"Correct it, or name it in read.missing{self._remedy(name)}"
            )
            strays = pc.unique(self.cells[name].filter(words))[:4].to_pylist()
            raise ColumnFault(name, "stray words", text, listed(map(repr, strays), 3))

    def _refuse_disguised_numbers(self, written: Written) -> None:
        name = written.name
        held = None if name in self.roles.unused else disguise(written.distinct)
        if held is None:
            return
        # Two levels say all that two numbers would, and arms are named by their doses.
        most = FEW if name in self.roles.arms else 2
        if len(written.distinct) <= most and name not in self.roles.measures:
            self.remarks.add(f"The few values of {{}} look like {held}, and are read as levels.", name)
            return
        text = f"column '{name}' seems to hold {held}. Make them plain numbers{self._remedy(name)}"
        if name == self.roles.period:
            text = f"long.period: '{name}' can't be put in order. Use plain numbers, or dates as 2024-01-31."
        raise ColumnFault(name, held, text, listed(map(repr, written.distinct[:4]), 3))
