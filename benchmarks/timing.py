"""What the benchmarks share."""

import statistics
import time
from collections.abc import Callable
from typing import Any

from riesz_pipeline import estimate


def median_seconds(work: Callable[[], Any], repeats: int) -> float:
    """The median wall time of several calls."""

    def once() -> float:
        start = time.perf_counter()
        work()
        return time.perf_counter() - start

    return statistics.median(once() for _ in range(repeats))


def cpu_seconds(study, data) -> float:
    """Of one run on one thread, which other work on the machine disturbs less than it does the clock."""
    start = time.process_time()
    estimate(study, data, threads=1)
    return time.process_time() - start
