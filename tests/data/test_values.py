"""A value means the same however it is stored."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from riesz_pipeline import Refusal, estimate
from riesz_pipeline.cells.precision import from_single
from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.dataset.formulas import Expression
from riesz_pipeline.notes import collecting
from tests.data.files import DATA, FORMS, cycled, refused, stored, table
from tests.helpers import mean_of, numbers, point_study

DOSES = cycled(0.1, 0.2, 0.3, 999.9)


def said(given, columns=None, **keys):
    with collecting() as notes:
        table(given, columns, **keys)
    return [note.message for note in notes]


def estimates(given, columns=None, **keys):
    return np.array(numbers(estimate(point_study(columns, folds=1, **keys), given)))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("widened", [False, True])
def test_single_precision_is_the_decimal_that_was_written(tmp_path, form, widened):
    single = np.float32(DOSES)
    source = stored(DATA.assign(V=single.astype(float) if widened else single), form, tmp_path)
    data = table(source, read={"missing": [999.9]}, contract={"columns": {"V": {"levels": [0.1, 0.2, 0.3]}}})
    np.testing.assert_array_equal(data["V"][:4], [0.1, 0.2, 0.3, np.nan])


@pytest.mark.parametrize(
    "column",
    [
        np.float16(cycled(0.1, 0.7)),
        cycled(Decimal("0.10"), Decimal("0.70")),
        pd.Categorical(np.float32(cycled(0.1, 0.7))),
    ],
)
def test_other_narrow_numbers(column):
    assert table(DATA.assign(V=column)).levels("V") == (0.1, 0.7)


def test_single_precision_agrees_with_printing():
    values = np.random.default_rng(0).integers(2**32, size=50_000, dtype=np.uint32).view(np.float32)
    values = values[np.isfinite(values)]
    np.testing.assert_array_equal(from_single(values), values.astype(str).astype(float))


def test_binary_fractions_are_left_alone():
    assert table(DATA.assign(V=cycled(1 / 1024, 1000 + 1 / 64))).levels("V") == (1 / 1024, 1000 + 1 / 64)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    "codes", [("250.1", "250.10", "4"), ("01", "1", "2"), ("9" * 17 + "1", "9" * 17 + "2")]
)
def test_codes_that_are_equal_as_numbers_stay_apart(tmp_path, form, codes):
    source = stored(DATA.assign(V=cycled(*codes)), form, tmp_path)
    assert table(source, {"categorical": ["V"]}).kind("V").labels == codes
    assert len(table(source, {"cluster": "V"}).levels("V")) == len(codes)


@pytest.mark.parametrize("store", [int, Decimal, str])
def test_long_integers(store):
    data = DATA.assign(V=cycled(*(store(9 * 10**17 + i) for i in range(3))))
    assert table(data).code("V", 9 * 10**17 + 1) == 1
    assert table(data, read={"missing": [9 * 10**17]}).levels("V") == (0, 1)
    assert table(data, {"baseline": ["X"], "cluster": "V"}).levels("V") == (0, 1, 2)


def test_a_number_does_not_choose_between_equal_codes():
    data = table(DATA.assign(V=cycled("250.1", "250.10")), {"categorical": ["V"]})
    assert data.code("V", "250.10") == 1
    with pytest.raises(Refusal, match="in quotes"):
        data.code("V", 250.10)
    assert table(DATA.assign(V=cycled("1", "1.0", "2")), {"categorical": ["V"]}).levels("V") == (1, 2)


@pytest.mark.parametrize("form", FORMS)
def test_leading_zeros_make_levels_that_are_still_their_numbers(tmp_path, form):
    source = stored(DATA.assign(V=cycled("01", "02", "03"), X=DATA.X.astype(str)), form, tmp_path)
    data = table(source)
    assert (data.kind("V").describe(), data.kind("X").describe()) == ("levels", "number")
    assert data.code("V", 1) == data.code("V", "01") == data["V"][0]
    assert Expression("(V == '02') + (V > 1)").evaluate(data)[:3].tolist() == [0, 2, 1]
    assert not table(source, read={"numbers": ["V"]}).kind("V").categorical


def test_many_padded_numbers_in_delimited_text_are_numbers(tmp_path):
    source = stored(DATA.assign(V=[f"{age:03}" for age in range(60)]), "csv", tmp_path)
    assert "read as numbers" in said(source)[0]


@pytest.mark.parametrize(
    ("labels", "count"),
    [
        (("Bern", "BERN", "bERN", "Basel"), 2),
        (("M", "m", "F", "f"), 2),
        (("Bern", "BERN"), 2),
        (("AA", "Aa", "aa", "unknown"), 4),
        (("A/A", "A/a", "a/a", "B/B"), 4),
        (("AB", "Ab", "aB", "cd"), 4),
    ],
)
def test_letter_case(labels, count):
    assert len(table(DATA.assign(V=cycled(*labels))).levels("V")) == count


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("marker", [-99, "-99", -99.0])
def test_a_missing_code_works_with_or_without_quotes(tmp_path, form, marker):
    frame = DATA.assign(X=cycled(-99.0, 1.5), V=cycled("-99", "a", "b"), site=cycled(-99, 1, 2, 3))
    data = table(stored(frame, form, tmp_path), {"cluster": "site"}, read={"missing": [marker]})
    assert [np.isnan(data[name]).sum() for name in ("X", "V", "site")] == [30, 20, 15]


@pytest.mark.parametrize(("no", "yes"), [("N", "Y"), ("f", "t")])
def test_one_letter_answers(no, yes):
    plain = DATA.assign(Y=(DATA.Y > 1) * 1)
    letters = plain.assign(**{name: np.where(plain[name], yes, no) for name in "VAY"})
    expected = estimates(plain)
    np.testing.assert_allclose(estimates(letters), expected)
    named = {"e": {"kind": "ate", "treated": yes, "control": no}}
    np.testing.assert_allclose(estimates(letters, estimands=named), expected)
    expected = estimates(plain, estimands=mean_of({"rule": "V"}))
    for rule in ("V", "V == 1", f"where(V == '{yes}', '{yes}', '{no}')", lambda rows: rows.V.eq(yes)):
        np.testing.assert_allclose(estimates(letters, estimands=mean_of({"rule": rule})), expected)


@pytest.mark.parametrize("labels", [("F", "M"), ("F",), ("N", "T"), ("N", "U", "Y")])
def test_other_letters_are_labels(labels):
    assert table(DATA.assign(V=cycled(*labels))).kind("V").describe() == "levels"


@pytest.mark.parametrize("write", [pyreadstat.write_sav, pyreadstat.write_dta])
@pytest.mark.parametrize(("yes", "no"), [(1, 2), (2, 1)])
def test_value_labels(tmp_path, write, yes, no):
    plain = DATA.assign(Y=(DATA.Y > 1) * 1)
    coded = plain.assign(**{name: np.where(plain[name], yes, no) for name in "VAY"})
    path = tmp_path / "labelled"
    write(coded, str(path), variable_value_labels={name: {yes: "Yes", no: "No"} for name in "VAY"})
    for arms in ({}, {"treated": "Yes", "control": "No"}, {"treated": yes, "control": no}):
        np.testing.assert_allclose(
            estimates(path, estimands={"e": {"kind": "ate", **arms}}), estimates(plain)
        )
    data = table(path)
    for rule in ("V == 'yes'", f"V == {yes}", "where(V, 1, 0)"):
        assert Expression(rule).evaluate(data).tolist() == plain.V.tolist()
    assert table(path, read={"numbers": ["Y"]}).levels("Y") == (1, 2)
    assert Dataset.from_columns(data.columns, data.describe_kinds()).kinds == data.kinds


def test_a_third_answer_is_missing_only_if_declared(tmp_path):
    path, frame = tmp_path / "data.sav", DATA.assign(Y=cycled(1, 2, 9), V=cycled(1, 2, 3))
    labels = {"Y": {1: "Yes", 2: "No", 9: "Refused"}, "V": {1: "north", 2: "south", 3: "east"}}
    pyreadstat.write_sav(frame, str(path), variable_value_labels=labels)
    assert "read.missing" in str(refused(path))
    pyreadstat.write_sav(frame, str(path), variable_value_labels=labels, missing_ranges={"Y": [9]})
    data = table(path)
    np.testing.assert_array_equal(data["Y"][:3], [1, 0, np.nan])
    assert data.kind("V").describe() == "levels (1 = north, 2 = south, 3 = east)"


@pytest.mark.parametrize(
    "form",
    [
        "2020-01-0{}",
        "{} Jan 2020",
        "0{}JAN2020",
        "3/{}/21",
        "2020-0{}",
        "{}0 mg/dL",
        "${},000",
        "{}.5%",
        "{} puffs",
    ],
)
def test_dates_and_units_are_levels_only_on_request_or_as_arms(form):
    data = DATA.assign(V=cycled(*map(form.format, (1, 2, 3))))
    assert "columns.categorical" in str(refused(data))
    assert len(table(data, {"categorical": ["V"]}).kind("V").labels) == 3
    assert "read as levels" in said(data.astype({"V": "category"}))[0]
    assert "read as levels" in said(data, {"baseline": ["X"], "treatment": "V"})[0]


@pytest.mark.parametrize(
    "labels",
    [
        [f"{age}-{age + 4}" for age in range(0, 90, 5)],
        ["<18 years", "18-64 years", "65+ years"],
        ["1a", "2a", "2b"],
        ["1st", "2nd", "3rd"],
    ],
)
def test_bands_and_stages_are_levels(labels):
    assert set(table(DATA.assign(V=cycled(*labels))).kind("V").labels) == set(labels)


def test_lists_of_answers_do_not_decide_the_decimal_mark(tmp_path):
    source = stored(DATA.assign(X=cycled(1.234, 2.345), Y=1, Q=cycled("1,3", "2")), "csv", tmp_path)
    assert table(source, {"categorical": ["Q"]})["X"][0] == 1.234
    assert table(source, contract={"columns": {"Q": {}}})["X"][0] == 1.234
    assert "read.decimal" in str(refused(source, {"baseline": ["X", "Q"]}))


DAYS = pd.to_datetime(["2020-01-13", "2019-12-02", "2020-02-01"])
LONG = {"long": {"id": "id", "period": "visit"}}


@pytest.mark.parametrize(
    ("visits", "form"),
    [
        *((DAYS, form) for form in FORMS),
        (DAYS.date, "parquet"),
        (DAYS.tz_localize("UTC"), "parquet"),
        (DAYS.to_period("D"), "parquet"),
        *((DAYS.strftime(style), "csv") for style in ("%d/%m/%Y", "%m/%d/%Y", "%d%b%Y", "%FT01:00:00+01:00")),
    ],
)
def test_periods_may_be_dates(tmp_path, visits, form):
    data = table(stored(DATA.assign(id=1, visit=cycled(*visits)), form, tmp_path), **LONG)
    assert list(map(data.kind("visit").level, data.levels("visit"))) == [
        "2019-12-02",
        "2020-01-13",
        "2020-02-01",
    ]


def test_ambiguous_dates_need_their_order():
    frame = DATA.assign(id=1, visit=cycled("01/02/2024", "02/01/2024"))
    assert "read.date_order" in str(refused(frame, **LONG))
    data = table(frame, read={"date_order": "dmy"}, **LONG)
    assert data.kind("visit").level(data["visit"][0]) == "2024-02-01"


@pytest.mark.parametrize("form", ["frame", "feather", "parquet"])
def test_intervals_are_levels(tmp_path, form):
    bins = pd.cut(DATA.X, [-9, 0, 0.5], right=False)
    # pandas writes intervals to Parquet only when they are not categorical.
    source = stored(DATA.assign(V=bins.astype("interval") if form == "parquet" else bins), form, tmp_path)
    assert table(source).digest == table(DATA.assign(V=bins.astype(str))).digest


def test_like_guesses_and_problems_are_said_once():
    names = [f"q{i}" for i in range(30)]

    def with_columns(*cells):
        return DATA.join(pd.DataFrame(dict.fromkeys(names, cycled(*cells))))

    (guess,) = said(with_columns("yes", "no"), {"baseline": names})
    assert "30 columns" in guess
    assert len(refused(DATA, {"baseline": names}).problems) == 1
    (problem,) = refused(with_columns("1", "2", "secret"), {"baseline": names}).problems
    assert "secret" in problem.cells
    assert "secret" not in problem.text


NAMES = st.lists(
    st.text("bcdghé中 -", min_size=1, max_size=5).map("x{}x".format),
    min_size=3,
    max_size=3,
    unique_by=lambda name: tuple(name.split()),
)
UNUSED = st.lists(st.text('1,3.;"\n x-é', max_size=6), min_size=1, max_size=4)


@settings(max_examples=15)
@given(NAMES, UNUSED, st.sampled_from(FORMS), st.sampled_from(["float32", "float64", "str"]))
def test_results_ignore_level_names_storage_and_unused_columns(tmp_path, names, unused, form, dtype):
    frame = DATA.assign(V=cycled(*names), X=DATA.X.astype(dtype), note=cycled(*unused), other=cycled(*unused))
    expected = estimates(DATA.assign(V=cycled("a", "b", "c")))
    np.testing.assert_allclose(estimates(stored(frame, form, tmp_path)), expected, rtol=1e-6)


def test_arrow_encodings():
    plain = pa.table(DATA)
    encoded = plain.set_column(1, "V", pa.compute.run_end_encode(plain["V"]))
    assert table(encoded).digest == table(DATA).digest
