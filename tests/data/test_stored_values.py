"""What Stata, SAS, SPSS, workbooks and Parquet keep beside a value, and which changes its meaning."""

import re
import zipfile
from datetime import date, datetime

import numpy as np
import openpyxl
import pandas as pd
import polars
import pyreadstat
import pytest

from riesz_pipeline.notes import collecting
from riesz_pipeline.sources import readers
from riesz_pipeline.study.reading import Read
from tests.data.files import DATA, cycled, refused, stored, table

MOMENT = datetime(2019, 3, 4, 5, 6, 7)
SECONDS = (MOMENT - datetime(1960, 1, 1)).total_seconds()
DAYS = SECONDS // 86_400
GREGORIAN = (MOMENT - datetime(1582, 10, 14)).total_seconds()
WRITE = {"dta": pyreadstat.write_dta, "xpt": pyreadstat.write_xport, "sav": pyreadstat.write_sav}


def warned(path, **keys):
    with collecting() as notes:
        table(path, **keys)
    return " ".join(note.message for note in notes if note.code != "guess")


@pytest.mark.parametrize(
    ("suffix", "formats", "number", "meant"),
    [
        ("dta", "%td %tdDD/NN/CCYY %-tdMonth_dd %d %dD_m_Y", DAYS, MOMENT.date()),
        ("dta", "%td", -1, date(1959, 12, 31)),
        ("dta", "%tc %tcHH:MM", 1000 * SECONDS, MOMENT),
        ("dta", "%tC %tCDDmonCCYY", 1000 * (SECONDS + 27), MOMENT),
        ("dta", "%tw %tm %tq %th %ty %9.0g", 710, 710),
        ("xpt", "DATE9. MMDDYYS10. MONYY7. WORDDATE18. E8601DA10. YYQ6.", DAYS, MOMENT.date()),
        ("xpt", "DATETIME20. DTDATE9. DTMONYY7. E8601DN10. E8601DT19. DATEAMPM22.", SECONDS, MOMENT),
        ("xpt", "TIME8. BEST12. DOLLAR8.", 90_000, 90_000),
        ("sav", "DATE11 ADATE10 MOYR8 QYR8", GREGORIAN, MOMENT.date()),
        ("sav", "DATETIME20", GREGORIAN, MOMENT),
    ],
)
def test_a_display_format_says_what_a_number_is(tmp_path, suffix, formats, number, meant):
    path = tmp_path / f"times.{suffix}"
    for shown in formats.split():
        frame = pd.DataFrame({"t": [number, np.nan, -99], "k": 1.0})
        WRITE[suffix](frame, str(path), variable_format={"t": shown})
        first, *gaps = readers.read(path, ["t"], Read(missing=[-99])).columns["t"].to_pylist()
        assert first == meant and (isinstance(meant, int) or pd.isna(gaps).all()), shown
        assert readers.read(path, ["t"], Read(numbers=["t"])).columns["t"][0].as_py() == number


def test_months_beside_days_are_warned_of(tmp_path):
    formats = {"born": "%tm", "wed": "%tm", "seen": "%td"}
    pyreadstat.write_dta(pd.DataFrame(3.0, [0], list(formats)), tmp_path / "t", variable_format=formats)
    for other, expected in (("wed", False), ("seen", True)):
        with collecting() as notes:
            readers.read(tmp_path / "t", ["born", other], Read())
        assert ("mixed_time_units" in {note.code for note in notes}) == expected


@pytest.mark.parametrize(("yes", "no"), [("1", "2"), ("01", "02"), ("0", "1")])
def test_text_codes_keep_their_labels(tmp_path, yes, no):
    frame = DATA.assign(A=DATA.A.map({1: yes, 0: no}))
    pyreadstat.write_sav(frame, tmp_path / "t.sav", variable_value_labels={"A": {yes: "Yes", no: "No"}})
    assert table(tmp_path / "t.sav")["A"].tolist() == DATA.A.tolist()


def transport(frame, folder, version, **keys):
    pyreadstat.write_xport(frame, folder / "t.xpt", file_format_version=version, **keys)
    return (folder / "t.xpt").read_bytes()


@pytest.mark.parametrize("version", [5, 8])
def test_a_transport_file_that_is_cut_or_holds_two_tables(tmp_path, version):
    path = tmp_path / "data.xpt"
    people = transport(DATA, tmp_path, version, table_name="PEOPLE")
    labs = transport(pd.DataFrame({"ldl": [1.0, 2.0]}), tmp_path, version, table_name="LABS")
    for content in (people, people + labs[240:], labs + people[240:], labs + people):
        path.write_bytes(content)
        assert table(path)["Y"].tolist() == pytest.approx(DATA.Y.tolist()) and not warned(path)
    assert "only LABS, PEOPLE" in str(refused(path, read={"sheet": "VISITS"}))
    for lost in (75, 80):
        path.write_bytes(people[:-lost])
        assert "cut short" in str(refused(path))
    path.write_bytes(people[:-32])
    assert "cut short" in (warned(path) if version == 5 else str(refused(path)))


def test_windows_text_in_a_transport_file(tmp_path):
    content = transport(DATA.assign(V=cycled("St Ann?s", "Mill")), tmp_path, 5, column_labels={"X": "Ann?s"})
    (tmp_path / "data.xpt").write_bytes(content.replace(b"Ann?s", b"Ann\x92s"))
    assert table(tmp_path / "data.xpt").kind("V").labels == ("Mill", "St Ann\u2019s")


@pytest.mark.parametrize("read", [{}, {"decimal": ","}])
@pytest.mark.parametrize(("text", "meant"), [("NA", np.nan), ("3,5", 3.5)])
def test_number_cells_beside_text_keep_their_size(tmp_path, read, text, meant):
    frame = DATA.assign(X=cycled(1.125, 2.375, text), V=cycled("0,5", "1,25"))
    found = table(stored(frame, "xlsx", tmp_path), read=read)["X"]
    np.testing.assert_array_equal(found, cycled(1.125, 2.375, meant))


def test_errors_in_a_workbook_are_named(tmp_path):
    path = stored(DATA.assign(unused="#NAME?"), "xlsx", tmp_path)
    book = openpyxl.load_workbook(path)
    for line, error in ((4, "#REF!"), (6, "#N/A")):
        book.active.cell(line, 1 + list(DATA).index("X"), error)
    book.save(path)
    assert re.fullmatch(r"Column 'X' has the error #REF!.* \(row 3; file line 4\)\.", warned(path))
    assert not warned(path, read={"missing": ["#REF!"]})


@pytest.mark.parametrize("value", [b"", b"0", b"7"])
def test_formulas_need_their_values(tmp_path, value):
    path = tmp_path / "saved.xlsx"
    written = stored(DATA.assign(X="=3+4"), "xlsx", tmp_path)
    with zipfile.ZipFile(written) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(rb"<v ?/>|<v></v>", b"<v>%b</v>" % value, old.read(name)))
    if value == b"7":
        assert set(table(path)["X"]) == {7} and not warned(path)
    else:
        assert "'X' has formulas that were never calculated, in 60 rows" in str(refused(path))


def test_numbered_categories_in_parquet(tmp_path):
    frame = DATA.assign(V=pd.Categorical(cycled(3, 1, 7, 4)), A=pd.Categorical(DATA.A))
    for k in range(2):
        frame[30 * k : 30 * k + 30].to_parquet(tmp_path / f"{k}.parquet")
    for place in (tmp_path, tmp_path / "*.parquet"):
        assert table(place).kind("V").categorical and table(place).digest == table(frame).digest
    assert not table(tmp_path / "0.parquet", read={"numbers": ["V"]}).kind("V").categorical


def test_integers_of_128_bits():
    frame = polars.from_pandas(DATA).cast({"V": polars.Int128})
    assert table(frame.with_columns(claim=polars.col("V") * 2**62 * 2**40)).digest == table(DATA).digest
