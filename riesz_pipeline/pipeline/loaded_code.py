"""Whether a function in memory is what its source file says."""

import os
import time
import uuid
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType
from weakref import WeakKeyDictionary


def _process_start() -> float:
    """When this process started, on Linux. Elsewhere, the time of this import stands in."""
    with suppress(OSError, AttributeError):
        ticks = int(Path("/proc/self/stat").read_text().rpartition(")")[2].split()[19])
        # The count of ticks is rounded down.
        age = time.clock_gettime(time.CLOCK_BOOTTIME) - (ticks + 1) / os.sysconf("SC_CLK_TCK")
        return time.time() - age
    return time.time()


_STARTED = _process_start()
_marks: WeakKeyDictionary[FunctionType, str] = WeakKeyDictionary()


def import_mark(function: FunctionType) -> str:
    """Empty if the function is surely its file's. Otherwise a mark that no other import of it shares."""
    source = Path(function.__code__.co_filename)
    stat = source.stat()
    # A copy may keep its old time of modification. Python's own cache of bytecode can be stale too.
    if max(stat.st_mtime, stat.st_ctime) < _STARTED:
        with suppress(SyntaxError, ValueError):
            if function.__code__ in _inside(compile(source.read_bytes(), source, "exec", dont_inherit=True)):
                return ""
    return _marks.setdefault(function, uuid.uuid4().hex)


def _inside(code: CodeType) -> Iterator[CodeType]:
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield constant
            yield from _inside(constant)
