"""`prepare` gives the study of the table that pandas would make, and counts who leaves."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from riesz_pipeline import Refusal, check, estimate
from riesz_pipeline.preparation.expressions import evaluated
from riesz_pipeline.preparation.joins import Side, matches
from riesz_pipeline.preparation.table import Rows
from riesz_pipeline.sources import readers
from riesz_pipeline.study.reading import Read
from tests.helpers import codes, long_form, numbers, point_data, point_study, refusal

DATA = point_data().assign(
    id=[f"{k:04d}" for k in range(400)], age=lambda d: (17 + d.index % 60).where(d.index % 50 > 0)
)
PEOPLE, LABS = DATA.drop(columns="X"), DATA[["id", "X"]].sample(390, random_state=1)


def save(folder, name, table, **options):
    path = folder / name
    table.to_parquet(path) if name.endswith(".parquet") else table.to_csv(path, index=False, **options)
    return str(path)


def joined(folder, labs=LABS, name="labs.csv", **keys):
    return {"join": {"data": save(folder, name, labs), "by": "id"} | keys}


@pytest.mark.parametrize("first", ["people.csv", "people.parquet"])
@pytest.mark.parametrize(
    ("second", "options"),
    [("labs.csv", {}), ("labs.parquet", {}), ("labs.csv", {"sep": ";", "decimal": ","})],
)
def test_the_steps_give_the_table_that_pandas_does(tmp_path, first, second, options):
    steps = [
        {"join": {"data": save(tmp_path, second, LABS, **options), "by": "id"}},
        {"derive": {"old": "age >= 65", "older": "old and V == 1"}},
        {"keep": "age >= 18 and not missing(X)", "label": "Adults with a test"},
    ]
    study = point_study({"baseline": ["X", "old", "older"], "id": "id"})
    results = estimate(
        study | {"data": save(tmp_path, first, PEOPLE), "prepare": steps}, out=tmp_path / "out"
    )
    table = PEOPLE.merge(LABS, how="left").assign(
        old=lambda d: 1 * (d.age >= 65), older=lambda d: d.old * d.V
    )
    kept = table[(table.age >= 18) & table.X.notna()]
    assert numbers(results) == numbers(estimate(study, kept))
    assert (
        results.rows.id.tolist() == kept.id.tolist()
        and results.influence.row.tolist() == (kept.index + 1).tolist()
    )
    join, derive, keep = results.diagnostics["data"]["prepared"]
    assert (join["unmatched"], join["rows_out"], derive["rows_in"]) == (10, 400, 400)
    assert (keep["rows_out"], keep["unknown"]) == (len(kept), (table.age.isna() & table.X.notna()).sum())
    assert "unknown_keep" in codes(results) and [
        source["rows"] for source in results.provenance["sources"]
    ] == [400, 390]
    drawn = " ".join(text.get_text() for text in results.plots()["Participants"].axes[0].texts)
    assert all(
        words in drawn
        for words in (
            "400 rows read",
            "10 without a match",
            "Adults with a test",
            f"{len(kept)} participants",
        )
    )


def test_a_step_is_recomputed_only_when_what_it_reads_changes(tmp_path):
    steps = [
        joined(tmp_path),
        {"derive": {"old": "age >= 65"}},
        {"keep": "not missing(X) and not missing(old)"},
    ]
    study = point_study({"baseline": ["X", "old"]}, prepare=steps, folds=2)

    def run(people, **keys):
        return estimate(study | keys, people, checkpoints=tmp_path / "store")

    first = run(PEOPLE)
    again = run(PEOPLE)
    assert again.tasks["computed"] == 0 and again.diagnostics == first.diagnostics
    # The three steps, the folds and the propensity's two fits don't read the outcome.
    assert run(PEOPLE.assign(Y=-PEOPLE.Y)).tasks["reused"] == 3 + 1 + 2
    joined(tmp_path, LABS.head(300))
    assert run(PEOPLE).diagnostics["data"]["prepared"][0]["unmatched"] == 100


def value(text, **columns):
    table = pd.DataFrame(columns)
    return evaluated(text, readers.read(table, list(table), Read()), len(table), Read()).cells().to_pandas()


@pytest.mark.parametrize(
    ("text", "columns", "expected"),
    [
        (
            "days_between(a, b)",
            {"a": ["2020-02-28", None], "b": pd.to_datetime(["2020-03-01"] * 2)},
            [2, np.nan],
        ),
        (
            "days_between(a, min(b, date('2020-01-11')))",
            {"a": ["1 Jan 2020"] * 2, "b": ["2020-01-03", "2021-01-01"]},
            [2, 10],
        ),
        (
            "years_between(a, b) >= 18",
            {"a": ["2001-03-01"] * 2 + ["2002-07-19"], "b": ["2019-02-28", "2019-03-01", "2020-07-19"]},
            [0, 1, 1],
        ),
        ("a + 30 < b", {"a": ["2020-01-01"] * 2, "b": ["2020-01-31", "2020-02-01"]}, [0, 1]),
        ("missing(a)", {"a": ["12 mg", "NA", "free text", "7"]}, [0, 1, 0, 0]),
        ("a in ['x', 'z']", {"a": ["x", "y", "z", None]}, [1, 0, 1, np.nan]),
        ("a not in [-1, 2]", {"a": [-1, 1, 2, None]}, [0, 1, 0, np.nan]),
        ("a == '007'", {"a": ["007", "7", "008"]}, [1, 0, 0]),
        (
            "bin(a, [18, 65])",
            {"a": [17, 18, 64.9, 65]},
            ["below 18", "18 to below 65", "18 to below 65", "65 or more"],
        ),
        ("where(a > 1, 'high', b)", {"a": [0, 2], "b": ["low", "none"]}, ["low", "high"]),
        ("max(a, b)", {"a": ["2020-01-01"], "b": ["2021-06-01"]}, [pd.Timestamp("2021-06-01")]),
    ],
)
def test_expressions_on_raw_cells(text, columns, expected):
    np.testing.assert_equal(value(text, **columns).tolist(), expected)


@settings(max_examples=40)
@given(
    st.lists(st.tuples(st.integers(0, 5) | st.none(), st.sampled_from(["a", "b"])), min_size=1, max_size=20),
    st.lists(st.tuples(st.integers(0, 5), st.sampled_from(["a", "b"])), max_size=12, unique=True),
    st.sampled_from([1, 10**9]),
)
def test_a_join_on_two_keys_finds_what_a_dictionary_does(left, right, spread):
    left, right = [*left, (9, "a")], [*right, (9, "a")]

    def side(rows):
        table = pd.DataFrame(rows, columns=["k", "s"]).assign(k=lambda d: d.k * spread)
        return Side(readers.read(table, ["k", "s"], Read()), Read())

    positions = {key: position for position, key in enumerate(right)}
    assert matches(side(left), side(right), {"k": "k", "s": "s"}).tolist() == [
        positions.get(key, -1) for key in left
    ]


def test_many_whole_number_keys_with_a_common_stride():
    random = np.random.default_rng(0)
    right, left = random.permutation(30_000)[:20_000] << 20, random.integers(0, 30_000, 50_000) << 20
    sides = (Side(readers.read({"k": keys}, ["k"], Read()), Read()) for keys in (left, right))
    np.testing.assert_array_equal(matches(*sides, {"k": "k"}), pd.Index(right).get_indexer(left))


def test_keys_under_other_names_renamed_columns_and_plain_numbers_in_text(tmp_path):
    labs = LABS.assign(id=LABS.id.astype(int)).rename(columns={"id": "person", "X": "V"})
    join = joined(tmp_path, labs, "labs.parquet", by={"id": "person"}, columns={"X": "V"}, matched="tested")
    people = save(tmp_path, "people.csv", PEOPLE.assign(id=PEOPLE.id.astype(int)))
    results = estimate(point_study(data=people, prepare=[join, {"keep": "tested"}]))
    assert numbers(results) == numbers(estimate(point_study(), DATA[DATA.id.isin(LABS.id)]))


def test_a_persons_table_joins_long_data_and_later_faults_name_the_files_own_rows(tmp_path):
    wide = DATA.rename(columns={"X": "L1", "A": "A1", "Y": "Y2"}).assign(L2=DATA.Y, A2=DATA.V)[
        ["L1", "A1", "L2", "A2", "Y2"]
    ]
    visits, people = (
        long_form(wide, ["L", "A", "Y"]),
        pd.DataFrame({"id": range(400), "W": DATA.age.fillna(20)}),
    )
    study = point_study({"baseline": ["W"], "time_varying": ["L"]}, long={"id": "id", "period": "t"})
    steps = [joined(tmp_path, people), {"keep": "W > 30"}]
    assert numbers(estimate(study | {"prepare": steps}, visits)) == numbers(
        estimate(study, visits.merge(people).query("W > 30"))
    )
    gappy = DATA.assign(X=DATA.X.mask(DATA.index == 233))
    assert "(row 234; file line 235)" in refusal(
        point_study(prepare=[{"keep": "age > 30"}]), save(tmp_path, "gappy.csv", gappy)
    )


@pytest.mark.parametrize(
    ("labs", "name", "words"),
    [
        (
            pd.concat([LABS, LABS.head(1)]),
            "labs.csv",
            "prepare.1: the key id repeats in the other table, in 2 rows",
        ),
        (
            LABS.assign(id=LABS.id.astype(int)),
            "labs.parquet",
            "holds text here, and numbers in the other table",
        ),
        (LABS.assign(id=LABS.id.astype(int)), "labs.csv", "only in leading zeros"),
        (LABS.assign(id="p" + LABS.id), "labs.csv", "no row's key id is in the other table"),
        (LABS.assign(V=1), "labs.csv", "both tables have V"),
        (
            LABS.rename(columns={"id": "idd"}),
            "labs.csv",
            "in the other table: the data has no column 'id'. Did you mean 'idd'",
        ),
    ],
)
def test_faulty_joins_are_refused(tmp_path, labs, name, words):
    assert words in refusal(point_study(prepare=[joined(tmp_path, labs, name)]), PEOPLE)


@pytest.mark.parametrize(
    ("step", "words"),
    [
        ({"keep": "age > 200"}, "keep leaves none of the 400 rows. It is unknown for 8"),
        ({"keep": "agee > 2"}, "no column 'agee'. Did you mean 'age'"),
        ({"keep": "age in 3"}, "needs a list"),
        ({"keep": "[1] == age"}, "needs a list"),
        ({"keep": "age in [V]"}, "needs a list"),
        ({"derive": {"b": "bin(age, [65, 18])"}}, "must rise"),
        ({"derive": {"d": "days_between(age, V)"}}, "'age' holds no dates"),
        ({"keep": "age > date('2020-01-01')"}, "a date can be compared only with another"),
        ({"keep": "date('soon') > date('2020-01-01')"}, "date needs one such as"),
        ({"keep": "V", "derive": {"b": 1}}, "exactly one of join, derive and keep"),
    ],
)
def test_faulty_steps_are_refused(step, words):
    assert words in refusal(point_study(prepare=[step]), DATA)


def test_check_counts_the_steps_too():
    (step,) = check(point_study(prepare=[{"keep": "V == 1"}]), DATA)["data"]["prepared"]
    assert step["rows_out"] == DATA.V.sum()


@pytest.mark.parametrize("key", [7, np.inf, "a"])
def test_a_repeated_key_is_refused_but_repeated_gaps_are_not(key):
    def side(*keys):
        return Side(readers.read({"k": keys}, ["k"], Read()), Read())

    assert matches(side(None, key), side(None, None, key), {"k": "k"}).tolist() == [-1, 2]
    with pytest.raises(Refusal, match=r"in 2 rows \(row 1, 3\)"):
        matches(side(key), side(key, None, key), {"k": "k"})


@pytest.mark.parametrize(("left", "right"), [([1, 2], [1, 3, 3]), ([5] * 30_000, [5] * 30_000)])
def test_a_repeated_key_is_refused_if_it_matches_no_row_or_every_row(left, right):
    sides = (Side(readers.read({"k": keys}, ["k"], Read()), Read()) for keys in (left, right))
    with pytest.raises(Refusal, match="repeats in the other table"):
        matches(*sides, {"k": "k"})


@pytest.mark.parametrize("dtype", [np.int16, np.float64])
def test_many_rows_are_taken_as_arrow_takes_them(dtype):
    random = np.random.default_rng(0)
    cells = pa.chunked_array(np.array_split(random.integers(999, size=300_000).astype(dtype), 3))
    rows = Rows(random.integers(-1, 9, 300_001) * 30_000 | random.integers(0, 2, 300_001), "")
    assert rows.of(cells).equals(cells.take(rows.indices))


@pytest.mark.parametrize("way", ["as read", "kept", "copied", "joined", "two files"])
@pytest.mark.parametrize(
    ("suffix", "shown", "start"),
    [("dta", "%tdCCYY-NN-DD", 21_000), ("xpt", "WORDDATE18.", 21_000), ("sav", "MOYR8", 1.37e10)],
)
def test_a_stored_date_as_a_covariate_is_its_stored_number(tmp_path, way, suffix, shown, start):
    data = point_data().assign(id=range(400), seen=lambda d: start + np.round(8 * (d.X + d.Y)) / 4)
    write = {"dta": pyreadstat.write_dta, "xpt": pyreadstat.write_xport, "sav": pyreadstat.write_sav}[suffix]
    parts = {"all": data, "part1": data[:150], "part2": data[150:], "other": data[["id", "seen"]][::-1]}
    for name, part in parts.items():
        write(part, str(tmp_path / f"{name}.{suffix}"), variable_format={"seen": shown})
    source, steps, meant = tmp_path / f"{'part*' if way == 'two files' else 'all'}.{suffix}", [], data
    if way == "kept":
        steps, meant = [{"keep": "V == 1 and seen > date('2000-01-01')"}], data[data.V == 1]
    elif way == "copied":
        steps = [{"derive": {"copy": "seen", "seen": "copy"}}]
    elif way == "joined":
        source = save(tmp_path, "people.csv", data.drop(columns="seen"))
        steps = [{"join": {"data": str(tmp_path / f"other.{suffix}"), "by": "id"}}]
    study = point_study({"baseline": ["X", "seen"]})
    found = estimate(study | {"prepare": steps}, source)
    np.testing.assert_allclose(numbers(found), numbers(estimate(study, meant)), rtol=1e-9)
    assert "date_as_number" in codes(found)


def test_a_stored_date_that_is_compared_with_a_number_is_its_stored_number(tmp_path):
    path, data = tmp_path / "t.dta", DATA.assign(seen=21_000.0 + DATA.index)
    pyreadstat.write_dta(data, path, variable_format={"seen": "%tdDD/NN/CCYY"})
    found = estimate(point_study(prepare=[{"keep": "seen >= 21020"}]), path)
    assert found.diagnostics["data"]["units"] == len(DATA) - 20 and "date_as_number" in codes(found)


def test_a_stored_date_is_no_time_of_follow_up(tmp_path):
    path, data = tmp_path / "t.dta", DATA.assign(left=21_000.0 + DATA.index, status=DATA.V)
    pyreadstat.write_dta(data, path, variable_format={"left": "%td"})
    follow_up = {"time": "left", "status": "status", "event": 1, "censored": 0, "times": [21_200]}
    study = point_study(follow_up=follow_up) | {"columns": {"baseline": ["X"], "treatment": "A"}}
    assert "column 'left' holds dates" in refusal(study, path)
