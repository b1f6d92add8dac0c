"""Finds each row's match in another table. A key that is empty matches nothing."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from riesz_pipeline.arrays import Array
from riesz_pipeline.cells.arrow_types import is_number, is_text
from riesz_pipeline.cells.column_faults import ColumnFault, Remarks
from riesz_pipeline.cells.converter import Converter, cleaned
from riesz_pipeline.cells.dates import typed_days, written_days, zone_of
from riesz_pipeline.cells.markers import Markers
from riesz_pipeline.cells.roles import Roles
from riesz_pipeline.cells.source import Places, Source
from riesz_pipeline.errors import Problem, Refusal, listed
from riesz_pipeline.preparation.database import connected, query
from riesz_pipeline.study.reading import Read

_PLAIN_INTEGER = r"^(0|-?[1-9][0-9]{0,14})$"


class Side(NamedTuple):
    """One table of a join, with how its cells are read."""

    source: Source
    options: Read

    def key(self, name: str) -> pa.Array:
        """A column, with null for whatever means missing."""
        markers = Markers(self.options.missing).of(self.source, name)
        cells = cleaned(self.source.columns[name], self.options, markers)
        return pc.if_else(pc.is_nan(cells), None, cells) if pa.types.is_floating(cells.type) else cells


def matches(left: Side, right: Side, by: Mapping[str, str], threads: int = 1) -> Array:
    """For each row on the left, the position of its key on the right, or −1."""
    keys = [_comparable(left, right, name, theirs) for name, theirs in by.items()]
    here, there = (_numbered(cells) for cells in zip(*keys, strict=True))
    columns = ", ".join(name for name in here if name != "place")
    found: Array = np.full(len(here["place"]), -1, there["place"].dtype)
    with connected(threads) as database:
        # More pairs than rows would already show that a key repeats.
        sql = f"SELECT here.place, there.place FROM here JOIN there USING ({columns}) LIMIT $most"
        pairs = query(database, sql, {"most": len(found) + 1}, here=here, there=there)
        # The pairs come in any order, and each goes to its own row.
        for batch in pairs.to_batches():
            found[batch[0].to_numpy()] = batch[1].to_numpy()
        # If no row has two matches, only the keys that matched nothing can repeat.
        doubtful = np.ones(len(there["place"]) + 1, bool)
        doubtful[found] = len(pairs) > np.count_nonzero(found >= 0)
        _refuse_repeats(database, there, doubtful[:-1], right, by)
    for name, (ours, theirs) in zip(by, keys, strict=True):
        _refuse_near_misses(name, ours, theirs, found, match_case=left.options.match_case)
    if not (found >= 0).any():
        raise Refusal(f"no row's key {listed(by)} is in the other table.")
    return found


def _numbered(keys: Sequence[pa.Array]) -> dict[str, Any]:
    """One table's keys under made-up names, with each row's position."""
    size = len(keys[0])
    places = np.arange(size, dtype=np.int32 if size < 2**31 else np.int64)
    return {f"key{k}": cells for k, cells in enumerate(keys)} | {"place": places}


def _refuse_repeats(
    database: Any, there: dict[str, Any], doubtful: Array, right: Side, by: Mapping[str, str]
) -> None:
    keys, first = [name for name in there if name != "place"], there["key0"]
    # On millions of ids, sorting shows that none repeats in a fraction of the time that grouping takes.
    if is_number(first.type):
        ordered = np.sort(first.filter(doubtful).drop_null().to_numpy())
        if (ordered[1:] != ordered[:-1]).all():
            return
    filled = " AND ".join(f"{key} IS NOT NULL" for key in keys)
    sql = f"SELECT place FROM there WHERE {filled} QUALIFY count(*) OVER (PARTITION BY {', '.join(keys)}) > 1"
    repeated = np.isin(there["place"], query(database, sql, there=there)[0].to_numpy())
    if repeated.any():
        key, where = listed(by.values()), Places(right.source.lines).of(repeated)
        text = f"the key {key} repeats in the other table, in {where}, so rows would be repeated."
        raise Refusal(Problem(text, listed(pc.unique(first.filter(repeated))[:4].to_pylist(), 3)))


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
        ours, others = (pa.array(typed_days(cells, zone), from_pandas=True) for cells in (ours, others))
    if ours.type == others.type:
        return ours, others
    common = pa.int64() if all(pa.types.is_integer(cells.type) for cells in (ours, others)) else pa.float64()
    return ours.cast(common), others.cast(common)


def _held(cells: pa.Array) -> str:
    if is_text(cells.type):
        return "text"
    if pa.types.is_date(cells.type) or pa.types.is_timestamp(cells.type):
        return "dates"
    if is_number(cells.type) or cells.type == pa.bool_():
        return "numbers"
    raise Refusal(f"a key can't be of the type {cells.type}.")


def _typed_like(cells: pa.Array, other: pa.Array, name: str, side: Side) -> pa.Array:
    if side.source.delimiter is None or _held(cells) != "text":
        return cells
    if _held(other) == "numbers" and pc.all(pc.match_substring_regex(cells, _PLAIN_INTEGER)).as_py():
        return cells.cast(pa.int64())
    remarks = Remarks()
    options = side.options.model_copy(update={"time_zone": "UTC"} if zone_of(other) else {})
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
            "zeros, a final .0 or letter case. Spell them alike in both."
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
    return replace(right.source, columns=columns, settled=frozenset(columns))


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
