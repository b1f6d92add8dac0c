"""Columns that several tasks read, such as pooled predictions and weights. The first to ask makes them."""

from collections.abc import Callable, Hashable
from threading import Lock
from typing import Any, NamedTuple, TypeVar

import numpy as np

T = TypeVar("T")

_MOST_BYTES = 96 * 2**20


class _Entry(NamedTuple):
    """A value's size, the lock of whoever makes it, and a list that then holds it."""

    size: int
    making: Lock
    made: list[Any]


class Commons:
    """Keeps the most recently used values, as far as they are small. It never changes an answer."""

    def __init__(self) -> None:
        self._entries: dict[Hashable, _Entry] = {}
        self._bytes = 0
        self._lock = Lock()

    def shared(self, key: Hashable, size: int, make: Callable[[], T]) -> T:
        """The value that `key` names, which takes about `size` bytes. Nobody may change it."""
        if size > _MOST_BYTES / 4:
            return make()
        with self._lock:
            if key not in self._entries:
                self._entries[key] = _Entry(size, Lock(), [])
                self._bytes += size
            entry = self._entries[key] = self._entries.pop(key)
            while self._bytes > _MOST_BYTES:
                self._bytes -= self._entries.pop(next(iter(self._entries))).size
        with entry.making:
            if not entry.made:
                entry.made.append(_read_only(make()))
            return entry.made[0]


def _read_only(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        value = value.view()
        value.flags.writeable = False
    return value
