"""Writes results to their folder. Files are finished out of sight, and then renamed into place."""

import json
import os
import shutil
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import xxhash
from filelock import FileLock

from riesz_pipeline.reporting.comparison import changes
from riesz_pipeline.reporting.report import report_html
from riesz_pipeline.reporting.results import Results

# results.json comes last: whoever sees the new one sees the rest too.
_FILES = ("influence.parquet", "rows.parquet", "estimates.csv", "report.html", "results.json")


def publish(results: Results, out: Path, name: str, *, keep_history: bool) -> Results:
    """Writes the results and the report to `out`. If it fails, the files that were there stay.

    With `keep_history`, the results also say how they differ from the last ones kept, and join them.
    """
    out.mkdir(parents=True, exist_ok=True)
    staging = out / ".staging"
    with FileLock(out / ".lock"):
        shutil.rmtree(staging, ignore_errors=True)
        latest = staging / "latest"
        latest.mkdir(parents=True)
        try:
            if keep_history:
                results._record["changes"] = _changes(results, out / "history")
            _write(results, latest, name)
            if keep_history:
                _add_to_history(shutil.copytree(latest, staging / "entry"), out / "history")
            _flush(latest)
            for file in _FILES:
                if (latest / file).exists():
                    (latest / file).replace(out / file)
                else:
                    (out / file).unlink(missing_ok=True)
        finally:
            shutil.rmtree(staging, ignore_errors=True)
    return results


def _flush(folder: Path) -> None:
    for path in folder.iterdir():
        with path.open("rb+") as file:
            os.fsync(file.fileno())


def _write(results: Results, folder: Path, name: str) -> None:
    for stem in ("influence", "rows") if results._rows is not None else ("influence",):
        path = folder / f"{stem}.parquet"
        # The values are nearly all different, so dictionaries and compression would only cost time.
        getattr(results, stem).to_parquet(path, index=False, compression=None, use_dictionary=False)
        results._record[f"{stem}_checksum"] = xxhash.xxh3_128_hexdigest(path.read_bytes())
    table = results.to_pandas().map(as_text_cell).convert_dtypes()
    table.to_csv(folder / "estimates.csv", index=False)
    (folder / "report.html").write_text(report_html(results, name), encoding="utf-8")
    (folder / "results.json").write_text(
        json.dumps(results._record, indent=1, allow_nan=False), encoding="utf-8"
    )


def as_text_cell(cell: Any) -> Any:
    """Keeps a spreadsheet from running a label as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def _number(run: Path) -> str:
    return run.name.partition("-")[0]


def _runs(history: Path) -> list[Path]:
    """Oldest first. The number orders them, whatever the clock did."""
    runs = [path for path in history.glob("*-*") if _number(path).isdecimal()]
    return sorted(runs, key=lambda run: int(_number(run)))


def _add_to_history(entry: Path, history: Path) -> None:
    history.mkdir(exist_ok=True)
    earlier = _runs(history)
    number = int(_number(earlier[-1])) + 1 if earlier else 1
    _flush(entry)
    entry.rename(history / f"{number:05d}-{datetime.now(UTC):%Y%m%dT%H%M%SZ}")


def _changes(results: Results, history: Path) -> dict[str, Any] | None:
    """How the results differ from the latest in the history, if there is one."""
    runs = [run for run in _runs(history) if (run / "results.json").exists()]
    if not runs:
        return None
    return {"since": runs[-1].name} | changes(Results.load(runs[-1]), results)
