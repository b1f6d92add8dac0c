"""Warnings that travel with a task's checkpoint, so that a rerun repeats them.

Python's `warnings` module is process-wide, and would mix up tasks that run on different threads.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Note = dict[str, str]
_notes: ContextVar[list[Note] | None] = ContextVar("notes", default=None)


def note(code: str, message: str) -> None:
    notes, entry = _notes.get(), {"code": code, "message": message}
    if notes is not None and entry not in notes:
        notes.append(entry)


@contextmanager
def collecting() -> Iterator[list[Note]]:
    notes: list[Note] = []
    token = _notes.set(notes)
    try:
        yield notes
    finally:
        _notes.reset(token)
