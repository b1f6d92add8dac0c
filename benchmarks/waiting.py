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

from benchmarks.timing import median_seconds

RIESZ, STUDY = Path(sys.executable).with_name("riesz"), "examples/nhefs/study.yaml"


def seconds(*command) -> float:
    return median_seconds(lambda: subprocess.run(command, check=True, capture_output=True), 5)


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


def main(folder: str) -> None:
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    os.environ["PREFECT_HOME"] = folder
    subprocess.run((sys.executable, "examples/make_data.py", "nhefs"), check=True, capture_output=True)
    # The very first run also makes Prefect's database.
    _, *runs = (first_run(f"{folder}/{k}") for k in range(4))
    unit = seconds(sys.executable, "-c", "import numpy, pyarrow")
    shown, ended = map(statistics.median, zip(*runs, strict=True))
    print(f"One unit is {unit:.2f} s")
    for title, taken in {
        "riesz check": seconds(RIESZ, "check", STUDY),
        "An unchanged rerun, --no-prefect": seconds(
            RIESZ, "run", STUDY, "--no-prefect", "--out", f"{folder}/1"
        ),
        "riesz run with no server: the estimates": shown,
        "riesz run with no server: the end": ended,
    }.items():
        print(f"{title}: {taken:.1f} s, {taken / unit:.1f} units")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(scratch)
