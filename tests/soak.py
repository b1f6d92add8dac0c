"""Many scheduled runs in a row in one process, whose memory and open files must stay flat.

python -m tests.soak --runs 200
"""

import argparse
import gc
import os
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil

from tests.helpers import point_data, point_study
from tests.processes import HTTP, save

STUDY = point_study(folds=2, alerts={"jump": {"moves": 0.1}}, contract={"rows": {"max_fall": 0}})


def measured(folder, runs, *others):
    """Megabytes and open files after each run, for this process and then for the `others`."""
    from flows.scheduled import scheduled_analysis

    data, processes, found = point_data(200 + 10 * runs), [psutil.Process(), *others], []
    for run in range(runs):
        scheduled_analysis(str(save(folder, STUDY, data[: 200 + 10 * run])), str(folder / "out"))
        gc.collect()
        found.append([(each.memory_info().rss / 1e6, each.num_fds()) for each in processes])
    assert len(list((folder / "out" / "history").iterdir())) == runs
    return np.array(found)


def fill_pool(url):
    """The server keeps five connections to its database, of two files each, and opens them only at need."""
    with ThreadPoolExecutor(5) as callers:
        for answer in callers.map(lambda _: HTTP.post(f"{url}/flow_runs/count", timeout=60), range(100)):
            answer.raise_for_status()


def by_quarter(found):
    return np.array([np.median(part, axis=0) for part in np.array_split(found, 4)])


def assert_flat(quarters):
    # The first quarter fills the caches.
    megabytes, files = (quarters[-1] - quarters[1]).T
    assert (megabytes < 0.05 * quarters[1, :, 0]).all() and (files <= 2).all(), quarters


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    runs = parser.parse_args().runs
    with tempfile.TemporaryDirectory() as folder:
        os.environ |= {"PREFECT_HOME": folder, "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL"}
        from riesz_pipeline.pipeline.prefect.server import connected

        with connected() as server:
            fill_pool(server.url)
            quarters = by_quarter(measured(Path(folder), runs, psutil.Process(server.process.pid)))
    for name, own in zip(("The runs' process", "The server"), quarters.transpose(1, 2, 0), strict=True):
        print(f"{name}, by quarter: {own[0].round().tolist()} MB, {own[1].tolist()} open files")
    assert_flat(quarters)


if __name__ == "__main__":
    main()
