"""One thread budget for tasks, Rust, BLAS and OpenMP.

At most `budget` tasks compute at once. BLAS and OpenMP stay on the calling thread, since their sums
can depend on the thread count. Rust's don't, so its kernels take whatever the tasks leave idle.
"""

import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from riesz_pipeline import _core, memory
from riesz_pipeline.deferred import imported
from riesz_pipeline.errors import Refusal
from riesz_pipeline.private_names import let_go_of_blas

T = TypeVar("T")
R = TypeVar("R")

_lock = threading.Lock()
_running = _modules_seen = 0
# The limits on BLAS that are in force, oldest first.
_limits: list[Any] = []


def budget(asked: int | None = None) -> int:
    """The number of threads to use: what was asked for, or else `RIESZ_THREADS`, or else every core."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    text = str(asked if asked is not None else os.environ.get("RIESZ_THREADS", cores))
    if not text.isdecimal() or int(text) < 1:
        raise Refusal(f"threads (or RIESZ_THREADS) must be a whole number from 1, not '{text}'.")
    return int(text)


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


def _limit_blas() -> None:
    """Keeps BLAS on one thread while any task runs. Its limit is process-wide, and OpenMP's per thread."""
    let_go_of_blas(_libraries())
    _limits.append(_libraries().select(user_api="blas").limit(limits=1))
    let_go_of_blas(_libraries())


@cache
def load_scipy() -> None:
    """SciPy has a BLAS of its own, which must be loaded to be limited. Most studies never need it."""
    imported("scipy.linalg")
    with _lock:
        _libraries.cache_clear()
        if _running:
            _limit_blas()


def _count(change: int, threads: int) -> None:
    """Notes that a task began or ended, and shares the budget among the kernels of those that run."""
    global _running, _modules_seen
    with _lock:
        if not _running and _modules_seen != len(sys.modules):
            # A learner that was imported since may have brought another BLAS or OpenMP.
            _libraries.cache_clear()
            _libraries()
            _modules_seen = len(sys.modules)
        _running += change
        if not _limits:
            _limit_blas()
        _core.set_threads(threads // max(1, _running))
        while _limits and not _running:
            _limits.pop().restore_original_limits()
            let_go_of_blas(_libraries())


@contextmanager
def computing(threads: int) -> Iterator[None]:
    """Marks one task as running under a budget of `threads`."""
    memory.need_room(memory.FOR_A_TASK)
    _count(+1, threads)
    try:
        with _libraries().select(user_api="openmp").limit(limits=1):
            yield
    finally:
        _count(-1, threads)


def mapped(work: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """Does the work on each item, on as many threads as the calling task's kernels have. It can't warn."""
    if min(_core.threads(), len(items)) < 2:
        return list(map(work, items))
    with ThreadPoolExecutor(_core.threads(), thread_name_prefix="riesz") as pool:
        return list(pool.map(work, items))


def share_idle_cores(asked: int | None = None) -> None:
    """Gives the whole budget to work outside any task, such as a learner that is used on its own."""
    if not _running:
        _core.set_threads(budget(asked))
