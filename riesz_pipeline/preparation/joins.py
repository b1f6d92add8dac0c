"""Finds each row's match in another table. A key that is empty matches nothing."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from riesz_pipeline import kernels
from riesz_pipeline.arrays import Array
from riesz_pipeline.cells.arrow_types import is_text
from riesz_pipeline.cells.column_faults import ColumnFault, Remarks
from riesz_pipeline.cells.converter import Converter, cleaned
from riesz_pipeline.cells.dates import typed_days, written_days, zone_of
from riesz_pipeline.cells.markers import Markers, markers_of
from riesz_pipeline.cells.roles import Roles
from riesz_pipeline.cells.source import Places, Source
from riesz_pipeline.errors import Problem, Refusal, listed
from riesz_pipeline.study.reading import Read

_PLAIN_INTEGER = r"^(0|-?[1-9][0-9]{0,14})$"


class Side(NamedTuple):
    """One table of a join, with how its cells are read."""

    source: Source
    options: Read

    def key(self, name: str) -> pa.Array:
        """A column, with null for whatever means missing."""
        markers = markers_of(self.source, name, Markers(self.options.missing))
        cells = cleaned(self.source.columns[name], self.options, markers)
        return pc.if_else(pc.is_nan(cells), None, cells) if pa.types.is_floating(cells.type) else cells


class _Codes(NamedTuple):
    """Both tables' keys as whole numbers below `size`, with −1 for one that can match nothing."""

    left: Array
    right: Array
    size: int


def matches(left: Side, right: Side, by: Mapping[str, str]) -> Array:
    """For each row on the left, the position of its key on the right, or −1."""
    keys = [_comparable(left, right, name, theirs) for name, theirs in by.items()]
    codes = _codes(*keys[0])
    for further in keys[1:]:
        codes = _combined(codes, _codes(*further))
    # The last entry takes the empty keys.
    position: Array = np.full(codes.size + 1, -1, np.int32 if len(codes.right) < 2**31 else np.int64)
    own = np.arange(len(codes.right), dtype=position.dtype)
    position[codes.right] = own
    repeated = (position[codes.right] != own) & (codes.right >= 0)
    if repeated.any():
        where = Places(right.source.lines).of(np.isin(codes.right, codes.right[repeated]))
        text = (
            f"the key {listed(by.values())} repeats in the other table, in {where}, so rows would be "
            "repeated."
        )
        raise Refusal(Problem(text, listed(pc.unique(keys[0][1].filter(repeated))[:4].to_pylist(), 3)))
    position[-1] = -1
    found: Array = position[codes.left]
    for name, (ours, theirs) in zip(by, keys, strict=True):
        _refuse_near_misses(name, ours, theirs, found, match_case=left.options.match_case)
    if not (found >= 0).any():
        raise Refusal(f"no row's key {listed(by)} is in the other table.")
    return found


def _comparable(left: Side, right: Side, name: str, theirs: str) -> tuple[pa.Array, pa.Array]:
    """Delimited text has no types, so its key may be the plain spelling of the other's numbers or dates."""
    first, second = left.key(name), right.key(theirs)
    ours, others = _typed_like(first, second, name, left), _typed_like(second, first, theirs, right)
    if _held(ours) != _held(others):
        raise Refusal(
            f"the key '{name}' holds {_held(first)} here, and {_held(second)} in the other table. Store both "
            "alike. As numbers, ids lose their leading zeros."
        )
    if _held(ours) == "dates":
        # Two zoned keys match at the same moment, and a zoned one matches a plain one by its own clock.
        zone = "UTC" if zone_of(ours) and zone_of(others) else left.options.time_zone
        return pa.array(typed_days(ours, zone), from_pandas=True), pa.array(
            typed_days(others, zone), from_pandas=True
        )
    if ours.type == others.type:
        return ours, others
    common = pa.int64() if all(pa.types.is_integer(cells.type) for cells in (ours, others)) else pa.float64()
    return ours.cast(common), others.cast(common)


def _held(cells: pa.Array) -> str:
    if is_text(cells.type):
        return "text"
    if pa.types.is_date(cells.type) or pa.types.is_timestamp(cells.type):
        return "dates"
    if pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type) or cells.type == pa.bool_():
        return "numbers"
    raise Refusal(f"a key can't be of the type {cells.type}.")


def _typed_like(cells: pa.Array, other: pa.Array, name: str, side: Side) -> pa.Array:
    if side.source.delimiter is None or _held(cells) != "text":
        return cells
    if _held(other) == "numbers" and pc.all(pc.match_substring_regex(cells, _PLAIN_INTEGER)).as_py():
        return cells.cast(pa.int64())
    remarks, options = (
        Remarks(),
        side.options.model_copy(update={"time_zone": "UTC"} if zone_of(other) else {}),
    )
    try:
        written = written_days(name, cells, options, remarks) if _held(other) == "dates" else None
    except ColumnFault as fault:
        raise Refusal(fault.problem) from None
    remarks.publish()
    if written is None:
        return cells
    dates = as_dates(written.days)
    return dates.cast(pa.timestamp("ms", "UTC")) if written.offsets and zone_of(other) else dates


def as_dates(days: Array) -> pa.Array:
    """Days since 1970 began, with NaN for none, as Arrow's timestamps."""
    milliseconds = np.rint(np.nan_to_num(days) * 86_400_000).astype(np.int64)
    return pa.array(milliseconds, pa.timestamp("ms"), mask=np.isnan(days))


def _codes(left: pa.Array, right: pa.Array) -> _Codes:
    if pa.types.is_integer(left.type) and not left.null_count and not right.null_count:
        # On millions of ids, Arrow's own hashing takes longer than the rest of the preparation.
        return _Codes(*kernels.first_positions(left.to_numpy(), right.to_numpy()), len(right))
    encoded = pc.dictionary_encode(pa.concat_arrays([right, left]))
    codes = encoded.indices.fill_null(-1).to_numpy()
    return _Codes(codes[len(right) :], codes[: len(right)], len(encoded.dictionary))


def _combined(first: _Codes, second: _Codes) -> _Codes:
    def pairs(a: Array, b: Array) -> pa.Array:
        return pa.array(a.astype(np.int64) * second.size + b, mask=(a < 0) | (b < 0))

    return _codes(pairs(first.left, second.left), pairs(first.right, second.right))


def _refuse_near_misses(
    name: str, ours: pa.Array, theirs: pa.Array, found: Array, *, match_case: bool
) -> None:
    """A spreadsheet may turn 007 into 7 in one file alone. Those rows would pass for unmatched."""
    if not is_text(ours.type) or (found >= 0).all():
        return
    unused = np.ones(len(theirs) + 1, bool)
    unused[found] = False
    lonely, spare = pc.unique(ours.filter(found < 0)).drop_null(), theirs.filter(unused[:-1]).drop_null()
    lonely = lonely.filter(pc.invert(pc.is_in(lonely, spare)))

    def loosely(cells: pa.Array) -> pa.Array:
        cells = pc.replace_substring_regex(pc.utf8_ltrim(cells, "0"), r"\.0$", "")
        return cells if match_case else pc.utf8_lower(cells)

    near = lonely.filter(pc.is_in(loosely(lonely), loosely(spare)))
    if len(near):
        text = (
            f"{len(near):,} values of the key '{name}' differ from the other table's only in leading "
            "zeros, a "
            "final .0 or letter case. Spell them alike in both."
        )
        raise Refusal(Problem(text, listed(near[:4].to_pylist(), 3)))


def in_our_notation(left: Side, right: Side) -> Source:
    """The other table's columns. If it writes numbers or gaps differently, its own rules read them now."""
    conventions = [
        (s.source.delimiter, s.options.decimal, s.options.missing, _date_rules(s.options))
        for s in (left, right)
    ]
    if conventions[0] == conventions[1]:
        return right.source
    dates = right.source.columns.keys() if _date_rules(right.options) != _date_rules(left.options) else ()
    converter = Converter(replace(right.source, value_labels={}), right.options, Roles(dates=set(dates)))
    columns = {}
    for name, cells in converter.cells.items():
        stored = right.source.columns[name]
        if pa.types.is_dictionary(stored.type):
            cells = cells.dictionary_encode()
        elif is_text(cells.type) and right.source.delimiter:
            cells = _as_read(converter, name)
        columns[name] = pa.chunked_array([cells])
    converter.publish()
    return replace(right.source, columns=columns)


def _date_rules(options: Read) -> tuple[object, ...]:
    return options.date_order, options.earliest_year, options.time_zone


def _as_read(converter: Converter, name: str) -> pa.Array:
    """Numbers and dates as such. Anything else stays text, for the study to read or to refuse."""
    cells = converter.cells[name]
    try:
        values, kind = converter.convert(name)
    except ColumnFault:
        return cells
    if kind.dates:
        return as_dates(values)
    # Codes with leading zeros, and ids too long for a float, stay as they are written.
    is_code = pc.any(pc.match_substring_regex(cells, r"^0[0-9]+$|^[0-9]{16,}$")).as_py()
    return cells if kind.labels or is_code else pa.array(values, from_pandas=True)
