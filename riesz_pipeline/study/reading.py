"""The `read` section of a study."""

from typing import Annotated, Literal

from pydantic import Field

from riesz_pipeline.study.fields import Name, Number, Part

Character = Annotated[str, Field(min_length=1, max_length=1)]


class Read(Part):
    """Overrides for what is otherwise guessed from the file."""

    format: Literal["text", "parquet", "arrow", "excel", "stata", "sas", "xport", "spss"] | None = None
    encoding: str | None = None
    delimiter: Character | None = None
    decimal: Literal[".", ","] | None = None
    """The other of the two is then the thousands separator."""
    header_row: Annotated[int, Field(ge=1, le=1000)] | None = None
    sheet: Name | None = None
    missing: tuple[str | Number, ...] | None = None
    """The cells that mean "missing", beside empty ones."""
    match_case: bool = False
    """Keep labels and headers apart that differ only in letter case."""
