"""Chooses the reader for one file, by its first bytes or else its name."""

import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager

import pyarrow as pa

from riesz_pipeline.cells.source import Names, Source
from riesz_pipeline.errors import Problem, Refusal
from riesz_pipeline.sources import arrow_tables
from riesz_pipeline.sources.archives import File, Remote, unpacked
from riesz_pipeline.sources.r_files import read_r
from riesz_pipeline.sources.statistical import read_statistical
from riesz_pipeline.sources.text import read_text
from riesz_pipeline.sources.workbooks import read_workbook
from riesz_pipeline.study.reading import Read

# Each format's first bytes, and its files' suffixes.
_FORMATS = {
    "parquet": (rb"PAR1\x15", (".parquet", ".pq")),
    "arrow": (rb"ARROW1\x00\x00", (".arrow", ".arrows", ".feather", ".ipc")),
    "excel": (rb"PK\x03\x04|\xd0\xcf\x11\xe0", (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")),
    "stata": (rb"<stata_dta>|[\x71-\x73][\x01\x02]\x01\x00", (".dta",)),
    "sas": (rb"\x00{12}\xc2\xea\x81\x60", (".sas7bdat",)),
    "xport": (rb"HEADER RECORD\*{7}LIB", (".xpt",)),
    "spss": (rb"\$FL[23]@", (".sav", ".zsav")),
    "r": (rb"RD[XAB][23]\n|X\n\x00\x00\x00[\x02\x03]", (".rds", ".rdata", ".rda")),
}
_CONTENT_ERRORS = (
    pa.ArrowException,
    EOFError,
    UnicodeError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    tarfile.TarError,
)


def read_file(file: File, wanted: Names, options: Read) -> Source:
    """Of a remote Parquet file, only the wanted columns are fetched. Any other is fetched whole."""
    form = options.format or _by_suffix(file.name)
    if isinstance(file.content, Remote) and _by_content(file) != "parquet":
        file = File(file.name, file.read())
    with naming_faults(file.name, form):
        inner = unpacked(file, options.sheet)
        form = options.format or _by_content(inner) or _by_suffix(inner.name)
    if inner.chosen:
        options = options.model_copy(update={"sheet": None})
    with naming_faults(file.name, form):
        return _read_file(inner, wanted, options, form)


@contextmanager
def naming_faults(name: str, form: str) -> Iterator[None]:
    """Turns a reader's complaint about the content into a refusal."""
    try:
        yield
    except Exception as error:
        if _is_about_content(error):
            raise Refusal(
                Problem(f"data: '{name}' can't be read as {form}. See read.format.", str(error))
            ) from None
        raise


def _is_about_content(error: Exception) -> bool:
    """An error of the operating system may pass, and is retried. These won't."""
    if isinstance(error, OSError) and error.errno is None:
        return not isinstance(error, ConnectionError | TimeoutError | FileNotFoundError | PermissionError)
    foreign = type(error).__module__.startswith(("pyreadstat", "python_calamine"))
    return foreign or isinstance(error, _CONTENT_ERRORS)


def _by_suffix(name: str) -> str:
    return next((form for form, (_, suffixes) in _FORMATS.items() if name.lower().endswith(suffixes)), "text")


def _by_content(file: File) -> str | None:
    start = file.read(32)
    return next((form for form, (magic, _) in _FORMATS.items() if re.match(magic, start)), None)


def _read_file(file: File, wanted: Names, options: Read, form: str) -> Source:
    match form:
        case "text":
            return read_text(file.read(), wanted, options)
        case "parquet" | "arrow":
            return arrow_tables.read_file(file, wanted, options, form)
        case "excel":
            return read_workbook(file, wanted, options)
        case "r":
            return read_r(file, wanted, options)
    return read_statistical(file, wanted, options, form)
