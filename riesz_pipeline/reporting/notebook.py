"""Progress in a Jupyter notebook."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from html import escape
from typing import Any

# The least seconds between two drawings of the bar.
_PAUSE = 0.1
_NOTHING = {"text/html": "", "text/plain": ""}


@contextmanager
def progress() -> Iterator[Callable[[int, int, str], None]]:
    """A bar that goes when the run ends. Outside a notebook it shows nothing."""
    # A kernel has imported IPython already, and nothing else should pay for that.
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    handle: Any = None
    due = 0.0

    def report(done: int, total: int, title: str) -> None:
        nonlocal due
        if handle and time.monotonic() >= due:
            due = time.monotonic() + _PAUSE
            amount = f' value="{done}" max="{total}"' if total else ""
            handle.update(
                {"text/html": f"<progress{amount}></progress> {escape(title)}", "text/plain": title}, raw=True
            )

    if hasattr(shell, "kernel"):
        handle = sys.modules["IPython.display"].display(_NOTHING, raw=True, display_id=True)
    try:
        yield report
    finally:
        if handle:
            handle.update(_NOTHING, raw=True)
