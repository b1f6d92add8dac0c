"""Keeps Python's garbage collector from slowing the start of our own processes."""

import gc
import threading

_SELDOM = 100_000


def collect_seldom(seconds: float = 20) -> None:
    """Imports make a great many objects that all stay, and the collector would keep walking through them.

    The usual pace returns after `seconds`, or a server or a schedule would pile up garbage between sweeps.
    """
    usual = gc.get_threshold()
    if usual[0] == _SELDOM:
        return
    gc.set_threshold(_SELDOM)
    ending = threading.Timer(seconds, gc.set_threshold, usual)
    ending.daemon = True
    ending.start()
