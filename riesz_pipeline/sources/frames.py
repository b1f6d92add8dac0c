"""pandas DataFrames."""

import numpy as np
import pandas as pd
import pyarrow as pa

from riesz_pipeline.cells.arrow_types import without_pandas_types
from riesz_pipeline.cells.source import Names, Selection, Source
from riesz_pipeline.sources.footer import LAST_ROWS, summary_positions
from riesz_pipeline.study.reading import Read


def read_frame(frame: pd.DataFrame, wanted: Names, options: Read) -> Source:
    """The wanted columns of a DataFrame."""
    headers = [str(header) for header in frame.columns]
    texts = [i for i, dtype in enumerate(frame.dtypes) if dtype.kind in "OU"]
    last_rows = frame.iloc[-LAST_ROWS:, texts].to_numpy(object).tolist()
    labels = [texts[i] for i in summary_positions(last_rows)]
    selection = Selection(headers, wanted, options, labels=labels)
    source = selection.source(lambda i: from_series(frame.iloc[:, i]))
    # `frame.loc["Total"] = frame.sum()` leaves its label in the index.
    if summary_positions([frame.index[-LAST_ROWS:].tolist()]):
        source.spare["index"] = from_series(frame.index.to_series())
    return source


def from_series(series: pd.Series) -> pa.ChunkedArray:
    """A column in Arrow's types, or as text if its cells have no one type."""
    try:
        # NaN can stay as it is in a plain float column, which then needs no copy.
        cells = pa.array(series.to_numpy() if series.dtype == np.float64 else series)
    except (pa.ArrowException, OverflowError, TypeError, UnicodeError):
        cells = pa.array(map(_cell_text, series), pa.string())
    return without_pandas_types(cells if isinstance(cells, pa.ChunkedArray) else pa.chunked_array([cells]))


def _cell_text(cell: object) -> bytes | None:
    return None if pd.isna(cell) is True else str(cell).encode(errors="backslashreplace")
