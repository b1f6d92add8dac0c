"""Packed files, table formats, R and SAS."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile
from importlib.resources import files

import deltalake
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import rdata

from riesz_pipeline import check
from riesz_pipeline.cells.arrow_types import plain
from riesz_pipeline.sources import archives, readers
from riesz_pipeline.study.reading import Read
from tests.data.files import DATA, cycled, refused, stored, table, write_sas7bdat
from tests.helpers import point_study

CSV = DATA.to_csv(index=False).encode()


def zipped(content, **others):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in {
            "in/data": content,
            "__MACOSX/._data": b"x",
            "README.txt": b"x",
            **others,
        }.items():
            archive.writestr(name, member)
    return packed.getvalue()


def tarred(content):
    packed, entry = io.BytesIO(), tarfile.TarInfo("./data")
    entry.size = len(content)
    with tarfile.open(fileobj=packed, mode="w:gz") as archive:
        archive.addfile(entry, io.BytesIO(content))
    return packed.getvalue()


PACKERS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lambda content: lzma.compress(content, preset=0),
    "zstd": lambda content: pa.compress(content, "zstd", asbytes=True),
    "lz4": lambda content: pa.compress(content, "lz4", asbytes=True),
    "zip": zipped,
    "tar": tarred,
}


@pytest.mark.parametrize("packer", PACKERS)
def test_packed_files_are_known_by_their_content(tmp_path, packer):
    path = tmp_path / "download"
    for form in ("csv", "parquet", "feather", "dta", "sav", "xlsx"):
        path.write_bytes(PACKERS[packer](stored(DATA, form, tmp_path).read_bytes()))
        assert table(path).digest == table(DATA).digest
    path.write_bytes(PACKERS[packer](CSV)[:-30])
    assert "can't be read" in str(refused(path))


@pytest.mark.parametrize("packer", ["gzip", "bzip2", "xz", "zstd", "lz4"])
def test_every_frame_of_a_stream_is_read(tmp_path, packer):
    path = tmp_path / "download"
    path.write_bytes(PACKERS[packer](CSV[:500]) + PACKERS[packer](CSV[500:]))
    assert table(path).digest == table(DATA).digest


def test_an_archive_with_two_tables_or_too_large_a_one(tmp_path, monkeypatch):
    path = tmp_path / "data.zip"
    path.write_bytes(zipped(b"old", new=CSV))
    assert "read.sheet" in str(refused(path))
    assert table(path, read={"sheet": "new"}).size == 60
    monkeypatch.setattr(archives, "MAX_UNPACKED_BYTES", 100)
    assert "limit of 100 bytes" in str(refused(path, read={"sheet": "new"}))


def test_a_delta_table_is_read_through_its_log(tmp_path):
    frame = DATA.assign(V=cycled("a b", "c/d")).sort_values("V")
    deltalake.write_deltalake(tmp_path / "t", frame.assign(Y=0.0), partition_by="V")
    deltalake.write_deltalake(tmp_path / "t", frame, partition_by="V", mode="overwrite")
    assert table(tmp_path / "t").digest == table(frame).digest
    assert "holds the Delta Lake table" in str(refused(tmp_path))
    assert "inside the Delta Lake table" in str(refused(next(tmp_path.glob("t/V=*"))))


def test_deletion_vectors_are_refused(tmp_path):
    deltalake.write_deltalake(tmp_path, DATA, configuration={"delta.enableDeletionVectors": "true"})
    assert "deletion vectors" in str(refused(tmp_path))


def test_column_mapping_is_refused(tmp_path):
    deltalake.write_deltalake(tmp_path, DATA, configuration={"delta.columnMapping.mode": "name"})
    assert "column mapping" in str(refused(tmp_path))


@pytest.mark.parametrize(
    ("sign", "name"),
    [("metadata/v1.metadata.json", "Iceberg"), (".hoodie/x", "Hudi"), ("_spark_metadata/0", "Spark")],
)
def test_other_table_formats_are_refused_by_name(tmp_path, sign, name):
    for folder in (tmp_path / "t" / "data", (tmp_path / "t" / sign).parent):
        folder.mkdir(parents=True)
    (tmp_path / "t" / sign).touch()
    stored(DATA, "parquet", tmp_path / "t" / "data")
    for folder in ("", "t", "t/data"):
        assert name in str(refused(tmp_path / folder))


def test_a_folder_keeps_its_codes_and_decimals(tmp_path):
    for code, dtype in (("01", "float32"), ("1", "float64")):
        (tmp_path / f"V={code}").mkdir()
        stored(DATA.drop(columns="V").astype({"X": dtype}), "parquet", tmp_path / f"V={code}")
    data = table(tmp_path)
    assert data.kind("V").labels == ("01", "1")
    assert data["X"].tolist() == DATA.X.tolist() * 2


def test_an_r_columns_label_and_unit_are_read(tmp_path):
    from rdata.conversion import convert_python_to_r_data, convert_python_to_r_object
    from rdata.conversion.to_r import build_r_list
    from rdata.unparser import unparse_file

    stored = convert_python_to_r_data(DATA[["Y", "A", "X", "V"]])
    texts = {"label": "Weight", "units": "kg"}
    symbols = convert_python_to_r_data(dict.fromkeys(texts, 0), file_type="rda").object
    tags = (symbols.tag, symbols.value[1].tag)
    column = stored.object.value[0]
    column.attributes = build_r_list(
        [(tag, convert_python_to_r_object(text)) for tag, text in zip(tags, texts.values(), strict=True)]
    )
    column.info.attributes = True
    unparse_file(tmp_path / "data.rds", stored)
    words = check(point_study(), tmp_path / "data.rds")["estimands"]["ate"]["words"]
    assert words.startswith("The mean of Weight if")
    assert readers.read(tmp_path / "data.rds", ["Y"], Read()).labels["Y"].unit == "kg"


def test_r_files(tmp_path):
    frame = DATA.assign(V=pd.Categorical(cycled("b", "é", None)), A=pd.array(cycled(1, 0, None), "Int32"))
    rdata.write_rds(tmp_path / "data.rds", frame)
    assert table(tmp_path / "data.rds").digest == table(frame).digest
    path = tmp_path / "data.RData"
    rdata.write_rda(path, {"other": pd.DataFrame({"z": [1.0]}), "n": np.array([1.0]), "trial": frame})
    assert table(path).digest == table(frame).digest
    rdata.write_rda(path, {"old": DATA, "new": frame})
    assert "read.sheet" in str(refused(path))
    assert table(path, read={"sheet": "old"}).digest == table(DATA).digest
    path.write_bytes(gzip.decompress(path.read_bytes())[:300])
    assert "can't be read as R" in str(refused(path))


def test_a_file_that_r_itself_wrote():
    path = files("rdata") / "tests/data/generated/test_dataframe_dtypes_with_na__xdr__version_3.rds"
    columns = readers.read(str(path), None, Read()).columns
    assert plain(columns["int"]).to_pylist() == [10, 20, 30, None]
    assert plain(columns["bool"]).to_pylist() == [True, False, True, None]
    assert plain(columns["string"]).to_pylist() == ["x", "y", "z", None]


def test_r_dates(tmp_path):
    def vector(kind, *parts, flags=0):
        return f"{kind + flags}\n{len(parts)}\n" + "".join(parts)

    def strings(*texts):
        return vector(16, *(f"262153\n{len(text)}\n{text}\n" for text in texts))

    def attributes(**named):
        return (
            "".join(f"1026\n1\n262153\n{len(key)}\n{key}\n{strings(text)}" for key, text in named.items())
            + "254\n"
        )

    dates = vector(14, "18262\n", "NA\n", flags=768) + attributes(**{"class": "Date"})
    frame = vector(19, dates, flags=768) + attributes(**{"names": "visit", "class": "data.frame"})
    (tmp_path / "data.rds").write_text("A\n2\n262400\n131840\n" + frame)
    visits = readers.read(tmp_path / "data.rds", None, Read()).columns["visit"]
    assert visits.to_pylist() == [pd.Timestamp("2020-01-01"), None]


def test_sas7bdat_with_text_gaps_and_short_numbers(tmp_path):
    frame = DATA.assign(V=cycled("north", "east"), X=cycled(0.2, -1.7, np.nan))
    path = tmp_path / "data.sas7bdat"
    write_sas7bdat(frame, path, widths=[4, 6, 3, 8])
    assert pd.read_sas(path, encoding="utf-8").Y.tolist() == DATA.Y.tolist(), (
        "an independent reader accepts the file"
    )
    assert table(path).digest == table(frame).digest
