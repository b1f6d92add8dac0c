import subprocess
import sys

import numpy as np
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
