"""A query's values, parameters and order."""

import os
import sqlite3
from contextlib import closing
from datetime import date

import pytest

from riesz_pipeline import Refusal, Study
from riesz_pipeline.cells.arrow_types import plain
from riesz_pipeline.sources import readers
from riesz_pipeline.study.reading import Read
from riesz_pipeline.study.sources import Query
from tests.helpers import point_study
from tests.postgres import INITDB, postgres

SCRIPT = """
create table up (id int, site text, y int); insert into up values (1, 'b', 5), (2, 'a', 6), (3, 'a', 7);
create table down (id int, site text, y int); insert into down values (3, 'a', 7), (2, 'a', 6), (1, 'b', 5);
"""
TYPES = """
create domain price as money; create table cover (id int, cost money, fee price, ends date, at timestamptz);
insert into cover values (1, 12.34, 0.5, 'infinity', 'infinity'), (2, null, 1, '2020-05-01', null),
  (3, -1, 2, '-infinity', '-infinity');
"""


@pytest.fixture(scope="module")
def server():
    if not INITDB and "CI" not in os.environ:
        pytest.skip("needs PostgreSQL")
    with postgres("word", SCRIPT + TYPES) as url:
        yield url


@pytest.fixture
def ask(request, tmp_path, monkeypatch):
    if request.param == "sqlite":
        with closing(sqlite3.connect(address := str(tmp_path / "t.db"))) as connection:
            connection.executescript(SCRIPT)
    else:
        address = request.getfixturevalue("server")
    monkeypatch.setenv("TRIAL", address)

    def column(sql, name, **parameters):
        query = Query(sql=sql, database="$TRIAL", parameters=parameters)
        return plain(readers.read(query, [name], Read()).columns[name]).to_pylist()

    return column


POSTGRESQL = pytest.param("postgresql", marks=pytest.mark.slow)


@pytest.mark.parametrize("ask", ["sqlite", POSTGRESQL], indirect=True)
def test_ties_have_one_order_and_comments_may_follow(ask):
    for name in ("up", "down"):
        for end in ("", " -- limit; it's", "; -- done", ";\n/* done */\n", " limit 5 offset 0"):
            assert ask(f"select * from {name} order by site{end}", "y") == [6, 7, 5]
        assert ask(f"select * from {name} order by site limit :n", "y", n=1) == [6]
        assert ask(f"select * from {name} where site <> '; --' order by id desc", "y") == [7, 6, 5]


@pytest.mark.parametrize("ask", ["sqlite"], indirect=True)
def test_a_repeated_column_must_agree(ask):
    sql = "select up.*, d.id, -d.y as y, 1 as Site from up left join down d on up.id = d.id and d.y > 5"
    assert ask(sql, "id") == [1, 2, 3] and ask(sql, "Site") == [1, 1, 1]
    with pytest.raises(Refusal, match="different columns called 'y'"):
        ask(sql, "y")


@pytest.mark.parametrize("ask", [POSTGRESQL], indirect=True)
def test_money_infinity_and_dates_as_parameters(ask):
    sql = "select * from cover order by id"
    assert ask(sql, "cost") == [12.34, None, -1] and ask(sql, "fee") == [0.5, 1, 2]
    assert ask(sql, "ends") == [date(9999, 1, 1), date(2020, 5, 1), date(1000, 1, 1)]
    assert [moment and moment.year for moment in ask(sql, "at")] == [9999, None, 1000]
    sql = "select id from cover where ends >= :start and id > :least"
    assert ask(sql, "id", start="2020-03-01", least=1) == [2]
    assert ask("select id from up where :site is null or site = :site", "id", site="b") == [1]
    with pytest.raises(Refusal, match="did not run"):
        ask(sql, "id", start="spring", least=1)


@pytest.mark.parametrize(
    ("data", "said", "unsaid"),
    [
        ({"sql": "select 1"}, "data.database: this is required", "delta"),
        ({"sql": "select 1", "database": "t.db", "parameters": 3}, "data.parameters", "delta"),
        ({"delta": "lake", "version": -1}, "data.version", "sql"),
    ],
)
def test_a_fault_is_put_in_the_terms_of_its_own_source(data, said, unsaid):
    with pytest.raises(Refusal, match=said) as caught:
        Study.load(point_study(data=data))
    assert unsaid not in str(caught.value) and "belong" not in str(caught.value)
