"""Writes one table in each way that it can be stored, and reads it back as a study would."""

import struct

import pandas as pd
import pyreadstat
import pytest

from riesz_pipeline import Refusal, Study
from riesz_pipeline.cohort.table import read_table
from tests.helpers import point_data, point_study

DATA = point_data(60)
WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "feather": lambda frame, path: frame.to_feather(path),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "dta": lambda frame, path: frame.to_stata(path, write_index=False, version=118),
    "sav": lambda frame, path: pyreadstat.write_sav(frame, str(path)),
}
FORMS = ["frame", *WRITERS]


def stored(frame, form, folder):
    if form == "frame":
        return frame
    path = folder / f"data.{form}"
    WRITERS[form](frame, path)
    return path


def table(given, columns=None, **keys):
    data, _, problems, _ = read_table(Study.load(point_study(columns, **keys)), given)
    if problems:
        raise Refusal(*problems)
    return data


def refused(given, columns=None, **keys):
    with pytest.raises(Refusal) as caught:
        table(given, columns, **keys)
    return caught.value


def cycled(*values):
    return [values[i % len(values)] for i in range(len(DATA))]


def write_sas7bdat(frame: pd.DataFrame, path, widths):
    """An uncompressed 32-bit little-endian file, with a page of metadata and one of rows."""
    size, count = 8192, len(frame.columns)
    row_length = sum(widths)
    header = bytearray(1024)
    header[12:32] = bytes.fromhex("c2ea8160b31411cfbd92080009c7318c181f1011")
    header[32:40] = b"\x22\x22\x00\x22\x22\x01\x021"
    header[70] = 20  # UTF-8
    header[84:164] = b"SAS FILE" + b"DATA".ljust(64) + b"DATA    "
    struct.pack_into("<3i", header, 196, len(header), size, 2)
    header[216:232] = b"9.0401M0Linux   "

    sizes = bytearray(b"\xf7" * 4 + bytes(476))
    struct.pack_into("<2i8x2i", sizes, 20, row_length, len(frame), count, 0)
    text, names, attributes = bytes(28), b"", b""
    for i, (name, width) in enumerate(zip(frame, widths, strict=True)):
        names += struct.pack("<3H2x", 0, len(text), len(name))
        text += name.encode().ljust(8)
        is_text = frame[name].dtype.kind == "O"
        attributes += struct.pack("<2i2xBx", sum(widths[:i]), width, 2 if is_text else 1)
    text += bytes(8)
    subheaders = [
        bytes(sizes),
        b"\xf6" * 4 + struct.pack("<i4x", count),
        b"\xfd\xff\xff\xff" + struct.pack("<H", len(text) - 8) + text[2:],
        b"\xff\xff\xff\xff" + struct.pack("<H6x", len(names) + 8) + names + bytes(8),
        b"\xfc\xff\xff\xff" + struct.pack("<H6x", len(attributes) + 8) + attributes + bytes(8),
        *[b"\xfe\xfb\xff\xff" + bytes(48)] * count,
    ]
    metadata, end = bytearray(size), size
    struct.pack_into("<3H", metadata, 16, 0, len(subheaders), len(subheaders))
    for i, subheader in enumerate(subheaders):
        end -= len(subheader)
        metadata[end : end + len(subheader)] = subheader
        struct.pack_into("<2i", metadata, 24 + 12 * i, end, len(subheader))

    rows = bytes(16) + struct.pack("<3H2x", 0x100, len(frame), 0)
    for row in frame.itertuples(index=False):
        for cell, width in zip(row, widths, strict=True):
            rows += cell.encode().ljust(width) if isinstance(cell, str) else struct.pack("<d", cell)[-width:]
    path.write_bytes(header + metadata + rows.ljust(size, b"\0"))
