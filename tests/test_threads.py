from concurrent.futures import ThreadPoolExecutor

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
