import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from riesz_pipeline import Study
from tests.helpers import point_data, point_study
from tests.processes import invoke, record, riesz, save


@pytest.mark.slow
def test_help_and_the_import_stay_light():
    code = (
        "import sys, riesz_pipeline; from riesz_pipeline.cli import app; app(['--help'], "
        "standalone_mode=False);"
        "assert not {'prefect', 'sklearn', 'numpy'} & set(sys.modules);"
        "riesz_pipeline.estimate;"
        "assert not {'prefect', 'sklearn', 'lightgbm', 'matplotlib', 'scipy'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).returncode == 0


def test_run_prints_a_table_and_the_store_can_be_measured(tmp_path):
    study = save(tmp_path, point_study(), point_data())
    run = invoke("run", study, "--no-prefect")
    assert run.exit_code == 0
    assert f"{record(tmp_path / 'results' / 'study')['estimates'][0]['estimate']:.3f}" in run.stdout
    assert "holds 17 checkpoints" in invoke("checkpoints", tmp_path / "results" / "study").stdout


@pytest.mark.slow
def test_a_refusal_exits_with_two_and_writes_nothing(tmp_path):
    run = riesz(
        "run",
        save(tmp_path, point_study({"outcome": "YY"}), point_data()),
        "--no-prefect",
        "--out",
        tmp_path / "out",
    )
    assert (run.returncode, run.stderr) == (
        2,
        "refused: columns.outcome: the data has no column 'YY'. Did you mean 'Y'?\n",
    )
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["check", "absent.yaml"], "can't open"),
        (["run", "{}", "--no-prefect", "--threads", "0"], "whole number"),
        (["run", "{}", "--no-prefect", "--checkpoints", "nowhere://x"], "can't open the store"),
        (["serve", "{}", "--cron", "daily"], "not a schedule"),
        (["checkpoints", "{}"], "not a checkpoint store"),
    ],
)
def test_bad_arguments(tmp_path, arguments, words):
    study = save(tmp_path, point_study(), point_data())
    run = invoke(*(argument.format(study) for argument in arguments))
    assert (run.exit_code, words in run.stderr) == (2, True), run.stderr


def test_init_writes_a_study_that_check_accepts(tmp_path):
    data = (
        point_data()
        .rename(columns={"X": "age: years", "Y": "outcome"})
        .assign(id=range(400), arm=lambda d: np.where(d.A, "Yes", "No"), gappy=lambda d: d.V.mask(d.V == 1))
    )
    data.drop(columns="A").to_csv(tmp_path / "my data.csv", sep=";", decimal=",")
    assert invoke("init", tmp_path / "my data.csv").exit_code == 0
    columns = Study.load(study := tmp_path / "my data.yaml").columns
    assert (columns.treatment, columns.outcome, columns.baseline) == ("arm", "outcome", ("age: years", "V"))
    checked = invoke("check", study)
    assert checked.exit_code == 0
    assert "outcome, period 1" in checked.stdout and "decimal comma" in checked.stderr
    assert not (tmp_path / "results").exists()
    assert invoke("init", tmp_path / "my data.csv").exit_code == 2


def started(folder, data, *options):
    data.to_csv(folder / "d.csv", index=False)
    run = invoke("init", folder / "d.csv", *options)
    return run, Study.load(folder / "d.yaml") if run.exit_code == 0 else None


def test_init_takes_roles_and_leaves_out_ids_dates_and_constants(tmp_path):
    random, data = np.random.default_rng(0), point_data()
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(random.integers(999, size=400), "D")
    extras = {
        "USUBJID": data.index // 2,
        "serial": random.permutation(400) * 2,
        "seen": days,
        "site": "one",
        "a\x7f": np.resize(["\x1b[31mred", "plain"], 400),
    }
    data = data.assign(**extras, born=days.strftime("%Y%m%d"), income=random.integers(10**6, size=400))
    run, study = started(tmp_path, data, "--treatment", "v", "--outcome", "X")
    assert (study.columns.treatment, study.columns.outcome, study.columns.baseline) == (
        "V",
        "X",
        ("A", "Y", "a\x7f", "income"),
    )
    assert "measured after treatment" in run.stderr


@pytest.mark.parametrize(
    ("name", "levels", "event", "censored"),
    [
        ("ended", [0, 1, 1, 2], 1, (0,)),
        ("CNSR", [0, 1, 1, 2], 0, (1, 2)),
        ("why", ["died", "lost", "alive", "died"], "died", ("alive", "lost")),
    ],
)
def test_init_writes_follow_up_times(tmp_path, name, levels, event, censored):
    data = point_data().assign(Y=lambda d: np.exp(d.Y), **{name: np.resize(levels, 400)})
    _, study = started(tmp_path, data, "--time", "Y", "--status", name)
    assert (study.follow_up.event, study.follow_up.censored, study.columns.baseline) == (
        event,
        censored,
        ("X", "V"),
    )
    assert invoke("check", tmp_path / "d.yaml").exit_code == 0


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--time", "Y"], "go together"),
        (["--time", "Y", "--status", "V", "--outcome", "X"], "don't go with --outcome"),
        (["--treatment", "A", "--outcome", "A"], "one column twice"),
        (["--outcome", "YY"], "--outcome: the data has no column 'YY'"),
        (["--time", "Y", "--status", "X"], "must have a few levels"),
    ],
)
def test_init_refuses_roles_that_make_no_study(tmp_path, options, words):
    run, _ = started(tmp_path, point_data(), *options)
    assert (run.exit_code, words in run.stderr) == (2, True) and not (tmp_path / "d.yaml").exists()


@pytest.mark.parametrize("seed", range(4))
def test_init_notices_a_file_with_no_header(tmp_path, seed):
    data = point_data(seed=seed).assign(R=np.resize(["east", "west"], 400))
    data.to_csv(tmp_path / "bare.csv", index=False, header=False)
    assert "seems to have no header" in invoke("init", tmp_path / "bare.csv").stderr
    assert (
        started(tmp_path, data.set_axis(range(2019 * (seed % 2), 2019 * (seed % 2) + 5), axis=1))[0].exit_code
        == 0
    )


def test_an_example_is_written_where_no_edit_is_lost(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert (
        "mediation" in invoke("example").stdout and "Did you mean 'nhefs'" in invoke("example", "nhef").stderr
    )
    assert invoke("example", "nhefs").exit_code == invoke("example", "nhefs").exit_code == 0
    assert invoke("check", "nhefs/study.yaml").exit_code == 0
    (tmp_path / "nhefs/study.yaml").write_text("mine")
    assert invoke("example", "nhefs").exit_code == 2 and (tmp_path / "nhefs/study.yaml").read_text() == "mine"
