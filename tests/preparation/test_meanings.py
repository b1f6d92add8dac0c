"""Dates, decimals, gaps and labels mean in an expression what they mean on paper."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from riesz_pipeline import Refusal, estimate
from riesz_pipeline.notes import collecting
from riesz_pipeline.preparation.expressions import evaluated
from riesz_pipeline.reporting.latex import document
from riesz_pipeline.sources import readers
from riesz_pipeline.study.expression import names_in
from riesz_pipeline.study.reading import Read
from tests.helpers import numbers, point_data, point_study


def worked_out(text, read=None, **columns):
    """The values, with None for a gap, and all that was said about them."""
    frame, options = pd.DataFrame(columns), Read(**read or {})
    with collecting() as notes:
        made = evaluated(text, readers.read(frame, names_in(text), options), len(frame), options)
    values = [None if np.isnan(v) else made.labels[int(v)] if made.labels else v for v in made.values]
    return values, str(notes)


@pytest.mark.parametrize("sign", ["+", "-", "*", "/", "//", "%"])
def test_arithmetic_agrees_with_decimals(sign):
    a, b = np.random.default_rng(0).integers(1, 900, (2, 500))
    b = np.array([1, 2, 4, 5, 8, 25])[b % 6] if "/" in sign else b
    exact = {"+": Decimal.__add__, "-": Decimal.__sub__, "*": Decimal.__mul__, "/": Decimal.__truediv__}
    operation = (exact | {"//": Decimal.__floordiv__, "%": Decimal.__mod__})[sign]
    right = [float(operation(Decimal(int(x)) / 10, Decimal(int(y)) / 10)) for x, y in zip(a, b, strict=True)]
    assert worked_out(f"a {sign} b", a=a / 10, b=b / 10)[0] == right


def test_computed_numbers_are_left_alone():
    x = np.random.default_rng(0).normal(size=20_000)
    assert worked_out("x * 1 + 0", x=x)[0] == x.tolist()


def test_births_on_both_sides_of_1950():
    born = ["12-Mar-41", "12-Mar-49", "12-Mar-50", "12-Mar-68"]
    ages, said = worked_out("years_between(born, date('2015-03-12'))", born=born)
    assert ages == [74, 66, 65, 47] and "read.earliest_year" in said


def test_the_study_may_settle_the_century():
    text, born = "years_between(born, date('2015-03-12'))", ["12-Mar-21", "12-Mar-49"]
    assert "years to come" in worked_out(text, born=born)[1]
    assert worked_out(text, {"earliest_year": 1915}, born=born)[0] == [94, 66]
    ages, said = worked_out(text, born=["12-Mar-99", "12-Mar-05"])
    assert ages == [16, 10] and "unclear_dates" not in said


@pytest.mark.parametrize("written", [False, True])
def test_zoned_times_keep_their_own_clock(written):
    a, b = (pd.to_datetime([day]).tz_localize("Europe/Berlin") for day in ("2021-10-20", "2021-11-19"))
    columns = {"a": a.astype(str), "b": b.astype(str)} if written else {"a": a, "b": b}
    assert worked_out("days_between(a, b)", **columns)[0] == [30]
    assert worked_out("a == date('2021-10-20')", **columns)[0] == [1]
    assert worked_out("b - a", {"time_zone": "UTC"}, **columns)[0] == [pytest.approx(30 + 1 / 24)]


def test_columns_of_two_zones_share_a_clock():
    moment = pd.to_datetime(["2021-06-01 12:00"], utc=True)
    assert worked_out("b - a", a=moment, b=moment.tz_convert("Asia/Tokyo"))[0] == [0]
    assert "several zones" in worked_out("b - a", a=["2021-06-01T12:00Z"], b=["2021-06-01T21:00+09:00"])[1]


def test_dates_without_a_day_are_mentioned():
    days, said = worked_out("d - date('2020-03-01')", d=["2020-03", "2020-03-09"])
    assert days == [0, 8] and "Some dates in 'd' have no day" in said


@pytest.mark.parametrize(
    ("text", "right"),
    [
        ("coalesce(x, y, 0)", [1, 5, 0]),
        ("coalesce(kind, other, 'none')", ["LOCF", "b", "none"]),
        ("kind != 'LOCF'", [0, None, None]),
        ("coalesce(kind, '') != 'LOCF'", [0, 1, 1]),
        ("coalesce(kind, other) in ['b']", [0, 1, None]),
        ("missing(coalesce(kind, other))", [0, 0, 1]),
        ("coalesce(never, kind)", ["LOCF", None, None]),
        ("days_between(min(died, ended), ended)", [2, None, 0]),
        ("days_between(min(coalesce(never, died, ended), ended), ended)", [2, 0, 0]),
        ("coalesce(died, ended) > date('2020-01-03')", [0, 0, 1]),
    ],
)
def test_coalesce(text, right):
    columns = {"x": [1, None, None], "y": [4, 5, None], "kind": ["LOCF", "", ""], "other": ["a", "b", ""]}
    dates = {"died": ["2020-01-01", "", "2020-01-09"], "ended": ["2020-01-03"] * 3, "never": [""] * 3}
    assert worked_out(text, **columns, **dates)[0] == right


def test_the_messages_about_dates_lead_to_coalesce():
    dates = {"a": ["2020-01-01", ""], "b": ["2020-01-03"] * 2}
    assert "coalesce" in worked_out("min(a, b)", **dates)[1]
    with pytest.raises(Refusal, match="only with another"):
        worked_out("coalesce(a, 0)", **dates)


def test_missing_codes_leave_derived_values_alone():
    data = point_data().assign(before=50, after=lambda d: 38 + d.index % 9)
    steps = [{"derive": {"change": "after - before", "copy": "change", "Y": "Y + copy"}}]
    study = point_study({"baseline": ["X", "change"]})
    found = estimate(study | {"prepare": steps, "read": {"missing": [-9]}}, data)
    change = data.after - data.before
    right = estimate(study, data.assign(change=change, Y=data.Y + change))
    assert np.allclose(numbers(found), numbers(right))


def test_where_may_give_a_missing_code():
    assert worked_out("where(x > 5, -9, x - 10)", {"missing": [-9]}, x=[1, 7])[0] == [-9, None]


def test_labels_keep_their_signs_and_match_without_them():
    units = ["\u00b5g/m²", "10⁹/L"]
    assert worked_out("coalesce(u, u)", u=units)[0] == units
    for spelling in ("\u00b5g/m²", "\u03bcg/m2"):
        assert worked_out(f"u == '{spelling}'", {"match_case": True}, u=units)[0] == [1, 0]


def test_latex_is_told_how_to_set_greek_and_raised_figures():
    text = document("\u03bcg and 10⁹", [])
    assert r"{03BC}{\ensuremath{\mu}}" in text and r"{2079}{\ensuremath{{}^{\mathrm{9}}}}" in text
