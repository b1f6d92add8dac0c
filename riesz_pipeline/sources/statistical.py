"""Stata, SAS and SPSS files. The codes that they declare missing are read as missing."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from riesz_pipeline.cells.arrow_types import is_number
from riesz_pipeline.cells.markers import Markers
from riesz_pipeline.cells.precision import from_single, from_truncated
from riesz_pipeline.cells.source import Names, Selection, Source, best_table, described, optional_module
from riesz_pipeline.cells.value_labels import by_number
from riesz_pipeline.errors import Refusal
from riesz_pipeline.notes import guess
from riesz_pipeline.sources import transport
from riesz_pipeline.sources.archives import File
from riesz_pipeline.sources.display_formats import as_shown, mention_counts, time_unit
from riesz_pipeline.sources.frames import from_series
from riesz_pipeline.study.reading import Read

_FUNCTIONS = {"stata": "read_dta", "sas": "read_sas7bdat", "xport": "read_xport", "spss": "read_sav"}
# The library searches the list of columns to keep once for each column of the file.
_MAX_LISTED = 500


def read_statistical(file: File, wanted: Names, options: Read, form: str) -> Source:
    """The wanted columns, with their value labels."""
    library = optional_module("pyreadstat", extra="formats", package="pyreadstat")
    reader = getattr(library, _FUNCTIONS[form])

    def parse(table: File, encoding: str | None, **keywords: Any) -> Any:
        content = table.open() if isinstance(table.content, bytes) else str(table.content)
        return reader(content, encoding=encoding, disable_datetime_conversion=True, **keywords)

    def read(table: File, **keywords: Any) -> Any:
        try:
            return parse(table, options.encoding, **keywords)
        except UnicodeDecodeError:
            # Transport files and old Stata files declare no encoding.
            guess("Text that is not UTF-8 is read as cp1252 (read.encoding).")
        try:
            return parse(table, options.encoding or "cp1252", **keywords)
        except (UnicodeDecodeError, library.ReadstatError):
            raise Refusal(f"data: the text in '{file.name}' can't be read. Set read.encoding.") from None

    if form == "xport" and len(tables := transport.tables(file)) > 1:
        named = {name: read(table, metadataonly=True)[1].column_names for name, table in tables.items()}
        file = tables[best_table(named, wanted, options, noun="table")]
    layout = read(file, metadataonly=True)[1]
    if form == "xport":
        transport.refuse_cut(file, row_bytes=sum(layout.variable_storage_width.values()))
    headers = layout.column_names
    selection = Selection(headers, wanted, options)
    names = [headers[i] for i in selection.positions]
    frame, details = read(file, usecols=names if len(names) <= _MAX_LISTED else None)
    used = {name: headers[i] for name, i in selection.used.items()}
    source = selection.source(lambda i: _column(frame, details, headers[i], form))

    units = {}
    for name, header in used.items():
        unit, cells = time_unit(form, details.original_variable_types.get(header)), source.columns[name]
        if unit and is_number(cells.type) and name not in options.numbers:
            numbers = cells.to_numpy().astype(float)
            numbers[Markers(options.missing).in_stored(numbers)] = np.nan
            source.columns[name], units[name] = pa.chunked_array([as_shown(numbers, unit)]), unit
            if not is_number(source.columns[name].type):
                source.date_numbers[name] = pa.chunked_array([numbers])
    mention_counts(units)
    value_labels = {
        name: by_number(details.variable_value_labels.get(header, {}), source.columns[name])
        for name, header in used.items()
    }
    titles = {name: described(details.column_names_to_labels.get(header)) for name, header in used.items()}
    return replace(source, value_labels=value_labels, labels=titles)


def _column(frame: Any, details: Any, header: str, form: str) -> pa.ChunkedArray:
    cells = from_series(frame[header])
    if cells.type != pa.float64():
        return cells
    # The library widens every short number to float64 by its bits.
    if details.readstat_variable_types[header] == "float":
        return pa.chunked_array([from_single(cells.to_numpy().astype(np.float32))])
    if form == "sas" and 0 < details.variable_storage_width[header] < 8:
        return pa.chunked_array([from_truncated(cells.to_numpy(), details.variable_storage_width[header])])
    return cells
