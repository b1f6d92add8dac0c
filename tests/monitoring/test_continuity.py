"""A run is set against the right earlier one, and `verify` against what was recorded."""

import pytest

from riesz_pipeline import Refusal, estimate
from riesz_pipeline.reporting import report
from tests.helpers import point_data, point_study, row
from tests.monitoring.runs import scheduled
from tests.processes import invoke, save

STUDY, DATA = point_study(folds=2), point_data()


@pytest.fixture(autouse=True)
def _no_figures(monkeypatch):
    monkeypatch.setattr(report, "images", lambda _: {})


def test_a_history_starts_from_the_folders_own_results(tmp_path):
    study = STUDY | {"contract": {"rows": {"max_fall": 0.2}}}
    estimate(study, DATA, out=tmp_path)
    with pytest.raises(Refusal, match="had 400"):
        scheduled(study, DATA[:200], tmp_path)


def test_a_refused_scenario_alerts_once_and_keeps_its_past(tmp_path):
    study = STUDY | {"outcomes": ["Y", "Z"], "alerts": {"flip": {"crosses": 0}}}
    gap = DATA.Y.mask(DATA.index == 0)
    runs = [scheduled(study, DATA.assign(Z=z), tmp_path) for z in (DATA.Y, gap, gap, -DATA.Y)]
    assert [len(run.alerts) for run in runs] == [0, 1, 0, 1]
    assert f"below 0: it is {-row(runs[0], scenario='Z')['estimate']:.4g}" in runs[3].alerts[0]["message"]


def test_a_scenarios_short_delivery_is_refused_every_time(tmp_path):
    other = {"data": tmp_path / "other.csv", "contract": {"rows": {"max_fall": 0.2}}}
    answered = []
    for size in (400, 200, 200):
        DATA[:size].to_csv(other["data"])
        results = scheduled(STUDY | {"scenarios": {"other": other}}, DATA, tmp_path / "out")
        answered.append(results.scenarios["other"] is not None)
    assert answered == [True, False, False]


def test_a_subgroup_that_vanishes_alerts_unless_the_study_dropped_it(tmp_path):
    data = DATA.assign(V=[f"site {k % 3}" for k in DATA.index])
    whole = STUDY | {"alerts": {"jump": {"moves": 50}}}
    study = whole | {"estimands": {"ate": {"kind": "ate", "by": "V"}}}
    scheduled(study, data, tmp_path)
    (alert,) = scheduled(study, data[data.V != "site 2"], tmp_path).alerts
    assert "site 2' has no value now" in alert["message"]
    assert not scheduled(whole, data, tmp_path).alerts


def test_the_main_row_keeps_its_past_when_outcomes_are_added(tmp_path):
    before = scheduled(STUDY, DATA[:300], tmp_path).estimates[0]["estimate"]
    results = scheduled(STUDY | {"outcomes": ["Y", "Z"]}, DATA.assign(Z=-DATA.Y), tmp_path)
    assert [moved["previous"] for moved in results.changes["estimates"]] == [before, None]
    assert results._record["looks"][0]["rows"]["ate/tmle/scenario=main"][0] == pytest.approx(before, rel=1e-5)


def test_verify_pins_every_delta_table_and_blames_nothing(tmp_path):
    deltalake = pytest.importorskip("deltalake")
    data = DATA.assign(id=DATA.index)
    tables = {
        "main": data.drop(columns="X"),
        "labs": data[["id", "X"]],
        "other": data.drop(columns="X")[:300],
    }
    for name, table in tables.items():
        deltalake.write_deltalake(tmp_path / name, table)
    study = STUDY | {
        "data": {"delta": tmp_path / "main"},
        "prepare": [{"join": {"data": tmp_path / "labs", "by": "id"}}],
        "scenarios": {"other": {"data": {"delta": tmp_path / "other"}}},
    }
    estimate(study, out=tmp_path / "out")
    for name, table in tables.items():
        deltalake.write_deltalake(tmp_path / name, table[:100], mode="overwrite")
    verified = invoke("verify", tmp_path / "out")
    assert verified.exit_code == 0 and "the study and the versions are the same" in verified.stdout
    assert "What differs" not in verified.stdout


@pytest.mark.parametrize("name", ["results.json", "influence.parquet", "estimates.csv"])
def test_verify_fails_on_a_file_that_was_altered(tmp_path, name):
    estimate(save(tmp_path, STUDY, DATA), out=tmp_path / "out")
    file = tmp_path / "out" / name
    file.write_bytes(file.read_bytes().replace(b"computed", b"made") + b" ")
    verified = invoke("verify", tmp_path / "out")
    assert verified.exit_code == 1 and f"{name} does not match" in verified.stdout
