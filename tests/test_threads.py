import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
import scipy.linalg  # noqa: F401  With NumPy, this loads each BLAS that there is to limit.
from threadpoolctl import threadpool_info

from riesz_pipeline.threads import computing


def blas_threads():
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


def in_a_task():
    with computing(1):
        return blas_threads()


def test_blas_has_one_thread_in_every_task_whichever_thread_ran_the_last():
    before = blas_threads()
    for _ in range(2):
        assert in_a_task() == {1}
        with ThreadPoolExecutor(1) as pool:
            assert pool.submit(in_a_task).result() == {1}
    assert blas_threads() == before


LATE = """
import sys, numpy
from threadpoolctl import threadpool_info
from riesz_pipeline.threads import computing, load_scipy
counts = lambda: [each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"]
before = counts()
with computing(1):
    assert "scipy" not in sys.modules
    load_scipy()
    assert set(counts()) == {1}
assert set(counts()) == set(before)
"""


@pytest.mark.slow
def test_scipys_blas_is_limited_though_it_loads_inside_a_task():
    subprocess.run([sys.executable, "-c", LATE], check=True)
