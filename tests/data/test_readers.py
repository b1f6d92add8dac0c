import errno

import pandas as pd
import polars
import pyarrow as pa
import pyreadstat
import pytest
from pyarrow import feather

from riesz_pipeline import Study, estimate
from riesz_pipeline.cohort.validation import validate
from riesz_pipeline.sources import files, readers
from riesz_pipeline.storage import retries
from tests.helpers import numbers, point_data, point_study, refusal

DATA = (
    point_data(80)
    .sort_values("V", ignore_index=True)
    .assign(arm=lambda d: d.A.map({0: "usual", 1: "new"}), spare="x")
)
STUDY = point_study(
    {"treatment": "arm"}, estimands={"e": {"kind": "ate", "treated": "new", "control": "usual"}}
)


def digest(data, **keys):
    return validate(Study.load(STUDY | keys), data).data.digest


def write_stream(path):
    with pa.ipc.new_stream(path, (table := pa.table(DATA)).schema) as writer:
        writer.write_table(table, max_chunksize=7)


def write_workbook(path):
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["A title page"]}).to_excel(book, sheet_name="Notes")
        DATA.to_excel(book, sheet_name="Data", startrow=2, startcol=1)


WRITERS = {
    "data.tsv.gz": lambda path: DATA.to_csv(path, sep="\t", index=False),
    "data.parquet": DATA.to_parquet,
    "partitioned": lambda path: DATA.to_parquet(path, partition_cols=["V"]),
    "data.feather": lambda path: feather.write_feather(DATA, path),
    "data.arrow": write_stream,
    "data.xlsx": write_workbook,
    "data.dta": lambda path: DATA.to_stata(path, write_index=False),
    "data.sav": lambda path: pyreadstat.write_sav(DATA, str(path)),
    "data.xpt": lambda path: pyreadstat.write_xport(DATA, str(path)),
}


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_holds_the_same_data(tmp_path, name):
    WRITERS[name](tmp_path / name)
    assert digest(tmp_path / name) == digest(DATA)
    assert list(readers.read(tmp_path / name, ["X"], Study.load(STUDY).read).columns) == ["X"]


@pytest.mark.parametrize("suffix", ["parquet", "feather", "xlsx", "dta", "sav", "xpt", "sas7bdat"])
def test_a_damaged_file_is_refused(tmp_path, suffix):
    (path := tmp_path / f"data.{suffix}").write_bytes(b"not what its name says" * 99)
    assert "can't be read as" in refusal(STUDY, path)


@pytest.mark.parametrize(
    "convert",
    [
        pa.table,
        polars.from_pandas,
        lambda d: pa.table(d).to_reader(9),
        pd.DataFrame.convert_dtypes,
        lambda d: d.astype(object),
        lambda d: d.astype({"arm": "category"}),
        lambda d: d.set_axis(d.index[::-1]),
    ],
)
def test_tables_in_memory(convert):
    assert digest(convert(DATA)) == digest(DATA)


def test_unused_columns_may_hold_anything():
    assert digest(DATA.assign(spare=[object()] * 80, when=pd.Timestamp(0))) == digest(DATA)
    assert "timestamp" in refusal(STUDY, DATA.assign(X=pd.Timestamp(0)))


def test_two_fitting_sheets_need_a_choice(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "data.xlsx") as book:
        DATA[:40].to_excel(book, sheet_name="old")
        DATA.to_excel(book, sheet_name="new")
    assert "read.sheet" in refusal(STUDY, path)
    assert digest(path, read={"sheet": "new"}) == digest(DATA)


@pytest.mark.parametrize("fault", ["changes", "hiccups"])
def test_a_file_that_changes_or_fails_while_it_is_read_is_read_again(tmp_path, monkeypatch, fault):
    path, real, calls = tmp_path / "data.csv", files.read_text, []
    DATA[:40].to_csv(path)

    def interrupted(*arguments):
        calls.append(arguments)
        if len(calls) == 1:
            DATA.to_csv(path) if fault == "changes" else None
            if fault == "hiccups":
                raise OSError(errno.EIO, "Input/output error")
        return real(*arguments)

    monkeypatch.setattr(files, "read_text", interrupted)
    monkeypatch.setattr(retries, "DELAYS", (0, 0))
    assert numbers(estimate(STUDY, path)) == numbers(
        estimate(STUDY, DATA if fault == "changes" else DATA[:40])
    )
    assert "no column 'nothing'" in refusal(STUDY | {"folds": "nothing"}, path)
    assert len(calls) == 3, "a refusal is not retried"
