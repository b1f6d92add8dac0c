import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from flows.simulation import designs, flow
from flows.simulation.design import Design, find, replicate
from flows.simulation.summary import summarise
from tests.helpers import point_data, point_study
from tests.processes import DEADLINE, ROOT

OWN = Design(
    lambda n, random: point_data(n, random),
    {"glm": point_study(folds=2)},
    lambda: {"ate": 1.0},
    sizes=(100, 400),
    replications=30,
)


def test_a_users_design_runs_in_batches_and_resumes(tmp_path, served, monkeypatch):
    flow.simulation_study([f"{__name__}:OWN"], str(tmp_path), replications=25)
    real, fresh = flow.replicate, []
    monkeypatch.setattr(flow, "replicate", lambda *arguments: fresh.append(arguments[-1]) or real(*arguments))
    flow.simulation_study([f"{__name__}:OWN"], str(tmp_path))
    assert sorted(fresh) == sorted([*range(25, 30)] * 2)
    summary = pd.read_csv(tmp_path / "summary.csv")
    assert summary.replications.tolist() == [30, 30]
    assert (summary.coverage > 0.8).all()
    assert (tmp_path / "OWN.png").exists()


def test_the_command_reports_its_worker_processes_to_one_server(tmp_path, database):
    command = ["-m", "flows.simulation", f"{__name__}:OWN", "--replications", "3", "--out", tmp_path]
    run = subprocess.run(
        [sys.executable, *command],
        cwd=ROOT,
        env=os.environ | {"RIESZ_THREADS": "1"},
        capture_output=True,
        text=True,
        timeout=DEADLINE,
    )
    assert run.returncode == 0, run.stderr
    assert "temporary server" not in run.stderr
    assert pd.read_csv(tmp_path / "summary.csv").replications.tolist() == [3, 3]
    states = database.execute("select state_name from task_run where name like '%, replications 1 to 3'")
    assert states.fetchall() == [("Completed",)] * 2


def test_the_summary_by_hand():
    rows = pd.DataFrame(
        {
            "replication": [0, 1, 2],
            "estimate": [0.0, 4, np.nan],
            "target": ["t", "t", None],
            "study": "s",
            "size": 10,
            "estimator": "e",
            "std_error": 1.0,
            "warnings": "",
        }
    )
    (found,) = summarise(
        rows.assign(ci_lower=rows.estimate - 2, ci_upper=rows.estimate + 2), {"t": 1, "efficiency bound": 25}
    ).itertuples()
    assert (found.bias, found.mse, found.coverage, found.refused, found.efficiency) == (1, 5, 0.5, 1, 2)
    assert found.std_error_ratio == pytest.approx(8**-0.5)


@pytest.mark.slow
def test_a_slice_of_the_papers_study():
    truth = designs.PAPER.truth()
    assert truth == pytest.approx({"ate": 0.196, "efficiency bound": 1.19}, rel=0.01)
    table = summarise(
        pd.DataFrame([row for k in range(50) for row in replicate(designs.PAPER, 2000, 7, k)]), truth
    )
    assert (table.bias.abs() < 3 * table.sd / 50**0.5).all()
    assert (table.coverage >= 0.86).all()
    assert table.mean_std_error[0] == pytest.approx((1.19 / 2000) ** 0.5, rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("name", [*designs.BEYOND_THE_PAPER, "examples.design:CURVED"])
def test_one_replication_of_each_design_lands_near_its_truth(name, monkeypatch):
    monkeypatch.setattr(designs, "_DRAWS", 300_000)
    design = find(name)
    truth, rows = design.truth(), [row for row in replicate(design, 2000, 7, 0) if "test" not in row]
    if name == "idle_rule":
        rows = [row for row in rows if row["term"].startswith("against") and row["std_error"] > 0]
    assert {row["target"] for row in rows} == set(truth)
    assert all(abs(row["estimate"] - truth[row["target"]]) < 3.5 * row["std_error"] for row in rows)
