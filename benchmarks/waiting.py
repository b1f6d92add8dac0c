"""How long the commands keep a user waiting on NHEFS: python -m benchmarks.waiting

A unit is the time that Python takes to start and import NumPy and Arrow.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

RIESZ, STUDY = Path(sys.executable).with_name("riesz"), "examples/nhefs/study.yaml"
# Arrow imports pandas as soon as it converts any value.
LIBRARIES = "import pandas, pyarrow.compute, pyarrow.csv, pydantic.main, rich.progress, typer, yaml"


def seconds(*command) -> float:
    start = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - start


def first_run(out: str) -> tuple[float, float]:
    """The seconds until the estimates are printed, and until the end."""
    start = time.perf_counter()
    with subprocess.Popen(
        (RIESZ, "run", STUDY, "--out", out), stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as run:
        run.stdout.readline()
        shown = time.perf_counter() - start
        run.communicate()
    assert run.returncode == 0
    return shown, time.perf_counter() - start


def one_round(out: str) -> dict[str, float]:
    """Each once, so that a slow spell of the machine falls on all of them alike."""
    shown, ended = first_run(out)
    return {
        "unit": seconds(sys.executable, "-c", "import numpy, pyarrow"),
        "The libraries that a check needs": seconds(sys.executable, "-c", LIBRARIES),
        "riesz check": seconds(RIESZ, "check", STUDY),
        "An unchanged rerun, --no-prefect": seconds(RIESZ, "run", STUDY, "--no-prefect", "--out", out),
        "riesz run with no server: the estimates": shown,
        "riesz run with no server: the end": ended,
    }


def main(folder: str) -> None:
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    os.environ["PREFECT_HOME"] = folder
    subprocess.run((sys.executable, "examples/make_data.py", "nhefs"), check=True, capture_output=True)
    # The very first run also makes Prefect's database.
    first_run(f"{folder}/first")
    rounds = [one_round(f"{folder}/{k}") for k in range(7)]
    unit = statistics.median(taken.pop("unit") for taken in rounds)
    print(f"One unit is {unit:.2f} s")
    for title in rounds[0]:
        taken = statistics.median(each[title] for each in rounds)
        print(f"{title}: {taken:.1f} s, {taken / unit:.1f} units")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(scratch)
