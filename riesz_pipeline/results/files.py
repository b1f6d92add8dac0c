"""Results as the contents of their folder's files."""

import json
from typing import Any

import pyarrow as pa
import xxhash

from riesz_pipeline.results.run import RunResults

TABLES = ("influence", "rows")
# All that a run may write, with results.json first.
FILES = ("results.json", "report.html", "estimates.csv", "influence.parquet", "rows.parquet")


def files_of(results: RunResults, report: str) -> dict[str, Any]:
    """The files by name, with results.json last: whoever sees the new one sees the rest too."""
    record, files = results._record, {}
    for stem in TABLES if results._rows is not None else TABLES[:1]:
        sink = pa.BufferOutputStream()
        # The values are nearly all different, so dictionaries and compression would only cost time.
        getattr(results, stem).to_parquet(sink, index=False, compression=None, use_dictionary=False)
        files[f"{stem}.parquet"] = sink.getvalue()
        record[f"{stem}_checksum"] = xxhash.xxh3_128_hexdigest(files[f"{stem}.parquet"])
    table = results.to_pandas().map(as_text_cell).convert_dtypes()
    record["checksum"] = checksum_of(record)
    return files | {
        "estimates.csv": table.to_csv(index=False).encode(),
        "report.html": report.encode(),
        "results.json": json.dumps(record, indent=1, allow_nan=False).encode(),
    }


def checksum_of(record: dict[str, Any]) -> str:
    """The checksum of all of results.json but this field."""
    rest = {key: value for key, value in record.items() if key != "checksum"}
    return xxhash.xxh3_128_hexdigest(json.dumps(rest, sort_keys=True).encode())


def as_text_cell(cell: Any) -> Any:
    """Keeps a spreadsheet from running a label as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell
