"""Two Dask workers of one thread against one, with the default learners: python -m benchmarks.workers"""

import os
import tempfile

import numpy as np

from benchmarks.contestant import our_study
from benchmarks.timing import median_seconds
from flows.simulation.designs import draw_paper
from riesz_pipeline import estimate
from tests.servers import Cluster


def main() -> None:
    from riesz_pipeline.pipeline.prefect.server import connected

    data, seconds = draw_paper(200_000, np.random.default_rng(0)), []

    def run(rows: int) -> None:
        with tempfile.TemporaryDirectory() as folder:
            estimate(our_study("default"), data[:rows], checkpoints=folder, dask=cluster.address)

    with connected(), Cluster() as cluster:
        for _ in range(2):
            cluster.add_worker()
            # The new worker starts, and imports all that it needs.
            run(2000), run(2000)
            seconds.append(median_seconds(lambda: run(len(data)), 1))
    print(f"200,000 rows: one worker {seconds[0]:.1f} s, two {seconds[1]:.1f} s, {np.divide(*seconds):.2f}x")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as home:
        os.environ |= {"PREFECT_HOME": home, "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "ERROR"}
        main()
