"""Keeps the data's cells out of the errors that Prefect stores. The caller still gets each error in full."""

import os
import pickle
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar, cast

from riesz_pipeline.errors import Refusal
from riesz_pipeline.redaction import redacted

T = TypeVar("T")
_PACKAGE = Path(__file__).parent.parent
_MOST_FRAMES = 6


class _Original:
    """Rides on the error that stands in for it, even from a worker. Prefect stores only an error's text."""

    def __init__(self, error: Exception) -> None:
        self.error = error

    def __reduce__(self) -> tuple[type, tuple[Exception]]:
        try:
            # Made afresh, without its context, which may lead back here.
            make, arguments, *_ = cast(tuple[Any, ...], self.error.__reduce__())
            return _Original, (pickle.loads(pickle.dumps(make(*arguments))),)
        except Exception:
            return _Original, (RuntimeError(f"{type(self.error).__name__}: {self.error}"),)


def withholding(work: Callable[[], T]) -> T:
    """Calls `work`, and raises in place of its error one that quotes no data."""
    try:
        return work()
    except Exception as error:
        stand_in = withheld(error)
    # Raised out here, so that the stored traceback doesn't have the original as its context.
    raise stand_in


def withheld(error: Exception) -> Exception:
    """Our own messages keep their cells apart. Any other may quote anything, so only its place is told."""
    if hasattr(error, "_original"):
        return error
    frames = traceback.extract_tb(error.__traceback__)
    stand_in: Any
    if isinstance(error, Refusal):
        stand_in = error._without_cells()
    elif isinstance(error, OSError) and error.errno:
        stand_in = OSError(
            error.errno, os.strerror(error.errno), error.filename and redacted(str(error.filename))
        )
    elif isinstance(error, OSError) and frames and Path(frames[-1].filename).is_relative_to(_PACKAGE):
        stand_in = _like(error, redacted(str(error)))
    else:
        places = " > ".join(f"{Path(frame.filename).name}:{frame.lineno}" for frame in frames[-_MOST_FRAMES:])
        text = "Its message may quote the data, and is shown only where the run was started."
        stand_in = _like(error, f"{type(error).__name__} at {places}. {text}")
    stand_in._original = _Original(error)
    return stand_in


def _like(error: Exception, text: str) -> Exception:
    """An error of the nearest built-in class, so that a caller's `except` still takes it."""
    for kind in type(error).__mro__:
        with suppress(TypeError):
            if kind.__module__ == "builtins" and issubclass(kind, Exception):
                return kind(text)
    return RuntimeError(text)


def original(error: Exception) -> Exception:
    """The error in full."""
    return error._original.error if hasattr(error, "_original") else error


@contextmanager
def restoring() -> Iterator[None]:
    """Raises the original of any error that was withheld."""
    try:
        yield
    except Exception as error:
        full = original(error)
        if full is error:
            raise
        context = full.__context__
        try:
            raise full from full.__cause__
        finally:
            # Raising it here would put the stand-in in place of what led to it, such as a lack of memory.
            full.__context__ = context


def show(error: Exception) -> None:
    """Writes an error in full to this process's own output. `print` might be sent on to Prefect."""
    full = original(error)
    expected = isinstance(full, Refusal | OSError)
    sys.stderr.write(redacted(f"{full}\n" if expected else "".join(traceback.format_exception(full))))


def in_a_prefect_run() -> bool:
    """Whether the caller is inside a flow or a task, whose errors go to a server."""
    context = sys.modules.get("prefect.context")
    return context is not None and bool(context.FlowRunContext.get() or context.TaskRunContext.get())


def guarded(work: Callable[[], T]) -> T:
    """Calls `work`. Inside the caller's own flow, a refusal is shown in full and raised without its cells."""
    try:
        return work()
    except Refusal as refusal:
        if not in_a_prefect_run():
            raise
        show(refusal)
        without_cells = withheld(refusal)
    # The caller's own flow would store the refusal, and its context with it.
    raise without_cells
