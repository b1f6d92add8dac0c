"""Running out of memory ends a run with a MemoryError.

Under `ulimit -v`, BLAS may crash or retry for ever when it gets no memory, so the room is checked first.
"""

import errno
import mmap
import os
import re
import sys
from contextlib import suppress

# BLAS takes a buffer of 32 MB for each thread that calls it. SciPy and Matplotlib take more to load.
FOR_A_TASK, FOR_A_LIBRARY = 80 * 2**20, 128 * 2**20
_SYMPTOMS = re.compile(
    r"failed to map segment|can't start new thread|bad_alloc|Failed to launch worker thread"
)


def limit() -> int | None:
    """The bytes of address space that the process may have, if they are limited."""
    if sys.platform != "linux":
        return None
    import resource

    soft = resource.getrlimit(resource.RLIMIT_AS)[0]
    return None if soft == resource.RLIM_INFINITY else soft


def reserve_little() -> None:
    """Under a limit, keeps malloc and BLAS from reserving space for each core. Call it before NumPy loads."""
    if limit():
        import ctypes

        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
        most_arenas = -8
        with suppress(AttributeError):
            ctypes.CDLL(None).mallopt(most_arenas, 1)


def has_room(size: int) -> bool:
    """Whether the limit leaves so many bytes."""
    try:
        if limit():
            mmap.mmap(-1, size).close()
    except (OSError, MemoryError):
        return False
    return True


def need_room(size: int) -> None:
    """Raises MemoryError unless the limit leaves so many bytes."""
    if not has_room(size):
        raise MemoryError(f"under {size // 2**20} MB of the process's address space is left")


def ran_out(error: BaseException | None) -> bool:
    """Whether a lack of memory lies behind an error, which a library may have given another name."""
    while error is not None:
        if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
            return True
        if limit() and _SYMPTOMS.search(str(error)):
            return True
        error = error.__context__
    return False


def message() -> str:
    """What the command prints when it stops for lack of memory."""
    size = limit()
    cause = f" The process is limited to {size / 2**20:,.0f} MB (ulimit -v)." if size else ""
    return (
        f"out of memory.{cause} Finished tasks and earlier results are kept. "
        "Run it again with more memory, or with fewer --threads."
    )
