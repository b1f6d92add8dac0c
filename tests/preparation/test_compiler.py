"""Compiled expressions give what the evaluator gives, in a database that can reach nothing else."""

import os
import subprocess
import sys
from pathlib import Path

import duckdb
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from riesz_pipeline import Refusal, estimate
from riesz_pipeline.cells.column_types import Kind
from riesz_pipeline.dataset.dataset import Dataset
from riesz_pipeline.dataset.evaluation import Evaluator
from riesz_pipeline.preparation import compiler
from riesz_pipeline.preparation.compiler import Compiler
from riesz_pipeline.preparation.database import connected, query
from riesz_pipeline.study.expression import parse, quote
from tests.helpers import numbers, point_data, point_study

KINDS = {
    "arm": Kind(("a", "b", "it's"), categorical=True),
    "smokes": Kind(value_labels=((1.0, "Yes"), (2.0, "No"))),
    "born": Kind(dates=True),
    "seen": Kind(dates=True),
}
AWKWARD = [0, 1, -1, 2, 0.1, 0.3, -0.7, 1e-15, 2.5, 1e12, 2e15 + 1, 1e17, -1e200, 1e299, 5e-324]


def drawn(seed, size=300):
    """Short decimals, whole, computed and awkward numbers, labels and dates, all with gaps."""
    random = np.random.default_rng(seed)
    columns = {
        "x": random.integers(-300, 300, size) / random.choice([10, 100], size),
        "k": random.integers(-4, 9, size),
        "z": random.normal(size=size),
        "odd": random.choice(AWKWARD, size),
        "arm": random.integers(0, 3, size),
        "smokes": random.integers(1, 3, size),
        "born": random.integers(-200_000, 200_000, size),
        "seen": random.integers(0, 24 * 20_000, size) / 24,
    }
    gappy = {name: np.where(random.random(size) < 0.1, np.nan, cells) for name, cells in columns.items()}
    return Dataset(gappy, KINDS, size)


def written(*forms, of):
    return st.builds(str.format, st.sampled_from(forms), of, of, of)


DATES = st.recursive(
    st.sampled_from(["born", "seen", "date('2020-02-29')"]),
    lambda date: written("min({}, {})", "coalesce({}, {})", "({} + k)", "where(x > 0, {}, {})", of=date),
    max_leaves=3,
)
LEAVES = (
    st.sampled_from(["x", "k", "z", "odd", "smokes"])
    | st.sampled_from([f"({number})" for number in AWKWARD])
    | st.sampled_from(["(arm == 'b')", """(arm not in ['a', "it's"])""", "(coalesce(arm, 'c') != 'c')"])
    | written("days_between({}, {})", "years_between({}, {})", "({} - {})", "({} <= {})", of=DATES)
)
SIGNS = ["+", "-", "*", "/", "//", "%", "==", "!=", "<", "<=", ">", ">=", "and", "or"]
FORMS = [f"({{}} {sign} {{}})" for sign in SIGNS] + [
    *("(-{})", "(+{})", "(not {})", "abs({})", "missing({})", "min({}, {})", "max({}, {}, {})"),
    *("where({}, {}, {})", "coalesce({}, {})", "({} < {} <= {})", "({} in [0, 0.3, -1])"),
    "bin({}, [-1, 0.3, 2])",
]


@pytest.fixture(scope="module")
def database():
    with connected(2) as made:
        yield made


def both(text, data, database):
    """What the compiler and the evaluator give: values, or the words of a refusal."""
    for evaluator in (Compiler(data, database), Evaluator(data, {})):
        try:
            with np.errstate(all="ignore"):
                yield evaluator.cells(parse(text))
        except Refusal as refusal:
            yield str(refusal)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.recursive(LEAVES, lambda term: written(*FORMS, of=term), max_leaves=12), st.integers(0, 999))
def test_generated_expressions_agree_exactly(database, text, seed):
    np.testing.assert_array_equal(*both(text, drawn(seed), database))


@pytest.mark.parametrize("form", FORMS)
def test_each_operation_agrees_on_each_kind_of_number(database, form):
    parts = [drawn(seed, 1500) for seed in range(3)]
    pooled = [np.concatenate([part[name] for name in ("x", "k", "z", "odd")]) for part in parts]
    columns = {name: np.random.default_rng(k).permutation(pooled[k]) for k, name in enumerate("abc")}
    columns["a"][:20], columns["b"][10:30] = np.inf, -np.inf
    np.testing.assert_array_equal(*both(form.format(*"abc"), Dataset(columns, {}, 6000), database))


@pytest.mark.parametrize("text", ["log(odd)", "log(x)", "exp(odd)", "x ** k", "odd ** x", "k ** odd"])
def test_powers_and_logarithms_agree_but_for_the_last_bit(database, text):
    np.testing.assert_allclose(*both(text, drawn(0, 3000), database), rtol=5e-16)


@pytest.mark.parametrize(
    "text",
    ["x" + " % 7.7 * 1.1" * 8, f"k in {list(range(-1, 300, 2))}", f"bin(x, {list(range(-20, 1200))})"],
    ids=["deep", "long list", "many bins"],
)
def test_large_expressions(database, text):
    np.testing.assert_array_equal(*both(text, drawn(0), database))


def test_any_number_of_threads_gives_the_same_bits_in_the_same_order():
    data, tree, found = drawn(0, 400_000), parse("exp(z) + x / 3"), set()
    for threads in (1, 3):
        with connected(threads) as database:
            assert database.sql("SELECT current_setting('threads')").fetchall() == [(threads,)]
            values = Compiler(data, database).cells(tree)
        found.add(values.tobytes())
    assert len(found) == 1
    np.testing.assert_allclose(values, np.exp(data["z"]) + data["x"] / 3, atol=1e-12)


def test_names_and_values_stay_out_of_the_sql(monkeypatch):
    name, texts = """it's "odd"; -- {0} $1""", []
    monkeypatch.setattr(
        compiler, "query", lambda d, sql, *a, **k: texts.append(sql) or query(d, sql, *a, **k)
    )
    data = point_data()
    steps = [{"keep": f"{quote(name)} < 0.98765"}]
    found = estimate(point_study(prepare=steps), data.assign(**{name: data.X}))
    assert numbers(found) == numbers(estimate(point_study(), data[data.X < 0.98765]))
    assert texts and not any(word in text for text in texts for word in ("odd", "98765"))


def test_the_database_reaches_no_file_and_no_extension(database, tmp_path):
    path = tmp_path / "own.csv"
    path.write_text("a\n1\n")
    with pytest.raises(duckdb.PermissionException):
        database.execute("SELECT * FROM read_csv(?)", [str(path)])
    with pytest.raises(duckdb.InvalidInputException, match="locked"):
        database.execute("SET threads = 9")
    chosen = dict(database.sql("SELECT name, value FROM duckdb_settings()").fetchall())
    off = ("enable_external_access", "autoinstall_known_extensions", "autoload_known_extensions")
    assert {chosen[name] for name in (*off, "python_enable_replacements")} == {"false"}
    assert chosen["async_threads"] == "0"


def test_the_folder_to_spill_to_is_private_and_is_removed():
    with connected(1) as database:
        folder = Path(database.sql("SELECT current_setting('temp_directory')").fetchall()[0][0])
        assert os.name == "nt" or folder.stat().st_mode & 0o777 == 0o700
    assert not folder.exists()


UNDER_A_LIMIT = """
import resource, sys
from riesz_pipeline import memory
resource.setrlimit(resource.RLIMIT_AS, (2**40, 2**40))
memory.reserve_little()
from riesz_pipeline import estimate
from riesz_pipeline.preparation.database import connected
from tests.helpers import point_data, point_study
estimate(point_study(), point_data())
assert "duckdb" not in sys.modules
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 400 * 2**20,) * 2)
estimate(point_study(prepare=[{"keep": "X > 0"}]), point_data())
with connected(2) as database:
    sql = "SELECT count(*) FROM range(12000000) a JOIN range(12000000) b ON hash(a.range) = hash(b.range)"
    assert database.sql(sql).fetchall() == [(12_000_000,)]
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs ulimit -v")
def test_duckdb_is_loaded_only_for_steps_and_spills_under_a_memory_limit():
    subprocess.run([sys.executable, "-c", UNDER_A_LIMIT], check=True, cwd=Path(__file__).parents[2])
