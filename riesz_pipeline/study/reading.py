"""The `read` section of a study."""

from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, Field

from riesz_pipeline.study.fields import Name, Names, Number, Section

Character = Annotated[str, Field(min_length=1, max_length=1)]
Format = Literal["text", "parquet", "arrow", "excel", "stata", "sas", "xport", "spss", "r"]


def _known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"there is no time zone '{name}'. Write one such as UTC or Europe/Berlin.") from None
    return name


class Read(Section):
    """Overrides for what is otherwise guessed from the file."""

    format: Format | None = None
    encoding: str | None = None
    delimiter: Character | None = None
    decimal: Literal[".", ","] | None = None
    """The other of the two is then the thousands separator."""
    header_row: Annotated[int, Field(ge=1, le=1000)] | None = None
    footer_rows: Annotated[int, Field(ge=0)] | None = None
    """How many rows at the end are totals or notes, and are left out. Empty rows don't count."""
    sheet: Name | None = None
    """The sheet of a workbook, the data frame of an R workspace, or the file in an archive."""
    missing: tuple[str | Number, ...] | None = None
    """The cells that mean "missing", beside empty ones."""
    match_case: bool = False
    """Keep labels and headers apart that differ only in letter case."""
    numbers: Names = ()
    """Columns that are plain numbers, whatever their leading zeros or value labels suggest."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """The order of day, month and year in a date such as 01/02/2024."""
    earliest_year: Annotated[int, Field(ge=1700, le=2100)] | None = None
    """The first of the hundred years that a year of two digits can stand for."""
    time_zone: Annotated[str, Field(max_length=64), AfterValidator(_known_zone)] | None = None
    """The zone on whose clock to read times that have a zone or an offset."""
