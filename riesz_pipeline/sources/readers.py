"""Reads a table from wherever it lives: in memory, a file, a folder, a glob, a URL or a database."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from riesz_pipeline.cells.source import Names, Source
from riesz_pipeline.errors import Refusal
from riesz_pipeline.sources import arrow_tables, lakes
from riesz_pipeline.sources.frames import read_frame
from riesz_pipeline.sources.sql import read_query
from riesz_pipeline.sources.stores import read_stored
from riesz_pipeline.study.reading import Read
from riesz_pipeline.study.sources import DeltaVersion, Query, expanded, is_url, restored_url


def read(data: Any, wanted: Names, options: Read) -> Source:
    """The wanted columns as they are stored. With `wanted` None it reads them all."""
    if isinstance(data, Source):
        return replace(
            data, columns={name: data.columns[name] for name in wanted or () if name in data.columns}
        )
    if isinstance(data, Query):
        return read_query(data, wanted, options)
    if isinstance(data, DeltaVersion):
        return lakes.read_delta(data.delta, wanted, options, data.version)
    if isinstance(data, str | Path):
        place = restored_url(data)
        return read_stored(place if is_url(place) else expanded(data), wanted, options)
    if isinstance(data, dict):
        data = pd.DataFrame(data)
    if isinstance(data, pd.DataFrame):
        return read_frame(data, wanted, options)
    if hasattr(data, "__arrow_c_stream__"):
        return arrow_tables.read_stream(arrow_tables.stream_of(data), wanted, options)
    raise Refusal(f"data: a {type(data).__name__} is neither a path, a pandas DataFrame nor an Arrow stream.")
