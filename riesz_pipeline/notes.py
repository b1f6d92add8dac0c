"""Warnings and guesses that travel with a task's checkpoint, so that a rerun repeats them.

Python's `warnings` module is process-wide, and would mix up tasks that run on different threads.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from riesz_pipeline.cautions import CAUTIONS
from riesz_pipeline.errors import abridged, alike
from riesz_pipeline.records import Note, Warned

_notes: ContextVar[dict[Note, None] | None] = ContextVar("notes", default=None)


def warn(code: str, variant: str = "", /, **values: object) -> None:
    """Gives one of the catalogue's warnings, with the values that its message needs."""
    _add(Note(code=code, message=CAUTIONS[code].messages[variant].format(**values)))


def guess(message: str) -> None:
    """Says what was inferred from the data. The message names the key that overrides it."""
    _add(Note(code="guess", message=message))


def _add(note: Note) -> None:
    notes = _notes.get()
    if notes is not None:
        notes[note] = None


@contextmanager
def collecting() -> Iterator[list[Note]]:
    """Yields a list that holds the block's notes, once each, when the block has ended."""
    made: dict[Note, None] = {}
    notes: list[Note] = []
    token = _notes.set(made)
    try:
        yield notes
    finally:
        _notes.reset(token)
        notes.extend(made)


def about(where: str, notes: Iterable[Note]) -> list[Warned]:
    """The notes, as being about one part of the study."""
    return [Warned(code=entry.code, message=entry.message, where=where) for entry in notes]


def guesses(notes: Iterable[Warned]) -> list[str]:
    """What was guessed, with like guesses grouped."""
    messages = list(dict.fromkeys(entry.message for entry in notes if entry.code == "guess"))
    lines = []
    for group in alike(messages):
        lines += abridged([messages[i] for i in group])
    return lines


def warnings(notes: Iterable[Warned]) -> list[Warned]:
    """One warning for each message or group of like ones, with its remedy and all that it is about."""
    places: dict[tuple[str, str], list[str]] = {}
    for entry in notes:
        if entry.code != "guess":
            places.setdefault((entry.code, entry.message), []).append(entry.where)
    made, distinct = [], list(places)
    for group in alike([message for _, message in distinct]):
        members = [distinct[i] for i in group]
        messages = abridged([message for _, message in members])
        subjects = [places[member] for member in members]
        if len(messages) < len(members):
            subjects = [[where for subject in subjects for where in subject]]
        code = members[0][0]
        for message, subject in zip(messages, subjects, strict=True):
            wheres = list(dict.fromkeys(subject))
            where = "; ".join(wheres[:4]) + ("; ..." if len(wheres) > 4 else "")
            made.append(Warned(code=code, message=message, where=where, remedy=CAUTIONS[code].remedy))
    return made
