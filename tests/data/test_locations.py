"""Globs, URLs, Delta versions and queries, against real servers on loopback."""

import json
import os
import sqlite3
from contextlib import closing
from pathlib import Path

import fsspec
import numpy as np
import pyarrow as pa
import pytest
from deltalake import write_deltalake

from riesz_pipeline import estimate
from riesz_pipeline.pipeline.verification import recorded_study
from tests.data.files import refused, table
from tests.helpers import numbers, point_data, point_study, refusal
from tests.postgres import INITDB, postgres
from tests.processes import HTTP
from tests.servers import bucket

DATA = point_data().assign(n=range(400), site=lambda d: np.where(d.V == 1, "it's", "b"))
EXPECTED = numbers(estimate(point_study(), DATA))
QUERY = {
    "sql": "select * from people where site <> ':x' and site = :site order by \"n\";",
    "parameters": {"site": "it's"},
}
SITE = numbers(estimate(point_study({"baseline": ["X"]}), DATA[DATA.V == 1]))


def run(data, **keys):
    return estimate(point_study(data=data, **keys))


def test_a_glob_is_its_files_in_order_and_each_must_have_the_columns(tmp_path):
    (folder := tmp_path / "trial [2024]").mkdir()
    for k in range(2):
        DATA[200 * k : 200 * k + 200].to_csv(folder / f"wave{k}.csv", index=False)
    assert numbers(run(folder / "wave*.csv")) == EXPECTED
    DATA.drop(columns="X").to_csv(folder / "wave2.csv", index=False)
    assert "of 'wave0.csv' and 'wave2.csv', only one has X" in refusal(point_study(data=folder / "wave*.csv"))
    assert "matches 0 files" in refusal(point_study(data=folder / "*.tsv"))


def test_a_delta_table_at_a_version_which_a_rerun_keeps_to(tmp_path):
    write_deltalake(tmp_path, pa.Table.from_pandas(DATA))
    first = run({"delta": str(tmp_path)})
    write_deltalake(tmp_path, pa.Table.from_pandas(DATA.head(100)), mode="overwrite")
    assert run({"delta": str(tmp_path)}).provenance["sources"][0]["version"] == "version 1"
    assert (
        numbers(run({"delta": str(tmp_path), "version": 0}))
        == EXPECTED
        == numbers(estimate(recorded_study(first.provenance)))
    )
    assert "can't be read as a Delta" in refusal(point_study(data={"delta": str(tmp_path), "version": 7}))
    assert "Delta Lake table" in refusal(point_study(data=tmp_path / "*.parquet"))


def test_sqlite_with_parameters_and_nothing_written(tmp_path):
    with closing(sqlite3.connect(tmp_path / "study.db")) as connection:
        DATA.to_sql("people", connection)
        DATA[::-1].to_sql("reversed", connection)
    database = {"database": str(tmp_path / "study.db")}
    assert numbers(run(QUERY | database, columns={"baseline": ["X"]})) == SITE
    hostile = QUERY | database | {"parameters": {"site": "' or 1 = 1 --"}}
    assert "no rows" in refusal(point_study(data=hostile))
    unordered = [run(database | {"sql": f"select * from {name}"}) for name in ("people", "reversed")]
    assert numbers(unordered[0]) == numbers(unordered[1])
    assert unordered[0].provenance["sources"][0]["hash"] == unordered[1].provenance["sources"][0]["hash"]
    assert "did not run the query" in refusal(point_study(data=database | {"sql": "delete from people"}))
    assert "site must be both here and in the query" in refusal(
        point_study(data=database | {"sql": QUERY["sql"]})
    )


@pytest.mark.parametrize(
    "data",
    [
        "https://user:hunter2@example.invalid/data.csv",
        "https://example.invalid/data.csv?X-Amz-Signature=hunter2",
        {"sql": "select 1", "database": "postgresql://user:hunter2@example.invalid/trial"},
    ],
)
def test_a_secret_in_the_study_is_refused_and_not_repeated(data):
    from riesz_pipeline import Refusal, Study

    with pytest.raises(Refusal, match="holds a secret") as caught:
        Study.load(point_study(data=data))
    assert "hunter2" not in str(caught.value)


@pytest.mark.slow
@pytest.mark.skipif(not INITDB and "CI" not in os.environ, reason="needs PostgreSQL")
def test_postgresql_sends_only_the_needed_columns_and_keeps_its_password(tmp_path, monkeypatch):
    rows = ", ".join(f"({r.n}, {r.X}, {r.V}, {r.A}, {r.Y}, $${r.site}$$)" for r in DATA.itertuples())
    script = (
        'create table people (n int, "X" numeric, "V" smallint, "A" bigint, "Y" float8, site text);'
        f"insert into people values {rows}; create sequence counter;"
    )
    with postgres("hunter2", script) as url:
        monkeypatch.setenv("TRIAL", url)
        # The column that would fail is never worked out, since it is never asked for.
        query = QUERY | {"database": "$TRIAL", "sql": QUERY["sql"].replace("*", "*, 1 / (n - n) as unused")}
        results = estimate(point_study({"baseline": ["X"]}, data=query), out=tmp_path / "out")
        assert numbers(results) == SITE and results.provenance["sources"][0]["version"].startswith(
            "PostgreSQL"
        )
        written = {"database": "$TRIAL", "sql": """select nextval('counter') as "X" from people"""}
        assert "read-only" in refusal(point_study(data=written))
        monkeypatch.setenv("TRIAL", url.replace("postgres:hunter2@", "nobody:hunter2@"))
        assert "hunter2" not in refusal(point_study(data=query))
    assert not any(
        b"hunter2" in path.read_bytes() for path in (tmp_path / "out").rglob("*") if path.is_file()
    )
    monkeypatch.delenv("TRIAL")
    assert "no variable TRIAL" in refusal(point_study(data=query))


def test_s3_files_folders_globs_and_delta_tables(tmp_path, monkeypatch, s3):
    from s3fs import S3File

    HTTP.put(f"{s3}/trial").raise_for_status()
    files = fsspec.filesystem("s3")
    wide = DATA.assign(unused=[np.random.default_rng(k).bytes(5000) for k in range(400)])
    files.pipe_file("trial/wide.parquet", wide.to_parquet())
    for k in range(2):
        half = DATA[200 * k : 200 * k + 200]
        files.pipe_file(f"trial/waves/{k}.csv", half.to_csv(index=False).encode())
        files.pipe_file(f"trial/folder/wave={k}/part.parquet", half.to_parquet())
    write_deltalake(tmp_path / "lake", pa.Table.from_pandas(DATA))
    files.put(str(tmp_path / "lake"), "trial/lake", recursive=True)

    fetched, fetch = [], S3File._fetch_range
    monkeypatch.setattr(S3File, "_fetch_range", lambda f, a, b: fetched.append(b - a) or fetch(f, a, b))
    results = run("s3://trial/wide.parquet")
    assert numbers(results) == EXPECTED and 0 < sum(fetched) < 200_000
    assert results.provenance["sources"][0]["version"].startswith("ETag") and "hunter2" not in json.dumps(
        results.provenance
    )
    for url in (
        "s3://trial/waves/*.csv",
        "s3://trial/folder",
        "s3://trial/lake",
        {"delta": "s3://trial/lake", "version": 0},
    ):
        assert numbers(run(url)) == EXPECTED, url
    assert "there is no file 's3://trial/none.csv'" in refusal(point_study(data="s3://trial/none.csv"))
    assert "Delta Lake table" in refusal(point_study(data="s3://trial/lake/*.parquet"))


@pytest.mark.parametrize("store", ["disk", "file", pytest.param("s3", marks=pytest.mark.slow)])
def test_a_disk_and_a_url_list_the_same_files(tmp_path, request, store):
    write_deltalake(tmp_path / "lake", DATA, partition_by="V")
    for name in ("a/part", "a/.old", "a/~$part", ".checkpoints/part"):
        (path := tmp_path / "waves" / f"{name}.parquet").parent.mkdir(parents=True, exist_ok=True)
        DATA.to_parquet(path)
    root = tmp_path.as_uri() if store == "file" else str(tmp_path)
    if store == "s3":
        root = bucket(request.getfixturevalue("s3"))
        for path in filter(Path.is_file, tmp_path.rglob("*")):
            fsspec.filesystem("s3").pipe_file(f"{root}/{path.relative_to(tmp_path)}", path.read_bytes())
        for marker in ("waves/", "waves/a/", "waves/empty/", "waves/a_$folder$"):
            fsspec.filesystem("s3").call_s3("put_object", Bucket=root[5:], Key=marker, Body=b"")
    for place in ("waves", "waves/", "waves/a/*", "waves/*/*.parquet", "waves/**/*.parquet", "waves/**"):
        assert table(f"{root}/{place}").digest == table(DATA).digest, place
    for place in ("lake/V=1", "lake/V=1/*.parquet", "lake/*/*.parquet"):
        assert "inside the Delta Lake table 'lake'" in str(refused(f"{root}/{place}"))
    assert "holds the Delta Lake table" in str(refused(root))


def test_a_delta_tables_file_names_do_not_order_its_rows(tmp_path):
    for count in (2, 5):
        for k in range(count):
            write_deltalake(tmp_path / str(count), DATA[k::count].reset_index(drop=True), mode="append")
        assert table(tmp_path / str(count)).digest == table(DATA.sort_values(["A", "V", "X", "Y"])).digest
