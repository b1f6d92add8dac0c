"""Stata, SAS and SPSS files. The codes that they declare missing are read as missing."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from riesz_pipeline.data.archives import File
from riesz_pipeline.data.frames import from_series
from riesz_pipeline.data.precision import from_single, from_truncated
from riesz_pipeline.data.source import Names, Selection, Source, described, optional_module
from riesz_pipeline.study.reading import Read

_FUNCTIONS = {"stata": "read_dta", "sas": "read_sas7bdat", "xport": "read_xport", "spss": "read_sav"}
# The library searches the list of columns to keep once for each column of the file.
_MAX_LISTED = 500


def read_statistical(file: File, wanted: Names, options: Read, form: str) -> Source:
    """The wanted columns, with their value labels."""
    reader = getattr(optional_module("pyreadstat", extra="formats", package="pyreadstat"), _FUNCTIONS[form])

    def read(**keywords: Any) -> Any:
        content = file.open() if isinstance(file.content, bytes) else str(file.content)
        return reader(content, encoding=options.encoding, **keywords)

    headers = read(metadataonly=True)[1].column_names
    selection = Selection(headers, wanted, options)
    names = [headers[i] for i in selection.positions]
    frame, details = read(usecols=names if len(names) <= _MAX_LISTED else None)

    def column(position: int) -> pa.ChunkedArray:
        header = headers[position]
        cells = from_series(frame[header])
        if cells.type != pa.float64():
            return cells
        # The library widens every short number to float64 by its bits.
        if details.readstat_variable_types[header] == "float":
            return pa.chunked_array([from_single(cells.to_numpy().astype(np.float32))])
        if form == "sas" and 0 < details.variable_storage_width[header] < 8:
            return pa.chunked_array(
                [from_truncated(cells.to_numpy(), details.variable_storage_width[header])]
            )
        return cells

    value_labels = {}
    for name, position in selection.used.items():
        labels = details.variable_value_labels.get(headers[position], {})
        value_labels[name] = {code: label for code, label in labels.items() if not isinstance(code, str)}
    titles = {
        name: described(details.column_names_to_labels.get(headers[i])) for name, i in selection.used.items()
    }
    return replace(selection.source(column), value_labels=value_labels, labels=titles)
