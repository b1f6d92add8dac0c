import gzip

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from riesz_pipeline import Refusal, Study
from riesz_pipeline.cohort.validation import validate

CLEAN = pd.DataFrame(
    {
        "größe": [1234.5, 2.25, -3.0, 1000000.0, 0.125, 7.0],
        "site": ["Zürich", "Bern", "Zürich", "Bern", "Bern", "Zürich"],
        "A": [1, 0, 1, 0, 1, 0],
        "C": [1, 1, 0, 1, 1, 1],
        "Y": [1.5, 2.0, np.nan, 4.0, 5.0, 6.0],
    }
)
TEXT = CLEAN.to_csv(index=False)
LINES = TEXT.splitlines()
STUDY = {
    "columns": {"baseline": ["größe", "site"], "treatment": "A", "observed": "C", "outcome": "Y"},
    "estimands": {"e": {"kind": "ate"}},
}


def load(tmp_path, content, **read):
    path = tmp_path / "data.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return validate(Study.load(STUDY | {"read": read}), path)


def written(**columns):
    return CLEAN.assign(**columns).to_csv(index=False)


def grouped(thousands, decimal):
    return [f"{value:,}".translate({44: thousands, 46: decimal}) for value in CLEAN["größe"]]


# Each form, and what its report must mention.
FORMS = {
    "gzip": (gzip.compress(TEXT.encode()), ""),
    "byte-order mark": (TEXT.encode("utf-8-sig"), "utf-8-sig"),
    "UTF-16": (TEXT.encode("utf-16"), "utf-16"),
    "UTF-16 without a mark": (TEXT.encode("utf-16-be"), "utf-16-be"),
    "Windows code page": (TEXT.encode("cp1252"), "cp1252"),
    "Windows line ends": (TEXT.replace("\n", "\r\n"), ""),
    "old Mac line ends": (TEXT.replace("\n", "\r"), ""),
    "tabs": (CLEAN.to_csv(index=False, sep="\t"), "read.delimiter"),
    "semicolons and decimal commas": (CLEAN.to_csv(index=False, sep=";", decimal=","), "decimal comma"),
    "Excel's separator line": ("sep=;\n" + CLEAN.to_csv(index=False, sep=";"), "read.delimiter"),
    "thousands commas": (written(größe=grouped(",", ".")), "thousands"),
    "thousands points": (
        CLEAN.assign(größe=grouped(".", ",")).to_csv(index=False, sep=";", decimal=","),
        "thousands",
    ),
    "thousands spaces": (written(größe=grouped("\u202f", ".")), "thousands"),
    "a title": ("Trial of A, 2020\n\n" + TEXT, "Row 3"),
    "empty rows": ("\n".join([*LINES[:3], "", ",,,,", "  ", *LINES[3:], ""]), "Empty rows are skipped: 3"),
    "R's write.csv": (CLEAN.set_axis(range(1, 7)).to_csv(na_rep="NA", quoting=2), "'NA'"),
    "R's write.table": (
        CLEAN.set_axis(range(1, 7)).to_csv(index_label=False, sep=" ", na_rep="NA"),
        "row numbers",
    ),
    "trailing delimiters": ("\n".join([LINES[0], *(line + "," for line in LINES[1:])]), ""),
    "stray spaces": (TEXT.replace(",", " , "), ""),
    "spaces before quotes": (CLEAN.to_csv(index=False, quoting=1).replace('","', '", "'), ""),
    "header case": ("\n".join([" GRÖßE,Site,a,c,y", *LINES[1:]]), "'Site' is read as 'site'"),
    "label case": (TEXT.replace("Bern", "BERN ", 1), "letter case"),
    "invisible marks": (TEXT.replace("Bern", "\uff22ern\u200b", 1), ""),
    "points for gaps": (CLEAN.to_csv(index=False, na_rep="."), "'.'"),
    "a note with a line break": (written(note="a,\nb"), ""),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_file_as_people_save_it_reads_as_the_clean_one(tmp_path, form):
    content, report = FORMS[form]
    loaded = load(tmp_path, content)
    assert loaded.data.digest == validate(Study.load(STUDY), CLEAN).data.digest
    assert report in " ".join(note.message for note in loaded.notes)


@pytest.mark.parametrize("words", [("FALSE", "TRUE"), ("No", "Yes"), ("no", " YES")])
def test_truth_values_are_zero_and_one(tmp_path, words):
    data = load(tmp_path, written(A=np.take(words, CLEAN.A), C=np.take(words, CLEAN.C))).data
    assert data["A"].tolist() == CLEAN.A.tolist()
    assert [data.code("A", level) for level in ("Yes", True, 1, "No")] == [1, 1, 1, 0]


def test_labels_that_nearly_match_are_pointed_out(tmp_path):
    assert [note.code for note in load(tmp_path, TEXT.replace("Bern", "Bern.", 1)).notes] == [
        "similar_labels"
    ]


def test_cyrillic_is_not_taken_for_western_text(tmp_path):
    text = written(site=np.where(CLEAN.A, "Санкт-Петербург", "Нижний Новгород")).replace("größe", "size")
    (tmp_path / "data.csv").write_bytes(text.encode("cp1251"))
    study = Study.load(STUDY | {"columns": STUDY["columns"] | {"baseline": ["site"]}})
    assert validate(study, tmp_path / "data.csv").data.kind("site").labels == (
        "Нижний Новгород",
        "Санкт-Петербург",
    )


def test_guesses_can_be_overridden(tmp_path):
    unclear = written(größe=["1,234"] * 6, Y=[1, 2, 3, 4, 5, 6])
    assert load(tmp_path, unclear, decimal=",").data["größe"][0] == 1.234
    assert load(tmp_path, unclear, decimal=".").data["größe"][0] == 1234
    assert load(tmp_path, TEXT.replace("Bern", "NA"), missing=[]).data.kind("site").labels == ("NA", "Zürich")
    assert load(tmp_path, TEXT.replace("Bern", "bern", 1), match_case=True).data.kind("site").labels == (
        "Bern",
        "bern",
        "Zürich",
    )
    odd = (LINES[0] + "\n" + TEXT).replace(",", ":").encode("cp850")
    assert (
        load(tmp_path, odd, encoding="cp850", delimiter=":", header_row=2).data.digest
        == load(tmp_path, TEXT).data.digest
    )
    with pytest.raises(Refusal, match="'größe' is missing in 1 row"):
        load(tmp_path, TEXT, missing=[-3])


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (TEXT.replace("2.25", "unknown"), "'größe' is numeric, but has text in 1 row (row 2; file line 3)"),
        ("Title\n" + TEXT.replace("\n2.25", "\n\n2.2.5"), "(row 2; file line 5)"),
        (TEXT.replace("2.25", '"2,25"'), "has text in 1 row"),
        (TEXT.replace("2.25", "inf"), "infinite"),
        (written(größe=["1,234"] * 6, Y=[1, 2, 3, 4, 5, 6]), "read.decimal"),
        (CLEAN.assign(größe="1.234", Y=1).to_csv(index=False, sep=";"), "read.decimal"),
        (TEXT.replace("2.25,Bern", "2,25,Bern"), "file line 3 does not have the header's 5 cells"),
        (written(note=["a", "b", "c", "d", "e", "f"]).replace(",c\n", ',"c\n'), "quote"),
        (written(note="x") + ",,,,,only a note\n", "is missing in 1 row (row 7"),
        (TEXT.replace("site", "Y"), "2 columns called 'Y'"),
        ((TEXT + TEXT[9:]).encode().replace(b"Bern", b"Bern\xe9", 1), "stray byte on line 3"),
        (LINES[0], "no rows"),
        ("", "empty"),
        (gzip.compress(TEXT.encode())[:-9], "can't be read as text"),
    ],
    ids=lambda value: value[:25] if isinstance(value, str) and "\n" not in value else "",
)
def test_refusals(tmp_path, content, words):
    with pytest.raises(Refusal) as caught:
        load(tmp_path, content)
    assert words in str(caught.value)


EDITS = st.lists(
    st.tuples(
        st.integers(0, len(TEXT)),
        st.integers(0, 9),
        st.sampled_from([*(bytes([b]) for b in b',;\t"\r\n\x00\xff. -e1'), b"NA", b"\xff\xfe", b""]),
    ),
    max_size=4,
)


@settings(max_examples=500)
@given(EDITS, st.none() | st.binary(max_size=40))
@pytest.mark.slow
def test_any_bytes_give_a_table_or_a_refusal(tmp_path, edits, other):
    content = bytearray(TEXT.encode())
    for start, length, new in edits:
        content[start : start + length] = new
    try:
        assert load(tmp_path, bytes(content) if other is None or edits else other).data.size >= 2
    except Refusal as refused:
        assert str(refused)
