"""Whether a function in memory is what its source file says."""

import os
import time
import uuid
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any
from weakref import WeakKeyDictionary

import xxhash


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


def source_identity(value: Any) -> Any:
    """Plain data that pins down a function at the top of a module. Anything else is left as it is."""
    if isinstance(value, FunctionType) and "<" not in value.__qualname__ and not value.__closure__:
        source = Path(value.__code__.co_filename)
        if source.is_file():
            content = "file", source.name, xxhash.xxh3_128_hexdigest(source.read_bytes())
            return value.__qualname__, content, import_mark(value)
    return value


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
