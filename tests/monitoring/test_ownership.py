"""A run, an export or a prune changes only the files that the product wrote."""

from pathlib import Path, PureWindowsPath
from types import SimpleNamespace

import pytest

from riesz_pipeline import Refusal, Results, estimate
from riesz_pipeline.graph.store import FileStore
from riesz_pipeline.reporting import export, report
from riesz_pipeline.results.files import FILES
from riesz_pipeline.storage import folders
from tests.helpers import point_data, point_study
from tests.monitoring.runs import scheduled

STUDY, DATA = point_study(folds=2), point_data()


@pytest.fixture(autouse=True)
def _no_figures(monkeypatch):
    monkeypatch.setattr(report, "images", lambda _: {})


@pytest.mark.parametrize("name", [*FILES, ".lock"])
def test_a_file_in_the_way_is_refused_and_kept(anywhere, name):
    out = folders.Folder(anywhere)
    out.write(name, b"mine")
    if out.is_local or name != ".lock":
        with pytest.raises(Refusal, match=name):
            estimate(STUDY, DATA, out=anywhere)
    assert out.read(name) == b"mine"


def test_a_users_files_outlast_reruns_retain_and_prune(tmp_path):
    study = STUDY | {"retain": {"runs": 1}, "row_table": False}
    scheduled(study, DATA, tmp_path)
    (first,) = (tmp_path / "history").iterdir()
    names = ["rows.parquet", ".staging/a", ".tables/a", ".figures.json", "history/2025-paper/results.json"]
    names += [f"history/{first.name}/notes.txt", f"checkpoints/v1/mine/{'a' * 32}.json"]
    for name in names:
        folders.Folder(tmp_path).write(name, b"mine")
    scheduled(study, DATA, tmp_path)
    FileStore(tmp_path / "checkpoints").prune(0)
    assert {(tmp_path / name).read_text() for name in names} == {"mine"}
    assert [file.name for file in first.iterdir()] == ["notes.txt"]


def test_a_table_of_ours_that_the_study_joins_is_not_replaced(tmp_path):
    estimate(STUDY, DATA, out=tmp_path)
    before = (tmp_path / "rows.parquet").read_bytes()
    join = {"data": tmp_path / "rows.parquet", "by": "row", "columns": ["fold"]}
    with pytest.raises(Refusal, match="the study reads"):
        estimate(STUDY | {"prepare": [{"join": join}]}, DATA.assign(row=DATA.index + 1), out=tmp_path)
    assert (tmp_path / "rows.parquet").read_bytes() == before


def test_a_folder_without_a_list_goes_on_and_an_edit_is_kept_aside(tmp_path):
    estimate(STUDY, DATA[:200], out=tmp_path)
    (tmp_path / ".written").unlink()
    estimate(STUDY, DATA[:300], out=tmp_path)
    (tmp_path / "estimates.csv").write_text("my notes")
    assert estimate(STUDY, DATA, out=tmp_path).estimates == Results.load(tmp_path).estimates
    assert [file.read_text() for file in tmp_path.glob("altered-*")] == ["my notes"]


def test_an_export_keeps_a_manuscript_that_it_did_not_write_or_that_was_edited(tmp_path, monkeypatch):
    monkeypatch.setattr(export, "_files", lambda _: {"report.tex": b"ours"})
    results, manuscript = estimate(STUDY, DATA), tmp_path / "report.tex"
    for reason in ("did not write", "edits"):
        manuscript.write_text("mine")
        with pytest.raises(Refusal, match=reason):
            results.export(tmp_path)
        assert manuscript.read_text() == "mine"
        manuscript.unlink()
        assert results.export(tmp_path) == results.export(tmp_path) == ["report.tex"]


@pytest.mark.parametrize("held", ["estimates.csv", "results.json"])
def test_a_file_that_is_held_open_stops_the_write_before_it_starts(tmp_path, monkeypatch, held):
    scheduled(STUDY, DATA[:200], tmp_path)
    before, replace = [(tmp_path / name).read_bytes() for name in FILES], Path.replace

    def as_on_windows(path, target):
        if Path(target) == tmp_path / held:
            raise PermissionError(13, "The file is being used by another process")
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    with pytest.raises(PermissionError, match=f"{held}.*close it"):
        scheduled(STUDY, DATA, tmp_path)
    assert [(tmp_path / name).read_bytes() for name in FILES] == before
    assert len(list((tmp_path / "history").iterdir())) == 1


def test_names_are_relative_to_a_windows_folder(monkeypatch):
    monkeypatch.setattr(
        folders, "expanded", lambda path: SimpleNamespace(absolute=lambda: PureWindowsPath(path))
    )
    folder = folders.Folder(r"C:\trial\v1")
    folder.files = SimpleNamespace(find=lambda *_, **__: {"C:/trial/v1/claims/a.json": {"size": 3}})
    assert folder.sizes() == {"claims/a.json": 3}
