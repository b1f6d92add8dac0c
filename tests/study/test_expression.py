import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from riesz_pipeline import Refusal
from riesz_pipeline.cells.column_types import Kind
from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.dataset.formulas import Expression

DATA = Dataset(
    {
        "x": np.array([-1.0, 2, np.nan]),
        "my col": np.array([1.0, 0, 1]),
        "arm": np.array([0.0, 1, 1]),
        "ok": np.array([1.0, 0, 0]),
    },
    {"arm": Kind(("high", "low"), categorical=True), "ok": Kind(("No", "Yes"), flag=True)},
    3,
)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2 ** 3 - 7 // 2 % 2 / 4", [7.75] * 3),
        ("-abs(x) * `my col`", [-1, 0, np.nan]),
        ("min(x, 1, 0.5) + max(x, 0)", [-1, 2.5, np.nan]),
        ("x  # a comment's end\n + 1", [0, 3, np.nan]),
        ("log(exp(x))", [-1, 2, np.nan]),
        ("-2 < x <= 0", [1, 0, np.nan]),
        ("not x > 0", [1, 0, np.nan]),
        ("x > 0 or `my col`", [1, 1, 1]),
        ("x > 0 and ok", [0, 0, 0]),
        ("where(arm == 'LOW', 5, x)", [-1, 5, 5]),
        ("(ok == Yes) + (ok == 'yes') + ok", [3, 0, 0]),
    ],
)
def test_values(text, expected):
    np.testing.assert_allclose(Expression(text).evaluate(DATA), expected)


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os')",
        "x.real",
        "x[0]",
        "(lambda: 1)()",
        "[i for i in x]",
        "f'{x}'",
        "(y := 1)",
        "min(x, key=1)",
        "min(*x)",
        "where(x, 1)",
        "x ^ 2",
        "1j",
        "1e999",
        "9" * 5000,
        "-" * 200 + "x",
        "(" * 9000,
        "x+" * 4000 + "x",
        "x" * 10_001,
        "arm + 1",
        "arm > 'low'",
        "arm == x",
        "x == 'low'",
        "y",
    ],
    ids=lambda text: text[:20],
)
def test_refusals(text):
    with pytest.raises(Refusal):
        Expression(text).evaluate(DATA)


def test_a_tower_of_powers_is_just_infinite():
    assert Expression("9 ** 9 ** 9 ** 9").evaluate(DATA)[0] == np.inf


VOCABULARY = (
    "x arm ok 1 0 2.5 'low' 'a' Yes None ( ) ( ) , + - * / ** == < and or not min( where( log( ` . \\ \x00 "
)
TOKENS = st.sampled_from(VOCABULARY.split())


@settings(max_examples=1000)
@given(st.lists(TOKENS, max_size=7).map(" ".join) | st.text(max_size=12))
def test_any_text_gives_a_column_or_a_refusal(text):
    try:
        assert Expression(text).evaluate(DATA).shape == (3,)
    except Refusal as refused:
        assert str(refused)
