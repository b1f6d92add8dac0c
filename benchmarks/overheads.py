"""What Prefect, checkpoints and the report add to the million-row job: python -m benchmarks.overheads"""

import os
import tempfile

import numpy as np

from benchmarks.contestant import our_study
from benchmarks.timing import median_seconds
from flows.simulation.designs import draw_paper
from riesz_pipeline import estimate


def main() -> None:
    data, study = draw_paper(1_000_000, np.random.default_rng(0)), our_study("point")
    from prefect import flow

    from riesz_pipeline.pipeline.prefect.server import connected

    def as_flow(key: str) -> None:
        with tempfile.TemporaryDirectory() as folder:
            estimate(study, data, prefect=True, **{key: folder})

    empty = flow(name="empty")(lambda: None)
    with connected():
        empty(), as_flow("out")
        alone, nothing = median_seconds(lambda: estimate(study, data), 5), median_seconds(empty, 5)
        print(f"In process {alone:.2f} s, an empty flow {nothing:.2f} s")
        for key, title in (("checkpoints", "checkpoints"), ("out", "checkpoints, results and report")):
            seconds = median_seconds(lambda key=key: as_flow(key), 3)
            print(f"  As a flow with {title}: {seconds:.2f} s, {seconds / (alone + nothing):.2f}x their sum")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as home:
        os.environ |= {"PREFECT_HOME": home, "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "ERROR"}
        main()
