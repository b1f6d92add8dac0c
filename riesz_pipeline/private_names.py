"""Every use of a name that another library does not promise to keep.

Each has a test in `tests/test_private_names.py`, and its library an upper bound in `pyproject.toml`.
"""

from collections.abc import Callable
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])


def skipped_by_validation(init: Function) -> Function:
    """Marks a model's own `__init__`, which pydantic would otherwise call whenever it validates."""
    init.__pydantic_base_init__ = True  # type: ignore[attr-defined]
    return init


def let_go_of_blas(controller: Any) -> None:
    """From version 3.8, threadpoolctl ignores every thread but the one that last set OpenBLAS's limit.

    Tasks begin and end on any thread, so none may keep that right.
    """
    for library in controller.lib_controllers:
        if hasattr(library, "clear_controlling_thread"):
            library.clear_controlling_thread(force=True)


def drain_worker(worker: Any, seconds: float) -> None:
    """Sends what a class of Prefect's background workers holds, and stops them. No public call does that."""
    worker.drain_all(timeout=seconds)
