"""Several files as one table: a folder of Parquet or Arrow files, or the matches of a glob."""

from dataclasses import replace

import numpy as np

from riesz_pipeline.cells.source import Names, Source
from riesz_pipeline.errors import Refusal, listed
from riesz_pipeline.notes import guess
from riesz_pipeline.sources import arrow_tables
from riesz_pipeline.sources.archives import File
from riesz_pipeline.sources.files import naming_faults, read_file
from riesz_pipeline.sources.footer import without_footer
from riesz_pipeline.study.reading import Read

MAX_FILES = 100_000


def read_folder(name: str, files: list[File], wanted: Names, options: Read) -> Source:
    """`files` are named by their paths inside the folder."""
    form = options.format or "parquet"
    if form not in ("parquet", "arrow"):
        raise Refusal(f"data: '{name}' is a folder, which can hold only Parquet or Arrow files. Use a glob.")
    if not files:
        raise Refusal(f"data: the folder '{name}' holds no data files.")
    with naming_faults(name, form):
        return arrow_tables.read_folder(files, wanted, options, form)


def read_matches(pattern: str, files: list[File], wanted: Names, options: Read) -> Source:
    """The files' rows in turn. A file that lacked a column would pass for one with gaps, so it is refused."""
    if not 0 < len(files) <= MAX_FILES:
        raise Refusal(f"data: '{pattern}' matches {len(files):,} files, and needs from 1 to {MAX_FILES:,}.")
    parts = []
    for file in files:
        try:
            parts.append(without_footer(read_file(file, wanted, options), options.footer_rows))
        except Refusal as refusal:
            raise refusal._under(file.name) from None
    first = parts[0]
    for file, part in zip(files, parts, strict=True):
        if differing := first.columns.keys() ^ part.columns.keys():
            raise Refusal(
                f"data: of '{files[0].name}' and '{file.name}', only one has {listed(sorted(differing))}."
            )
        if (part.delimiter, part.value_labels) != (first.delimiter, first.value_labels):
            raise Refusal(
                f"data: '{files[0].name}' and '{file.name}' differ in delimiter or in value labels."
            )
    guess(f"'{pattern}' matches {len(files):,} files, which are read in the order of their names.")
    columns = {name: arrow_tables.joined([part.columns[name] for part in parts]) for name in first.columns}
    date_numbers = {
        name: arrow_tables.joined([part.date_numbers[name] for part in parts])
        for name in columns
        if all(name in part.date_numbers for part in parts)
    }
    origin = np.arange(sum(part.size for part in parts))
    return replace(first, columns=columns, lines=None, spare={}, origin=origin, date_numbers=date_numbers)
