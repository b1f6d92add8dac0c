"""Rows that are not units: totals, copies, and rows that a stray quote swallows."""

import numpy as np
import pandas as pd
import pytest

from riesz_pipeline.notes import collecting
from tests.data.files import DATA, FORMS, cycled, refused, stored, table
from tests.helpers import point_data

PEOPLE = DATA.assign(remark="")


def ending_with(*rows):
    return pd.concat([PEOPLE, pd.DataFrame(rows)], ignore_index=True)


def warned(given, columns=None, **keys):
    with collecting() as notes:
        table(given, columns, **keys)
    return {note.code for note in notes} - {"guess"}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("label", ["Total", "Grand total:", ""])
def test_a_row_of_totals_is_left_out_with_a_warning(tmp_path, form, label):
    source = stored(ending_with({**DATA.sum(), "remark": label}), form, tmp_path)
    assert table(source).digest == table(DATA).digest
    assert warned(source) == {"summary_rows"}
    assert table(source, read={"footer_rows": 0}).size == 61


@pytest.mark.parametrize("form", ["frame", "csv", "xlsx", "parquet"])
def test_a_block_of_statistics_and_a_footnote(tmp_path, form):
    rows = [
        {**DATA.count(), "remark": "N"},
        {**DATA.mean().round(2), "remark": "Mean"},
        {**DATA.std(), "remark": "SD"},
    ]
    source = stored(ending_with(*rows, {"remark": "Source: registry"}), form, tmp_path)
    assert table(source).digest == table(DATA).digest


def test_a_label_in_the_index_or_in_a_used_column():
    assert table(pd.concat([DATA, DATA.mean().to_frame("Mean").T])).size == 60
    assert table(ending_with({"V": "TOTAL", "Y": DATA.Y.sum()})).digest == table(DATA).digest


def test_a_summary_that_does_not_add_up_needs_a_choice():
    frame = ending_with({"X": 1, "V": 1, "A": 1, "Y": 900, "remark": "Total"})
    assert "read.footer_rows" in str(refused(frame))
    assert table(frame, read={"footer_rows": 1}).digest == table(DATA).digest


def test_a_total_in_the_first_row_is_refused():
    assert "first row" in str(refused(pd.concat([DATA.sum().to_frame().T, DATA])))


def test_subtotals_are_refused():
    parts = []
    for half in (PEOPLE[:30], PEOPLE[30:]):
        parts += [half, pd.DataFrame([{**half[list(DATA)].sum(), "remark": "Subtotal"}])]
    assert "subtotals" in str(refused(pd.concat(parts)))


def test_units_that_only_sound_like_summaries_are_kept():
    assert warned(DATA.assign(surgery=cycled("Partial", "Total"))) == set()
    assert table(DATA.assign(surgery=["Partial"] * 59 + ["Total"])).size == 60
    frame = ending_with({**DATA.sum(), "remark": "Total"})
    frame.loc[59, "remark"] = "Max"
    assert table(frame).size == 60
    frame.loc[[5, 58, 59], "remark"] = "Total"
    assert table(frame).size == 60


def test_copies_are_pointed_out():
    data = point_data(500)
    discrete = (data > 0).astype(int)
    numbered = discrete.assign(patient_id=range(500))
    for frame in (data, numbered):
        assert warned(pd.concat([frame, frame[:3]])) == {"repeated_rows"}
    assert warned(pd.concat([discrete, discrete])) == {"repeated_rows"}
    one_measurement = discrete.assign(Y=data.Y)
    assert warned(pd.concat([one_measurement, one_measurement[:40]])) == {"repeated_rows"}


@pytest.mark.parametrize("size", [50, 500, 20_000])
def test_rows_that_repeat_by_chance_are_not(size):
    data = point_data(size)
    site = np.arange(size) // 10
    for frame in (
        (data > 0).astype(int).assign(site_id=site),
        data.round(1),
        data.assign(X=data.V).round(2),
        data.clip(lower=0),
        data.assign(X=0, Y=(data.X + 9 * data.A + 30 * data.V).round(2)),
        data.assign(X=np.sin(site), V=0, A=site % 2, Y=data.Y > 2),
    ):
        assert warned(frame) == set()


def test_ditto_marks_do_not_swallow_rows(tmp_path):
    path = stored(DATA.assign(remark=["x", "@", "x", "@"] + ["x"] * 56), "csv", tmp_path)
    path.write_text(path.read_text().replace("@", '"'))
    assert "quote that opens in row 2" in str(refused(path))


@pytest.mark.parametrize("repeats", [200, 5000])
def test_a_long_note_in_an_unused_column(tmp_path, repeats):
    frame = DATA.assign(remark=[("so on " * 160 + ",\n") * repeats] + [""] * 59)
    assert table(stored(frame, "csv", tmp_path)).digest == table(DATA).digest
