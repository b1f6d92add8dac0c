"""Keeps Python's garbage collector from slowing the start of our own processes."""

import gc

_USUAL, _SELDOM = gc.get_threshold(), 100_000


def collect_seldom() -> None:
    """Imports make a great many objects that all stay, and the collector would keep walking through them."""
    gc.set_threshold(_SELDOM)


def collect_as_usual() -> None:
    """Ends the start of a process that may last, which would otherwise pile up garbage between sweeps."""
    if gc.get_threshold() != _USUAL:
        # No later sweep need look at what the imports made.
        gc.freeze()
        gc.set_threshold(*_USUAL)
