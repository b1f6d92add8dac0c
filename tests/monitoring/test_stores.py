import errno
import json
import re
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from botocore.exceptions import EndpointConnectionError, NoCredentialsError

from riesz_pipeline import Refusal, Results, estimate
from riesz_pipeline.graph.store import FileStore
from riesz_pipeline.reporting import plots
from riesz_pipeline.results import folder
from riesz_pipeline.results.history import History
from riesz_pipeline.storage import retries
from riesz_pipeline.storage.folders import Folder
from tests.helpers import codes, point_data, point_study
from tests.monitoring.runs import scheduled
from tests.processes import invoke, save

STUDY, DATA = point_study(folds=2), point_data()


def assert_whole(found, expected):
    assert found.estimates == expected.estimates
    assert found.influence.equals(expected.influence) and found.rows.equals(expected.rows)


def test_results_and_their_history_work_on_any_store(anywhere, tmp_path):
    for size in (300, 400):
        run = invoke(
            "run", save(tmp_path, STUDY, DATA[:size]), "--no-prefect", "--keep-history", "--out", anywhere
        )
        assert run.exit_code == 0, run.output
    first, second = History(Folder(anywhere)).names()
    assert_whole(Results.load(f"{anywhere}/history/{first}"), estimate(STUDY, DATA[:300]))
    assert_whole(Results.load(Path(anywhere)), estimate(STUDY, DATA))
    assert Results.load(anywhere).changes["since"] == first
    assert "differ in 1 of 1" in invoke("compare", f"{anywhere}/history/{first}", anywhere).stdout
    assert f"{second}  400 units" in invoke("history", anywhere).stdout
    assert estimate(STUDY, DATA, out=Path(anywhere)).tasks["computed"] == 0
    assert {path.name for path in tmp_path.iterdir()} <= {"data.csv", "study.yaml", "out"}
    with pytest.raises(Refusal, match="is missing"):
        Results.load(f"{anywhere}/nothing")


def test_a_reader_gets_one_whole_run_after_every_single_write(anywhere, monkeypatch):
    runs = [estimate(STUDY, DATA[:size]) for size in (300, 400)]
    estimate(STUDY, DATA[:300], out=anywhere)
    opened, seen = Results.load(anywhere), []
    owner, name = (Path, "replace") if Folder(anywhere).is_local else (Folder(anywhere).files, "pipe_file")
    write = getattr(owner, name)

    def watched(*arguments):
        write(*arguments)
        found = Results.load(anywhere)
        seen.append(found.estimates == runs[1].estimates)
        assert_whole(found, runs[seen[-1]])

    monkeypatch.setattr(owner, name, watched)
    estimate(STUDY, DATA, out=anywhere)
    assert seen[-1] and sum(seen) == 1 and len(seen) > 7
    assert_whole(opened, runs[0])


def test_without_a_lock_the_last_writer_mends_a_mixed_folder(tmp_path, monkeypatch):
    out, replace, tries = Folder(f"memory://{tmp_path.name}"), folder._replace, []

    def overtaken(*arguments):
        replace(*arguments)
        tries.append(1)
        if len(tries) == 1:
            out.write("estimates.csv", b"another run's")

    monkeypatch.setattr(folder, "_replace", overtaken)
    results = estimate(STUDY, DATA, out=out.url)
    assert repr(results.estimates[0]["estimate"]) in out.read("estimates.csv").to_pybytes().decode()


def test_rows_that_are_no_longer_wanted_leave_the_folder(tmp_path):
    for keys in ({}, {"seed": 2}, {"seed": 3}, {"seed": 4, "row_table": False}):
        estimate(STUDY | keys, DATA, out=tmp_path)
    assert not (tmp_path / "rows.parquet").exists()
    assert len(list((tmp_path / ".tables").iterdir())) == 2


def test_plots_are_drawn_again_only_if_the_results_or_their_copy_changed(tmp_path, monkeypatch):
    drawn, draw = [], plots.drawings
    monkeypatch.setattr(plots, "drawings", lambda results: drawn.append(1) or draw(results))

    def figures(study):
        estimate(study, DATA, out=tmp_path)
        return re.findall(r'src="data:[^"]*"', (tmp_path / "report.html").read_text())

    first = figures(STUDY)
    assert figures(STUDY) == first and len(first) > 3 and len(drawn) == 1
    (tmp_path / ".figures.json").write_text(
        (tmp_path / ".figures.json").read_text().replace("base64,PD", "base64,PE", 1)
    )
    assert figures(STUDY) == first and figures(STUDY | {"confidence": 0.9}) != first and len(drawn) == 3


def with_estimate(text):
    record = json.loads(text)
    record["estimates"][0]["estimate"] += 1
    return json.dumps(record)


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: text[:500],
        lambda text: "",
        lambda text: "[]",
        lambda text: '{"format_version": 1}',
        lambda text: '{"format_version": 2}',
        with_estimate,
    ],
)
def test_a_damaged_run_of_the_history_is_passed_over_and_kept(tmp_path, damage):
    for size in (200, 300):
        scheduled(STUDY, DATA[:size], tmp_path)
    first, second = sorted((tmp_path / "history").iterdir())
    (second / "results.json").write_text(damage((second / "results.json").read_text()))
    (tmp_path / "history" / "00001-notes.txt").touch()
    results = scheduled(STUDY, DATA, tmp_path)
    assert (results.changes["since"], codes(results)) == (first.name, {"damaged_history"})
    assert not scheduled(STUDY, DATA, tmp_path).warnings
    assert f"{second.name}  damaged" in invoke("history", tmp_path).stdout


def test_a_released_history_goes_on(tmp_path):
    released = Path(__file__).parent.parent / "pipeline" / "format_1"
    Folder(tmp_path).write(
        "history/00007-20260101T060000Z/results.json", (released / "results.json").read_bytes()
    )
    results = scheduled(released / "study.yaml", point_data(40), tmp_path)
    assert (results.changes["since"], results.changes["study_changed"]) == ("00007-20260101T060000Z", False)
    assert [look["run"][:5] for look in results._record["looks"]] == ["00007", "00008"]


def test_the_history_is_pruned_by_count_and_by_age(anywhere):
    history = History(Folder(anywhere))
    for _ in range(4):
        scheduled(STUDY | {"retain": {"runs": 3}}, DATA, anywhere)
    assert [name[:5] for name in history.names()] == ["00002", "00003", "00004"]
    old = f"00001-{datetime.now(UTC) - timedelta(40):%Y%m%dT%H%M%SZ}"
    history.add(old, {"results.json": history.out.read("results.json")})
    assert (history.prune(None, 50), history.prune(None, 30)) == ([], [old])
    assert "Removed 1 runs" in invoke("history", anywhere, "--keep", 2).stdout
    invoke("history", anywhere, "--older-than", 0)
    assert [name[:5] for name in history.names()] == ["00004"]


@pytest.mark.parametrize(
    "error",
    [EndpointConnectionError(endpoint_url="http://signed"), OSError(errno.EBUSY, "SlowDown"), TimeoutError()],
)
def test_every_request_to_a_store_is_retried(s3, monkeypatch, error):
    from s3fs import S3FileSystem

    from tests.servers import bucket

    out, call, asked = bucket(s3), S3FileSystem._call_s3, set()
    Folder(out).write("data.csv", DATA.to_csv(index=False).encode())

    async def flaky(files, method, *arguments, **keywords):
        if (request := (method, keywords.get("Key"), keywords.get("Prefix"))) not in asked:
            asked.add(request)
            raise error
        return await call(files, method, *arguments, **keywords)

    monkeypatch.setattr(S3FileSystem, "_call_s3", flaky)
    monkeypatch.setattr(retries, "DELAYS", (0,) * 5)
    scheduled(STUDY | {"data": f"{out}/data.csv"}, None, out)
    assert_whole(Results.load(out), estimate(STUDY, f"{out}/data.csv"))
    assert len(History(Folder(out)).names()) == 1


def test_missing_credentials_are_named_and_not_retried():
    def unsigned():
        raise NoCredentialsError

    with pytest.raises(PermissionError, match="needs credentials"):
        retries.retrying(unsigned)


def test_a_tilde_is_the_home_folder_everywhere(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path / "elsewhere")
    save(tmp_path, STUDY, DATA)
    (tmp_path / "contract.yaml").write_text("rows: {min: 1}")
    results = estimate("~/study.yaml", out="~/out", checkpoints="~/store")
    assert Results.load("~/out").estimates == results.estimates and FileStore(tmp_path / "store").sizes()
    assert (
        estimate(STUDY | {"data": "~/data.csv", "contract": "~/contract.yaml"}).estimates == results.estimates
    )
    assert estimate(STUDY, "~/data.csv").estimates == results.estimates
    assert (
        invoke("init", "~/data.csv").exit_code == invoke("run", "~/study.yaml", "--no-prefect").exit_code == 0
    )
    assert not list(Path().iterdir())


def test_pruning_keeps_every_study_that_was_given_as_a_dict_or_with_its_data(tmp_path):
    file = save(tmp_path, STUDY, DATA)
    studies = [
        *((STUDY | {"seed": seed, "data": tmp_path / "data.csv"}, None) for seed in (1, 2)),
        *((study, DATA[:size]) for study, size in ((STUDY, 200), (STUDY, 250), (file, 300), (file, 350))),
    ]
    for _ in range(2):
        computed = [estimate(*each, checkpoints=tmp_path / "store").tasks["computed"] for each in studies]
        assert not FileStore(tmp_path / "store").prune()
    assert not any(computed)
