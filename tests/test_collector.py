"""A process that lives long collects its garbage at Python's usual pace."""

import subprocess
import sys

import pytest

from tests.helpers import point_data, point_study
from tests.processes import save

PROGRAM = """
import gc, sys
usual = gc.get_threshold()
from riesz_pipeline.cli import app
from riesz_pipeline.graph.tasks import FitTask

paces, compute = set(), FitTask.compute
FitTask.compute = lambda *arguments: paces.add(gc.get_threshold()) or compute(*arguments)
app(["check", sys.argv[1]], standalone_mode=False)
assert gc.get_threshold()[0] > usual[0]
app(["run", sys.argv[1], "--no-prefect"], standalone_mode=False)
assert paces == {usual}
"""


@pytest.mark.slow
def test_the_usual_pace_returns_before_the_first_fit(tmp_path):
    study = save(tmp_path, point_study(), point_data())
    run = subprocess.run([sys.executable, "-c", PROGRAM, study], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
