"""Little memory, a narrow code page, and code that is edited while it is loaded."""

import importlib
import subprocess
import sys

import pytest

from riesz_pipeline import Results
from riesz_pipeline.stages import Stages
from tests.faults import short_of_memory
from tests.helpers import point_data, point_study
from tests.processes import riesz, save

STUDY, DATA = point_study(folds=2), point_data()


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs ulimit -v")
def test_running_out_of_memory_says_so_and_loses_nothing(tmp_path):
    assert short_of_memory(tmp_path, [400, 600])["little memory: stopped"] >= 1


def test_a_label_outside_the_code_page_is_escaped(tmp_path):
    study = save(tmp_path, STUDY | {"estimands": {"Δ": {"kind": "ate"}}}, DATA)
    run = riesz("run", study, "--no-prefect", "--out", tmp_path / "out", env={"PYTHONIOENCODING": "ascii"})
    assert run.returncode == 0 and r"\u0394" in run.stdout
    assert Results.load(tmp_path / "out").estimates[0]["estimand"] == "Δ"


def test_stale_code_leaves_no_table_for_the_edited_file(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    code = "LIMITS = [{}]\ndef limits():\n    print('ran')\n    return {{'x': LIMITS}}\n"
    (tmp_path / "edited_steps.py").write_text(code.format(1))
    steps = importlib.import_module("edited_steps")
    (tmp_path / "edited_steps.py").write_text(code.format(20))
    assert Stages(tmp_path).step(steps.limits).result().to_pydict() == {"x": [1]}
    script = (
        "import edited_steps; from riesz_pipeline.stages import Stages; "
        "print(Stages('.').step(edited_steps.limits).result()['x'][0])"
    )
    said = [
        subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True) for _ in range(2)
    ]
    assert said == ["ran\n20\n", "20\n"]
